"""From the sums to the likelihood. The errors' size is measured by how far stretches of a line disagree."""

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.stripes.ground import Ground
from ctvcli.core.artefacts.stripes.likelihood import Likelihood
from ctvcli.core.artefacts.stripes.sums import STRETCHES, Sums
from ctvcli.core.matrices import loaded
from ctvcli.core.noise import noise_edge

# The correlation of neighbouring errors is read from sums of this many.
_RUN = 6
# Every detector has a pattern of this share of the noise, which no one sees. It counts as error, and stays.
_FAINT = 0.05
# Of a step's variance, the least share that is ground, on the axes and outside them.
_LEAST_GROUND = 0.05, 0.0005


def observe(sums: Sums, ground: Ground, phases: int) -> tuple[Likelihood, float]:
    """Also how far the stretches disagree outside the axes, in variances of the noise."""
    (bands, axes), terms = ground.axes.shape, len(ground.shapes)
    groups = axes + (axes < bands)
    rest = (np.eye(bands) - ground.axes @ ground.axes.T)[:, : bands * (axes < bands)].astype(np.float32)
    normal = sums.normal[:, :, :groups]
    whole = loaded(normal.sum(0, float)) + 1e-9 * np.eye(terms)
    whole += 1e-5 * whole[..., :1, :1] * np.diag(np.arange(terms) > 0)
    root = np.linalg.cholesky(whole)
    inverse, deviations = np.linalg.inv(root), np.diagonal(root, axis1=2, axis2=3)
    present = np.maximum(np.sum(normal[..., 0, 0] > 0, 0) - 1, 0)
    # What the fit leaves of a unit variance in the stretches' scores: (steps, groups, terms).
    freedom = (1 - _leverages(inverse, normal)) * (present > 0)[..., None]

    def regressed(moments: Floats, own: slice) -> tuple[Floats, Floats, Floats]:
        """From (stretches, steps, groups, terms, channels): the fit, and the stretches' scores."""
        turned = inverse[:, own] @ moments.sum(0)
        fit = inverse[:, own].mT @ turned
        scores = np.empty_like(moments)
        for target, own_moments, own_normal in zip(scores, moments, normal, strict=True):
            target[...] = inverse[:, own] @ (own_moments - own_normal[:, own] @ fit)
        return turned / deviations[:, own, :, None], fit, scores

    observed, fit, scores = regressed(sums.moments[..., None], slice(axes))
    weights = np.maximum(sums.even[..., 1], 1e-20)
    apart = (sums.even[..., 0] - np.vecdot(sums.even[..., 1:], fit[..., 0])) ** 2 / weights
    own = apart.sum(0) / np.maximum(present[:, :axes], 1)
    # A detector's step holds along the whole line. Where it does not, the step counts for less.
    own /= np.maximum(np.median(own[present[:, 0] > 0], 0), 1e-9) if present.any() else 1
    own = np.maximum(np.maximum(own, own[:, :3].mean(1, keepdims=True)) / 2, 1)
    usual, correlation = _errors(scores / np.sqrt(own)[..., None, None], freedom[:, :axes], _LEAST_GROUND[0])
    # Weights follow their block's own fit, so its stretches agree too well. A line's halves share no block.
    share = (inverse @ normal[: STRETCHES // 2].sum(0) @ inverse.mT)[..., 0, :]
    expected = np.maximum(np.sum(share[..., 0] - np.vecdot(share, share), 0), 1)
    halves = np.sum(scores[: STRETCHES // 2, :, :, 0, 0].sum(0) ** 2 / own, 0) / expected[:axes]
    usual[:, 0] = np.maximum(usual[:, 0], halves)
    scatter = _scatter(scores[:, :, :3, 0, 0], correlation[:3, 0])
    fields, basis, dispersion = [observed[..., 0].transpose(2, 1, 0)], ground.axes, 0.0
    if axes < bands:
        outside = (sums.outside.reshape(-1, bands) @ rest).reshape(STRETCHES, -1, 1, terms, bands)
        observed, _, scores = regressed(outside, slice(axes, None))
        del outside
        # Each band's noise is known better now, from the stretches.
        levels = np.sum(scores[..., 0, 0, :] ** 2, (0, 1)) / max(1, freedom[:, -1, 0].sum())
        halves = np.sum(scores[: STRETCHES // 2, :, 0, 0].sum(0) ** 2) / expected[-1] / (levels.sum() + 1e-9)
        levels = levels / np.maximum(np.diag(rest), 0.05)
        dispersion, scale = float(levels.mean()), np.maximum(levels, 0.5) ** -0.5
        calming = _calming(_runs(scores) * scale.astype(np.float32), bands - axes) * scale[:, None].astype(
            np.float32
        )
        scores = (scores.reshape(-1, bands) @ calming).reshape(scores.shape)
        more = _errors(scores, freedom[:, axes:], _LEAST_GROUND[1])
        # Gaps are filled with their block's mean, so again only the halves show all the error.
        usual = np.vstack([usual, np.maximum(more[0] / max(more[0][0, 0], 1e-9), max(1, halves))])
        correlation, own = np.vstack([correlation, more[1]]), np.pad(own, ((0, 0), (0, 1)), constant_values=1)
        fields.append((observed[:, 0] @ calming).transpose(1, 2, 0))
        basis = np.hstack([ground.axes, rest @ calming])
    plain = (usual / deviations**2).transpose(2, 1, 0)
    shared = (
        np.pad(np.minimum(plain[..., 1:], plain[..., :-1]), ((0, 0), (0, 0), (0, 1)))
        * correlation.T[..., None]
    )
    faint = _FAINT**2 / np.where(np.arange(terms) > 0, terms, 1)[:, None, None]
    shared -= faint
    shared.reshape(terms, groups, phases, -1)[..., -1] = 0
    coupling = (root / deviations[..., None, :]).transpose(3, 2, 1, 0).astype(np.float32, order="C")
    observed = np.concatenate(fields, 1).astype(np.float32, order="C")
    variance, basis = plain * own.T + 2 * faint, basis.astype(np.float32)
    return Likelihood(ground, basis, observed, coupling, variance, shared, scatter), dispersion


def _leverages(inverse: Floats, normal: Floats) -> Floats:
    """The squares in each row of L⁻¹ N L⁻ᵀ, summed over the stretches' N. The matrices are tiny and many, so
    their axes go first."""
    left = np.ascontiguousarray(inverse.transpose(2, 3, 0, 1))
    total = np.zeros(left.shape[1:])
    for each in normal:
        half = np.einsum("ij...,jk...->ik...", left, each.transpose(2, 3, 0, 1).astype(float, order="C"))
        total += np.sum(np.einsum("ik...,lk...->il...", half, left) ** 2, 1)
    return np.moveaxis(total, 0, -1)


def _scatter(scores: Floats, correlation: Floats) -> Floats:
    """Of (stretches, steps, axes): their periodogram over the model's, on the axis where that is greatest."""
    power = np.sum(np.abs(np.fft.rfft(scores, 2 * scores.shape[1], 1)) ** 2, 0)
    model = 1 + 2 * np.outer(np.cos(np.linspace(0, np.pi, len(power))), correlation)
    return np.max(power / model / (np.median(power / model, 0) + 1e-30), 1)


def _runs(scores: Floats) -> Floats:
    whole = scores.shape[1] // _RUN * _RUN
    return scores[:, :whole].reshape(STRETCHES, -1, _RUN, *scores.shape[2:]).sum(2)


def _calming(runs: Floats, rank: int) -> Floats:
    """A matrix that scales down the directions outside the axes in which summed scores show faint ground."""
    runs = runs.reshape(-1, runs.shape[4])
    values, vectors = np.linalg.eigh((runs.T @ runs).astype(float))
    values /= values.sum() / rank + 1e-30
    samples = max(1, int(runs.any(1).sum()) // 2)
    scales = np.where(values > noise_edge(samples, rank), np.maximum(values, 1) ** -0.5, 1)
    return ((vectors * scales) @ vectors.T).astype(np.float32)


def _errors(scores: Floats, freedom: Floats, least_ground: float) -> tuple[Floats, Floats]:
    """(groups, terms): the variance of the scores, and the correlation of neighbours that gives their sums
    over a few steps the right variance."""
    count = np.maximum(freedom.sum(0), 1) * scores.shape[4]
    single = np.einsum("scgti,scgti->gt", scores, scores, dtype=float) / count + 1e-9
    runs = _runs(scores)
    summed = (
        np.einsum("scgti,scgti->gt", runs, runs, dtype=float)
        / count
        * scores.shape[1]
        / (_RUN * runs.shape[1])
    )
    correlation = (summed / single - 1) / 2 * _RUN / (_RUN - 1)
    return np.maximum(np.maximum(single, single[:, :1]), 1), correlation.clip((least_ground - 1) / 2, 0.45)
