"""Estimates one panel's stripes. Each round weighs the ground as the last one's correction shows it."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.pattern import Found, Recording
from ctvcli.core.artefacts.stripes.fit import Fit, Knowledge, calibrated, fit
from ctvcli.core.artefacts.stripes.geometry import Panel
from ctvcli.core.artefacts.stripes.ground import learn_ground
from ctvcli.core.artefacts.stripes.pattern import Steady, Stripes
from ctvcli.core.artefacts.stripes.prior import shapes_for
from ctvcli.core.artefacts.stripes.sums import gather
from ctvcli.core.artefacts.stripes.system import System

# Typical gain errors beyond this are no instrument's: something else in the data has misled the fit.
_WILDEST_GAIN = 0.4
UNSAID = Found("stripes", "", np.zeros(0))  # of a pattern that is still being estimated


@dataclass(frozen=True)
class Estimate:
    pattern: Steady
    fit: Fit
    sizes: (
        Floats  # (lines, bands): what it changes at the usual brightness, over the noise; NaN off the scene
    )
    noise: Floats


def estimate_panel(recording: Recording, panel: Panel, *, brief: bool = False) -> Estimate | None:
    """A `brief` panel is a segment of its lines, on which only offsets are sought, and more warily."""
    first = _round(recording, panel, None, brief)
    return (
        _round(recording, panel, first.pattern, brief) if first and first.fit.layouts and not brief else first
    )


def _round(recording: Recording, panel: Panel, before: Steady | None, brief: bool) -> Estimate | None:
    ranges, bands = recording.ranges, recording.bands[panel.bands]
    corrected = recording.less(Stripes((before,), UNSAID)) if before else recording
    if (ground := learn_ground(corrected, panel)) is None:
        return None
    sums, noise = gather(corrected, panel, ground), ground.noise.astype(float)
    # Gains act from zero, unless the values lie so far above it that they must carry an offset.
    dark = np.maximum(0, ranges.low - ranges.span)[bands]
    varying = (ground.axes * np.sqrt(ground.variance)).T[: sums.moments.shape[-1] - 1]
    signal = np.vstack([(ground.mean - dark) / noise, varying])
    bright = np.sqrt(np.sum(signal**2, 0) + 1)
    alike = [[np.ones(len(noise)), 1 / noise, ranges.span[bands] / noise], [bright]]
    system, persistence, slow = calibrated(
        System(sums.offsets_only() if brief else sums, ground.axes.astype(float), signal / bright)
    )
    if before:
        system = system.plus(
            np.stack([before.offsets / noise, before.gains * bright], 2).reshape(-1, 2, len(dark))
        )
    elif not brief:
        persistence = np.zeros_like(persistence)  # gains that are still in the data would pass for it
    result = fit(
        system,
        Knowledge(
            ground,
            shapes_for(alike[: system.kinds], system.axes),
            persistence,
            slow,
            brief,
            recording.workers,
        ),
    )
    pattern = result.pattern.reshape(panel.shape[1], -1, system.kinds, len(dark))
    offsets, gains = pattern[:, :, 0] * noise, pattern[:, :, -1] / bright * (not brief)
    if np.median(np.abs(gains)) > _WILDEST_GAIN:
        return None
    steady = Steady(
        panel.direction,
        panel.lines.start,
        panel.bands.start,
        *(each.astype(np.float32) for each in (offsets, gains, dark)),
    )
    sizes = np.sqrt(np.sum(system.field(result.pattern) ** 2, 1))
    return Estimate(steady, result, np.where(sums.counts[:, None] > 0, sizes, np.nan), noise)
