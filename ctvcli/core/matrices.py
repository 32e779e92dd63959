"""A cube as a (pixels, bands) matrix, and threaded products with it."""

import numpy as np
from numpy.typing import NDArray

from ctvcli.arrays import Floats, Scalar, Values
from ctvcli.core.parallel import SERIAL, Workers, slabs


def unfold(cube: NDArray[Scalar]) -> NDArray[Scalar]:
    """The (pixels, bands) matrix of a cube; a view if the cube is C-ordered."""
    return cube.reshape(-1, cube.shape[-1])


def project(cube: Values, matrix: Floats, workers: Workers) -> Values:
    """Each spectrum times a matrix."""
    result = np.empty((*cube.shape[:2], matrix.shape[1]), np.float32)
    workers.each(
        lambda rows: np.matmul(unfold(cube[rows]), matrix, out=unfold(result[rows])), slabs(cube.shape)
    )
    return result


def second_moments(spectra: Floats, centre: Floats | float, workers: Workers = SERIAL) -> Floats:
    """Σ (x - centre)(x - centre)ᵀ in float64, as noise may be a millionth of the signal's variance."""

    def product(rows: slice) -> Floats:
        part = spectra[rows].astype(np.float64)
        part -= centre
        return part.T @ part

    return workers.sum(product, slabs(spectra.shape))
