"""The likelihood's operators against dense linear algebra."""

import numpy as np
import pytest
from support import textured, with_noise

from ctvcli.core.artefacts import Recording
from ctvcli.core.artefacts.stripes import errors, geometry, ground, layouts, parts, proposals, spectra, sums
from ctvcli.core.classify import first_pass
from ctvcli.core.parallel import SERIAL
from ctvcli.core.survey import HeldScene

CUBE = with_noise(textured(64, 24, 16), 0.02) + np.random.default_rng(0).normal(0, 0.03, (24, 16)).astype(
    "f4"
)
RECORDING = Recording.of(first_pass(HeldScene(CUBE), None, SERIAL))
(PANEL,) = geometry.panels(geometry.COLUMNS, CUBE.shape)
GROUND = ground.learn_ground([CUBE], RECORDING.mean, RECORDING.span, RECORDING.noise)
HALVES, STARTS = [[slice(0, 32)], [slice(32, 64)]], np.arange(0, 64, 8)
MODEL = errors.observe(sums.gather(RECORDING, PANEL, GROUND, HALVES, STARTS), GROUND, 1)[0]


def test_sums_add():
    both = sums.gather(RECORDING, PANEL, GROUND, HALVES, STARTS)
    first, second = (sums.gather(RECORDING, PANEL, GROUND, [half], STARTS) for half in HALVES)
    for name in ("normal", "moments", "outside"):
        whole = getattr(both, name).sum(0)
        apart = getattr(first, name).sum(0) + getattr(second, name).sum(0)
        np.testing.assert_allclose(apart, whole, atol=1e-4 * np.abs(whole).max())


def test_the_curvature_is_symmetric_and_positive():
    a, b = np.random.default_rng(1).standard_normal((2, *MODEL.observed.shape), np.float32)
    assert np.vdot(a, MODEL.curvature(b)) == pytest.approx(np.vdot(b, MODEL.curvature(a)), rel=1e-3)
    assert np.vdot(a, MODEL.curvature(a)) > 0


def test_the_solver_reaches_the_posterior_mean():
    part = proposals.Proposer(MODEL, layouts.Layouts(24, 1)).offers([], MODEL)[0]
    assert (part.layout.form, part.spectra.kind) == (layouts.Form.LINES, spectra.Kind.OFFSETS)
    assert part.spectra.independent
    units = np.eye(part.values.size, dtype="f4").reshape(-1, *part.values.shape)
    system = np.array([part.project(MODEL.curvature(part.steps(unit))).ravel() for unit in units], float)
    system += np.diag(1 / np.broadcast_to(part.variance * part.prior, part.values.shape).ravel())
    exact = np.linalg.solve(system, part.project(MODEL.gradient(MODEL.observed)).ravel())
    error = parts.solve([part], MODEL)[0].values.ravel() - exact
    assert error @ system @ error < 0.01 * len(exact)
