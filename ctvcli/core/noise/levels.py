"""Noise whose level differs by pixel: bad columns, a mosaic, shadows made bright, or a few photons."""

import numpy as np

from ctvcli.arrays import Floats, Mask, Rows, Values
from ctvcli.core.filters import box_mean
from ctvcli.core.matrices import unfold
from ctvcli.core.noise.law import VarianceLaw
from ctvcli.core.noise.model import Noise
from ctvcli.core.parallel import Workers, slabs
from ctvcli.core.robust import spread_sample

# Noise is uneven if this share of the pixels has this many times the variance of the median one, or of the
# quietest tenth. Less costs under 0.2 dB.
_UNEVEN_SHARE, _UNEVEN = 0.01, 3
# A level is the median of this many pixels along a column or a row, so that a rare material sets none.
_LINE = 9
# No pixel is trusted as if it had less than this share of the mean variance.
_LEAST_VARIANCE = 0.1
# Counts are few below this mean. Their variance must be their mean within this factor.
_FEW_PHOTONS, _POISSON = 6, 1.3
_SAMPLE = 4000


def is_uneven(probed: Floats) -> bool:
    """From (blocks, side, side, n) values of directions that hold no ground."""
    energy = np.mean(probed**2, 3)
    lines = np.concatenate([np.median(energy, axis) for axis in (1, 2)])
    return bool(np.quantile(lines, 1 - _UNEVEN_SHARE) > _UNEVEN * np.quantile(lines, 0.3))


def pixel_levels(noise: Noise, cube: Values, white: Rows, valid: Mask, workers: Workers) -> Floats | None:
    """(rows, columns, 1): each pixel's standard deviation over `noise.sigma`."""
    if noise.dark is not None:
        light = (cube - noise.dark) @ (1 / np.maximum(cube[valid].mean(0) - noise.dark, 1e-6))
        light = box_mean(light * valid, 1) / np.maximum(box_mean(valid, 1), 1e-3)
        # Dark ground is seldom dark in every band, so the level goes half way to its brightness.
        variance: Floats = np.sqrt(np.maximum(light, 0) / max(float(light[valid].mean()), 1e-20))
    elif (probes := noise.probes) is not None:
        parts = workers.each(lambda rows: np.mean((unfold(white[rows]) @ probes) ** 2, 1), slabs(white.shape))
        energy = np.concatenate(parts).reshape(valid.shape)
        variance = _pooled(energy, valid)
        # Medians run low, and the probes were picked for their quietness in a sample.
        variance *= np.mean((energy / variance)[valid].clip(0, _UNEVEN))
    else:
        return None
    return np.sqrt(np.maximum(variance, _LEAST_VARIANCE), dtype=np.float32)[..., None]


def _pooled(energy: Floats, valid: Mask) -> Floats:
    """Of the medians along the column, along the row and all around, the one nearest the pixel's own."""
    from scipy.ndimage import median_filter

    energy = np.log(np.where(valid, energy, np.median(energy[valid])) + 1e-6)
    medians = np.array([median_filter(energy, size, mode="mirror") for size in ((_LINE, 1), (1, _LINE), 5)])
    weights = 1 / (np.abs(medians - energy) + np.abs(medians[2] - energy)[valid].mean()) ** 4
    return np.exp(np.sum(weights * medians, 0) / weights.sum(0))


def few_photons(cube: Values, known: Mask) -> Noise | None:
    """Poisson's law, if the values of the `known` pixels are small counts. The estimate stays linear in the
    counts, since no transform makes such noise Gaussian, and any would lose light."""
    pairs = spread_sample(np.flatnonzero(known.ravel()[1:] & known.ravel()[:-1]), _SAMPLE)
    if len(pairs) < 100:
        return None
    values, following = unfold(cube)[pairs], unfold(cube)[pairs + 1]
    if np.mean(values == following) < 0.5 / _FEW_PHOTONS:
        return None
    dark = values.min(0)
    step = np.where(values > dark, values - dark, np.inf).min(0)
    step = np.where(np.isfinite(step), step, np.nanmedian(np.where(np.isfinite(step), step, 1)))
    counts = (values - dark) / step
    mean, scatter = (
        np.maximum(counts.mean(0), 1 / len(counts)),
        np.mean(((values - following) / step) ** 2, 0) / 2,
    )
    if np.mean(np.abs(counts - np.rint(counts))) > 0.01 or np.median(mean) > _FEW_PHOTONS:
        return None
    if not 1 / _POISSON < np.median(scatter / mean) < _POISSON:
        return None
    variance = (mean * step**2).astype(np.float32)
    return Noise(np.sqrt(variance), VarianceLaw(variance, 0 * variance, variance, variance), dark=dark)
