"""Filters for many small groups at once. LAPACK is slow on small matrices, so these use products alone."""

from functools import cache

import numpy as np

from ctvcli.arrays import Floats

# LAPACK is quick at factoring matrices this small.
_SMALLEST = 32
# It inverts those this badly conditioned, where rounding could make one look indefinite.
_WORST_CONDITION = 1e9
# A shift under this share of the trace would be lost in float64, and leave a singular matrix.
_ROUNDING = 1e-14
# The shrinkage is a polynomial of degree `_POWERS`² - 1, which takes 2 x `_POWERS` - 2 products.
_POWERS = 3


def optimal_gains(variances: Floats, ratio: float) -> Floats:
    """Gavish and Donoho's shrinkage, as a factor for each eigenvalue of a covariance with unit noise. `ratio`
    is the number of variables over that of samples."""
    excess = np.maximum((variances - ratio - 1) ** 2 - 4 * ratio, 0)
    return np.where(variances > (1 + ratio**0.5) ** 2, np.sqrt(excess) / np.maximum(variances, 1), 0)


def inverses(grams: Floats, shift: float) -> Floats:
    """Of each Gram matrix plus `shift` times the identity. `grams` is overwritten."""
    traces = np.trace(grams, axis1=1, axis2=2)[:, None]
    np.einsum("nii->ni", grams)[...] += np.maximum(shift, _ROUNDING * traces)
    if traces.max() > _WORST_CONDITION * shift:
        return np.linalg.inv(grams)
    invert_roots(grams)
    return grams.mT @ grams


def invert_roots(matrices: Floats) -> None:
    """In place: the inverse of each Cholesky factor, by halves. Inverting the matrices themselves by halves
    would compound their rounding."""
    half = matrices.shape[1] // 2
    if matrices.shape[1] <= _SMALLEST:
        lower = np.linalg.cholesky(matrices)
        reciprocals, matrices[...] = 1 / np.einsum("nii->ni", lower), 0
        np.einsum("nii->ni", matrices)[...] = reciprocals
        lower *= -reciprocals[..., None]
        for row in range(1, lower.shape[1]):  # forward substitution
            np.matmul(
                lower[:, row : row + 1, :row], matrices[:, :row, :row], out=matrices[:, row : row + 1, :row]
            )
        return
    first, corner, last = matrices[:, :half, :half], matrices[:, half:, :half], matrices[:, half:, half:]
    invert_roots(first)
    factor = corner @ first.mT
    last -= factor @ factor.mT
    invert_roots(last)
    np.negative(last @ factor @ first, out=corner)
    matrices[:, :half, half:] = 0


def noise_filters(groups: Floats) -> Floats:
    """For centred (groups, samples, variables): the matrices that give what optimal shrinkage removes.

    That is a function of the covariance C. As a function of the inverse of C + edge it has a short range,
    and a polynomial comes close.
    """
    _, samples, variables = groups.shape
    exact = groups.astype(np.float64)
    edge, terms = _polynomial(variables / samples)
    inverse = (inverses(exact.mT @ exact, edge * samples) * (edge * samples)).astype(np.float32)
    powers = np.empty((_POWERS, *inverse.shape), np.float32)
    powers[0] = np.eye(variables)
    np.subtract(2 * inverse, powers[0], out=powers[1])
    for n in range(2, _POWERS):
        np.matmul(powers[n - 1], powers[1], out=powers[n])
    step = powers[-1] @ powers[1]
    *lower, result = (terms @ powers.reshape(_POWERS, -1)).reshape(powers.shape)
    for part in reversed(lower):
        result = result @ step
        result += part
    return result @ inverse


@cache
def _polynomial(ratio: float) -> tuple[float, Floats]:
    """The noise's largest eigenvalue; and p, by rows of `_POWERS` terms, such that u p(2u - 1) is the
    share removed at u = edge / (variance + edge). The factor u leaves a strong signal as it is."""
    edge = (1 + ratio**0.5) ** 2
    u = (np.arange(400) + 0.5) / 400
    removed = 1 - optimal_gains(edge / u - edge, ratio)
    fit = np.polyfit(2 * u - 1, removed / u, _POWERS**2 - 1)[::-1]
    return edge, fit.reshape(_POWERS, _POWERS).astype(np.float32)
