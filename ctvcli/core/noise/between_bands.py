"""The noise's covariance between bands, from that of the calm detail.

That is the sum of the ground's texture, of low rank, and the noise's, which is diagonal, or banded if the
bands were smoothed or interpolated. So this is factor analysis.
"""

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.noise.edge import noise_edge

_ROUNDS = 6
# The banded fit ends when the correlation of neighbours changes by less than this.
_SETTLED, _MOST_ROUNDS = 0.002, 20
# A band's noise is at least this share of what regression on the others leaves, as factors of one band are
# none.
_LEAST_OWN = 0.3
# Bands further apart than this share no noise.
_REACH = 16
# No direction is taken to hold less than this share of the mean noise, or whitening would blow it up.
_LEAST_VARIANCE = 0.15
# A direction holds ground if it has this many times the usual ratio of coarse to calm detail, or this many
# times the upper quartile of the variances. Noise that is shared gives up to 1.2, and 2.5.
_PICTURED, _STRONG = 1.3, 15


def independent_variances(covariance: Floats, samples: float) -> Floats:
    """The maximum likelihood's fixed point ψ = (1 - leverage) / diag(C⁻¹), with at most half the directions
    as factors. The first factor alone is HySime's estimate."""
    bands = len(covariance)
    variances = residual = 1 / np.diag(np.linalg.inv(covariance)) / max(0.5, 1 - bands / samples)
    for _ in range(_ROUNDS):
        values, axes = np.linalg.eigh(covariance / np.sqrt(np.outer(variances, variances)))
        factors = (values > noise_edge(samples, bands)) & (np.arange(bands) >= bands / 2)
        leverage = axes[:, factors] ** 2 @ (1 - 1 / values[factors])
        variances = residual * np.maximum(1 - leverage, _LEAST_OWN)
    return variances


def banded_covariance(covariance: Floats, coarse: Floats, variances: Floats, samples: float) -> Floats:
    """With one correlation for each distance between bands, by alternation between the factors and the rest.

    Against the independent `variances` the strongest of such noise would pass for factors. So a factor must
    also show in the `coarse` detail, or be far too strong.
    """
    bands, edge = len(covariance), noise_edge(samples, len(covariance))
    apart = np.abs(np.subtract.outer(np.arange(bands), np.arange(bands)))
    root, inverse = np.diag(variances**0.5), np.diag(variances**-0.5)
    nearest = 0.0
    for number in range(_MOST_ROUNDS):
        powers, axes = np.linalg.eigh(inverse @ covariance @ inverse.T)
        picture = np.vecdot(axes.T @ inverse @ coarse, axes.T @ inverse) / powers
        usual = 1 if number else np.quantile(powers, 0.75)
        ground = (powers > edge * usual) & (
            (picture > _PICTURED * np.median(picture)) | (powers > _STRONG * usual)
        )
        factors = root @ axes[:, ground] * np.sqrt(powers[ground] - usual)
        rest = covariance - factors @ factors.T
        scale = np.sqrt(np.maximum(np.diag(rest), 1e-6 * variances))
        lags, weight = _believed_lags(rest / np.outer(scale, scale))
        if weight < 0.01:
            return np.diag(variances)
        values, axes = np.linalg.eigh(lags[apart])
        values = np.maximum(values, _LEAST_VARIANCE)
        root, inverse = scale[:, None] * axes * values**0.5, axes.T / scale / values[:, None] ** 0.5
        if abs(nearest - (nearest := lags[1])) < _SETTLED:
            break
    return weight * root @ root.T + (1 - weight) * np.diag(variances)


def _believed_lags(correlation: Floats) -> tuple[Floats, float]:
    """The correlation at each distance, and how far it is believed. Faint ground leaves some too, and more as
    the bands get fewer."""
    bands, lags = len(correlation), np.zeros(len(correlation) + 1)
    for distance in range(min(_REACH, bands // 4) + 1):
        lags[distance] = np.median(np.diag(correlation, distance))
    weight = float(lags[1] ** 6 / (lags[1] ** 6 + (0.1 + (8 / bands) ** 2) ** 6)) * (lags[1] > 0)
    lags[1:] *= np.minimum.accumulate(lags[1:] ** 2 / (lags[1:] ** 2 + 0.03**2))
    return lags[:bands], weight
