"""What kind of noise a scene has, from the diagnoses of its tiles or of a sample."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.robust import spread_sample
from ctvcli.core.task import Diagnosis

# Levels from all tiles together: enough for 200 in the noisiest 1%.
_SAMPLED_LEVELS = 20_000
# The quantiles that stand for quiet and for noisy pixels. Noise counts as uneven from 1% of noisy ones.
_QUIET, _NOISY = 0.05, 0.995
# A smaller ratio is the scatter of the estimates, or matters little.
_UNEVEN = 1.5


@dataclass(frozen=True)
class NoiseKind:
    """The fields are JSON keys."""

    signal_dependent: bool
    band_correlated: bool
    noise_ratio: float  # a noisy pixel's standard deviation over a quiet one's; 1 if the noise is even
    pixel_correlation: float  # of the noise of adjacent pixels
    repeat_by_band: tuple[int, ...]  # the pixels a side that hold one measurement
    photon_counts: bool


def noise_kind(tiles: Collection[Diagnosis], levels: Iterable[Floats], *, photons: bool) -> NoiseKind:
    """`levels` are the tiles' maps of the noise."""
    repeats = np.ones(len(next(iter(tiles)).noise))
    for tile in tiles:
        if tile.repeats is not None:
            repeats = np.maximum(repeats, tile.repeats)
    return NoiseKind(
        signal_dependent=any(tile.grows for tile in tiles),
        band_correlated=any(tile.correlated for tile in tiles),
        noise_ratio=_ratio(levels, max(1, _SAMPLED_LEVELS // len(tiles))),
        pixel_correlation=float(np.median([tile.neighbours for tile in tiles])),
        repeat_by_band=tuple(repeats.astype(int).tolist()),
        photon_counts=photons,
    )


def _ratio(maps: Iterable[Floats], each: int) -> float:
    """Of the median levels above and below the geometric mean of two outer quantiles.

    The ratio of the quantiles themselves would add the scatter of the estimates.
    """
    if not (samples := [m.ravel()[spread_sample(np.arange(m.size), each)] for m in maps]):
        return 1.0
    levels = np.concatenate(samples).astype(float)
    levels = levels[np.isfinite(levels)]
    low, high = np.quantile(levels, (_QUIET, _NOISY))
    noisy = levels > np.sqrt(low * high)
    ratio = float(np.median(levels[noisy]) / np.median(levels[~noisy])) if noisy.any() else 1.0
    return ratio if ratio > _UNEVEN else 1.0
