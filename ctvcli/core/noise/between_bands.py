"""Noise that neighbouring bands share, after smoothing or interpolation. Regression takes it for signal.

The covariance of the finest spatial detail is split into the ground's texture, of low rank, and the noise's,
which is banded.
"""

from dataclasses import replace

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.matrices import second_moments
from ctvcli.core.noise.edge import noise_edge
from ctvcli.core.noise.model import Noise
from ctvcli.core.robust import robust_deviation

# Bands further apart than this share no noise: a Gaussian of one band's width leaves 0.02 beyond.
_REACH, _ROUNDS = 3, 12
# With this correlation left at that distance, the noise reaches further, and is followed so far.
_CUT_SHORT, _FAR_REACH = 0.12, 16
# Neighbours share their noise from this correlation: interpolation gives up to 0.5, and texture leaves less.
_SHARED = 0.25
# A direction is never taken to hold less than this share of the mean noise, or whitening would blow it up.
_LEAST_VARIANCE = 0.15
# Noise holds no picture: in its strong directions, steps vary by under this many times the finest detail.
_BLANK = 1.5
# Those directions must be this many times further over the weak half than sampling puts them.
_FILLED = 1.5


def shared_between_bands(noise: Noise, detail: Floats, coarse: Floats) -> Noise:
    """From the finest detail of some places, and their steps over a few pixels, over `noise.sigma`."""
    pixels, bands = detail.shape
    total, edge = second_moments(detail, 0) / pixels, noise_edge(pixels, bands)
    values, vectors = np.linalg.eigh(total)
    # Shared noise fills the strong third of the directions, where white noise leaves them at its edge.
    third = slice(bands - bands // 3, bands - bands // 6)
    ground, own = (coarse @ vectors[:, some] for some in (slice(third.stop, None), third))
    sizes = (
        robust_deviation(own - ground @ np.linalg.lstsq(ground, own)[0]),
        robust_deviation(detail @ vectors[:, third]),
    )
    blank = np.median(sizes[0] / sizes[1]) ** 2 < _BLANK
    if not blank or np.median(values[third]) < edge * np.median(values[: bands // 2]) * _FILLED:
        return noise
    strong = values > values[third][-1] * edge
    scale, correlation = _banded(
        total, (vectors * strong * (values - values[third][-1])) @ vectors.T, _REACH, edge
    )
    if np.median(np.diag(correlation, _REACH)) > _CUT_SHORT:
        # Such noise is as smooth as spectra are, so only the directions that show a picture start as texture.
        pictured = np.mean((coarse @ vectors) ** 2, 0) > _BLANK * values
        scale, correlation = _banded(
            total,
            (vectors * (strong & pictured) * (values - values[third][-1])) @ vectors.T,
            _FAR_REACH,
            edge,
        )
    if np.median(np.diag(correlation, 1)) < _SHARED:
        return noise
    values, vectors = np.linalg.eigh(correlation)
    return replace(
        noise, sigma=(scale * noise.sigma).astype(np.float32), mixing=(vectors * values**0.5) @ vectors.T
    )


def _banded(total: Floats, texture: Floats, reach: int, edge: float) -> tuple[Floats, Floats]:
    """The noise's deviations and correlation, by alternation from a first covariance of the texture."""
    near = np.abs(np.subtract.outer(np.arange(len(total)), np.arange(len(total)))) <= reach
    shared = total - texture
    for _ in range(_ROUNDS):
        scale = np.sqrt(np.maximum(np.diag(shared), 1e-6))
        values, vectors = np.linalg.eigh(shared * near / np.outer(scale, scale))
        values = np.maximum(values, _LEAST_VARIANCE)
        root, inverse = scale[:, None] * vectors * values**0.5, vectors.T / scale / values[:, None] ** 0.5
        powers, axes = np.linalg.eigh(inverse @ total @ inverse.T)
        factors = root @ axes[:, powers > edge] * np.sqrt(powers[powers > edge] - 1)
        shared = total - factors @ factors.T
    covariance = root @ root.T
    scale = np.sqrt(np.diag(covariance))
    return scale, covariance / np.outer(scale, scale)
