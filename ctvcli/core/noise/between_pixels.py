"""Noise that neighbouring pixels share, after resampling or a colour camera's demosaicing."""

from dataclasses import replace

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.noise.flat_blocks import sample_blocks
from ctvcli.core.noise.model import Noise
from ctvcli.core.robust import LEAST_NOISE

# Neighbours share their noise from this correlation; less costs under 0.1 dB.
_SHARED = 0.12
# With few bands: the side of the blocks, the flattest share of them, and the lags that are kept.
_SIDE, _FLATTEST, _REACH = 17, 0.2, 7
# From a period of 7 pixels to Nyquist, the noise of five cameras keeps 0.01 to 0.03 of its power. Smooth
# ground over a detector's white noise keeps more.
_FALL = 0.035
# It reaches only a pixel or two, so at a period of 4.5 it keeps 0.1 to 0.2. Smooth ground keeps less.
_REACHING = 0.06
# It is up to 0.28 of a band's deviation. What makes up most of a picture cannot be told from its texture.
_MOST_OF_PICTURE = 0.4
# Noise is Gaussian, with a kurtosis of 3; texture is made of edges.
_KURTOSIS = 3.15
# A camera's brightness has up to this many times the noise of its colour. More is texture.
_MOST_RATIO = 16
# Smooth ground is hard to tell from such noise, so it is sought only where a colour camera can have made it.
_COLOURS = 3
# The flattest blocks are also those whose noise was least, by about this factor in variance.
_PICKED = 1.3


def autocovariance(blocks: Floats, reach: int) -> Floats:
    """(lags, lags, n, n), from (blocks, n, side, side) values of mean 0."""
    side = blocks.shape[2]
    spectra = np.fft.rfft2(blocks, (side + reach,) * 2)
    cross = np.fft.irfft2(
        np.einsum("nayx,nbyx->abyx", spectra, spectra.conj()) / len(blocks), (side + reach,) * 2
    )
    lags = np.arange(-reach, reach + 1)
    pairs = np.outer(side - np.abs(lags), side - np.abs(lags))
    return (cross[:, :, lags[:, None], lags] / pairs).transpose(2, 3, 0, 1)


def among_many_bands(probed: Floats) -> Floats | None:
    """The noise's correlation, from (blocks, side, side, n) values of directions that hold no ground."""
    side = probed.shape[1]
    lags = autocovariance(probed.transpose(0, 3, 1, 2).reshape(-1, 1, side, side), side // 2)
    middle = side // 2
    lags /= lags[middle, middle] + 1e-30
    # What lasts beyond the resampling's reach is faint ground, or stripes.
    lags -= (ground := max(0, float(np.median(lags[[0, -1]]))))
    lags /= 1 - min(ground, 0.9)
    return lags if min(lags[middle, middle + 1], lags[middle + 1, middle]) > _SHARED else None


def among_few_bands(noise: Noise, cube: Values, valid: Mask) -> Noise:
    """All of the noise, from the flattest blocks, if their weakest spectral direction shows it shared."""
    if cube.shape[2] != _COLOURS or (blocks := sample_blocks(cube, valid, _SIDE)) is None:
        return noise
    steps = np.linspace(-1, 1, _SIDE)
    planes = np.stack(np.broadcast_arrays(1, steps, steps[:, None])).reshape(3, -1)
    planes = (planes / np.linalg.norm(planes, axis=1, keepdims=True)).astype(np.float32)
    flat = blocks.reshape(*blocks.shape[:2], -1)
    flat = flat - flat @ planes.T @ planes
    energy = np.mean(flat**2, 2)
    alive = (energy > LEAST_NOISE**2).all(1)
    if alive.sum() < 100:
        return noise
    energy = np.mean(energy[alive] / np.median(energy[alive], 0), 1)
    flat = flat[alive][energy <= np.quantile(energy, _FLATTEST)]
    variances, axes = np.linalg.eigh(np.einsum("nap,nbp->ab", flat, flat, dtype=float) / flat[:, 0].size)
    if variances[0] < LEAST_NOISE**2:
        return noise
    turned = np.einsum("nbp,bk->nkp", flat, axes / variances**0.5).reshape(len(flat), -1, _SIDE, _SIDE)
    if not _is_demosaiced(turned[:, 0]):
        return noise
    lags = autocovariance(turned, _REACH)
    # Taking out each block's plane took the noise's slowest part too, which leaves the far lags below 0.
    far = np.concatenate([lags[[0, -1]], lags[:, [0, -1]].swapaxes(0, 1)]).mean((0, 1))
    lost = np.maximum(-np.diag(far), 0)
    lags = (lags + np.diag(lost)) / np.sqrt(np.outer(1 + lost, 1 + lost))
    root = axes * (np.minimum(variances, _MOST_RATIO * variances[0]) * (1 + lost) * _PICKED) ** 0.5
    sigma = np.linalg.norm(root, axis=1)
    if np.median(sigma / (blocks.std((0, 2, 3)) + LEAST_NOISE)) > _MOST_OF_PICTURE:
        return noise
    values, vectors = np.linalg.eigh((root @ root.T) / np.outer(sigma, sigma))
    mixing = (vectors * values**0.5) @ vectors.T
    turn = np.linalg.solve(mixing, root / sigma[:, None])
    spatial = turn @ lags @ turn.T
    return replace(
        noise, sigma=sigma.astype(np.float32), law=noise.law.constant(), mixing=mixing, spatial=spatial
    )


def _is_demosaiced(blocks: Floats) -> bool:
    taper = np.outer(*[np.hanning(_SIDE + 2)[1:-1]] * 2)
    power = np.mean(np.abs(np.fft.fft2(blocks * taper)) ** 2, 0)
    frequency = np.hypot(np.fft.fftfreq(_SIDE), np.fft.fftfreq(_SIDE)[:, None])
    coarse, middle, finest = (
        power[(frequency > low) & (frequency < high)].mean()
        for low, high in ((0.11, 0.18), (0.18, 0.26), (0.44, 1))
    )
    kurtosis = np.median(np.mean(blocks**4, (1, 2)) / np.mean(blocks**2, (1, 2)) ** 2)
    return bool(finest < _FALL * coarse and middle > _REACHING * coarse and kurtosis < _KURTOSIS)
