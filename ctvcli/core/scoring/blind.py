"""Judges a cube without a clean reference. Each figure is per band, and NaN where it cannot be told."""

import math

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.matrices import unfold
from ctvcli.core.methods import check_shape, survey_noise
from ctvcli.core.parallel import Workers
from ctvcli.core.robust import percentiles
from ctvcli.core.survey import survey_bands
from ctvcli.core.task import Settings

_WORST_BANDS = 5
# Of a band's range. Rounding to 12 bits alone leaves about as much.
_QUIETEST = 1e-4


def decibels(signal: Floats, noise: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 20 * np.log10(np.abs(signal) / noise)


def median(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else math.nan


def worst_bands(badness: Floats) -> tuple[int, ...]:
    """Numbered from 1, the worst first."""
    order = np.argsort(-badness)[: min(_WORST_BANDS, np.count_nonzero(~np.isnan(badness)))]
    return tuple((order + 1).tolist())


def noise_and_snr(cube: Values, workers: Workers) -> dict[str, Floats]:
    """The noise as the default method estimates it, so without gross errors, and the mean over that."""
    check_shape(cube.shape, "The cube")
    scene = survey_bands([cube], cube.shape, None)
    noise = np.full(cube.shape[2], np.nan)
    if found := survey_noise(cube, scene, Settings(), workers):
        noise[scene.independent] = found.sigma * scene.span[scene.independent]
    return {"noise": noise, "snr_db": decibels(scene.mean, noise)}


def is_noiseless(cube: Values, noise: Floats) -> bool:
    """Whether regression leaves less of the median band than any instrument does."""
    low, high = percentiles(unfold(cube), (0.01, 0.99)).astype(float)
    return median(noise / np.where(high > low, high - low, np.nan)) < _QUIETEST


def removal(noisy: Values, clean: Values) -> dict[str, Floats]:
    """The size of what was removed, and its structure: the correlation of diagonal neighbours.

    Noise, impulses, stripes and dead lines all give about 0; fields, roads and other ground give up to 1.
    """
    removed = noisy - clean
    known = ~np.isnan(removed)
    np.copyto(removed, 0, where=~known)

    def mean(first: Floats, second: Floats, valid: Mask) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.einsum("yxb,yxb->b", first, second, dtype=float) / valid.sum((0, 1))

    size = np.sqrt(mean(removed, removed, known))
    with np.errstate(invalid="ignore"):
        removed -= (mean(removed, known, known) * known).astype(np.float32)
        pairs = ((np.s_[1:, 1:], np.s_[:-1, :-1]), (np.s_[1:, :-1], np.s_[:-1, 1:]))
        covariance = sum(mean(removed[a], removed[b], known[a] & known[b]) for a, b in pairs) / 2
        return {"removed": size, "structure": np.maximum(covariance / mean(removed, removed, known), 0)}
