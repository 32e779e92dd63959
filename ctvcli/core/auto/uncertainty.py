"""The standard error of each value of the result, in three parts.

What the spatial filter lets through is found by probing it: for an estimate like this one, the variance of
the truth about it is the noise's times its slope (Tweedie's formula), and Stein's estimate checks the level.
Signal too faint for the subspace is extrapolated from the signal that was found. And a value that was
replaced has only its prediction.
"""

from collections.abc import Callable

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.auto.subspace import Subspace
from ctvcli.core.filters import blur, box_mean
from ctvcli.core.matrices import project, unfold
from ctvcli.core.noise import Noise
from ctvcli.core.parallel import Workers, slabs

# Of the noise: enough to outweigh the jumps of regrouped patches, and little enough to measure a slope.
_PROBE = 0.3
# Stein's estimate is itself noisy, so it is believed only within this factor of the slope.
_STEIN = 2
# A step between pixels counts as half texture at this many times the noise's variance.
_TEXTURE = 4
# This share of the faint signal is taken to lie evenly over the bands, and this share over the scene.
_EVEN_IN_BANDS, _EVEN_IN_SPACE = 0.3, 0.5
# A prediction worsens as a pixel loses more bands, until only this share of them is left.
_LEAST_KNOWN = 0.1


def image_variances(
    noisy: Values, denoised: Values, valid: Mask, noise: Noise, denoise: Callable[[Values], Values]
) -> Values:
    """Of the denoised eigenimages, whose noise was 1."""
    probe = np.random.default_rng(0).standard_normal(noisy.shape, np.float32)
    if noise.spatial is not None:
        probe = _correlated(probe, np.einsum("yxbb->yx", noise.spatial))
    response = (denoise(noisy + _PROBE * probe) - denoised) / _PROBE
    slope = np.mean((response * probe)[valid], 0).clip(1e-3, 1)
    stein = np.mean(((noisy - denoised) ** 2)[valid], 0) - 1 + 2 * slope
    level = np.minimum((slope + stein.clip(slope / _STEIN, slope * _STEIN)) / 2, 0.999)
    steps = squared_steps(denoised)
    steps = (steps + _smoothed(steps, valid)) / 2
    local = np.sqrt(
        np.sum(steps / (steps + _TEXTURE), 2, keepdims=True)
        * _smoothed(np.sum(response**2, 2, keepdims=True), valid)
    )
    local = (local + 1e-12) / (local[valid].mean() + 1e-12)
    variances = level * local / (1 - level + level * local)
    return variances * (level / variances[valid].mean(0))


def _correlated(white: Values, lags: Floats) -> Values:
    shape = tuple(max(size, len(lags)) for size in white.shape[:2])
    centred = np.roll(np.pad(lags, [(0, size - len(lags)) for size in shape]), -(len(lags) // 2), (0, 1))
    gains = np.sqrt(np.fft.rfft2(centred).real.clip(0))[..., None]
    mixed = np.fft.irfft2(np.fft.rfft2(white, shape, (0, 1)) * gains, shape, (0, 1))[
        : len(white), : white.shape[1]
    ]
    return (mixed / mixed.std()).astype(np.float32)


def _smoothed(images: Values, valid: Mask) -> Values:
    weights = valid[..., None].astype(np.float32)
    return blur(images * weights, 1) / np.maximum(blur(weights, 1), 1e-6)


def squared_steps(images: Values) -> Values:
    """The mean squared difference from the four neighbours."""
    total = np.zeros_like(images)
    for axis in (0, 1):
        steps, target = np.diff(images.swapaxes(0, axis), axis=0) ** 2 / 4, total.swapaxes(0, axis)
        target[1:] += steps
        target[:-1] += steps
    return total


def white_variances(
    images: Values, variances: Values, subspace: Subspace, valid: Mask, noise: Noise, workers: Workers
) -> Values:
    """Of each value, over its band's noise, for a pixel that was recorded whole."""
    spectra = _spectra(subspace, noise) ** 2
    (rank, bands), pixels = spectra.shape, int(valid.sum())
    # If the signal's variances fall off as 1/n², those under the edge of detection add up to this.
    faint = spectra[rank // 2 :].sum(0)
    faint = _EVEN_IN_BANDS + (1 - _EVEN_IN_BANDS) * faint / max(float(faint.mean()), 1e-20)
    faint *= rank * (bands / pixels) ** 0.5 * (1 - rank / bands) ** 2 / bands
    # The subspace was learnt from noisy pixels, which matters most to those that lie far out in it.
    leverage = images**2 @ (1 / np.maximum(np.sum(images[valid] ** 2, 0), 0.2 * pixels))
    busy = sum(each / (each[valid].mean() + 1e-20) for each in (leverage, variances.sum(2))) / 2
    terms = np.dstack([variances, leverage, _EVEN_IN_SPACE + (1 - _EVEN_IN_SPACE) * busy])
    shapes = np.vstack([spectra, np.maximum(1 - spectra.sum(0), 0), faint])
    return project(terms.astype(np.float32), shapes.astype(np.float32), workers)


def _spectra(subspace: Subspace, noise: Noise) -> Floats:
    return subspace.synthesis if noise.mixing is None else subspace.synthesis @ noise.mixing


def add_replaced(
    variances: Values, doubt: Values, images: Values, subspace: Subspace, valid: Mask, noise: Noise
) -> None:
    """The error of a prediction from the pixel's other bands, or from its neighbours if that is less."""
    spectra, signal = _spectra(subspace, noise), np.maximum(np.mean(images[valid] ** 2, 0) - 1, 1e-3)
    known = np.maximum(1 - (signal / (1 + signal)) @ subspace.synthesis**2, 1 / (1 + signal @ spectra**2))
    from_bands, steps = (1 / known - 1).clip(0).astype(np.float32), _smoothed(squared_steps(images), valid)
    # Into a hole the error grows as a random walk's, up to the scene's own spread.
    depth = np.sum([box_mean(valid, radius) == 0 for radius in (1, 2, 4, 8)], 0)
    walk = (steps[valid].mean(0) + steps) / 2 * 2.0 ** depth[..., None]
    steps = np.where(valid[..., None], steps / 2, np.minimum(walk, signal)).astype(np.float32)
    for rows in slabs(variances.shape):
        lost = doubt[rows].mean(2, keepdims=True)
        around = (unfold(steps[rows]) @ spectra**2).reshape(doubt[rows].shape)
        own = np.minimum(from_bands / np.maximum(1 - lost, _LEAST_KNOWN) ** 2, around)
        variances[rows] += doubt[rows] * np.where(valid[rows, :, None], own, around)


def standard_errors(
    variances: Values, cube: Values, noise: Noise, share: float, replaced: Values | None
) -> Values:
    """In place, and in the cube's units. Only this `share` of the noise was taken out."""
    for rows in slabs(cube.shape):
        part = variances[rows]
        if share < 1:
            left = (1 - share) ** 2 * (1 if replaced is None else 1 - replaced[rows])
            part += left * (1 - part)
        if noise.law.grows:
            part *= noise.law.variance(cube[rows]) / noise.law.level
        np.sqrt(part, out=part)
        part *= noise.sigma
    return variances
