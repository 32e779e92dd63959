"""Fills whole pixels from the ground around them, as a thin plate under tension would lie.

In the holes, each band solves (L + L²) x = 0 for the Laplacian L of the grid: the spline in tension of Smith
and Wessel (Geophysics 55, 1990). L² carries slopes into a hole, and L keeps them from overshooting.
"""

from typing import Any

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.filters import halved
from ctvcli.core.matrices import unfold
from ctvcli.core.parallel import Workers, spans

# The squared residual at which conjugate gradients stop, relative to the right-hand side; and their steps.
TOLERANCE, MOST_ITERATIONS = 1e-6, 100
# Values that a thread solves for at a time.
_VALUES = 2**19


def fill_holes(cube: Values, holes: Mask, tolerance: float, most: int, workers: Workers) -> bool:
    """In place, and return whether it converged. The same problem at half the size gives the start, so the
    steps need not carry values far."""
    if holes.all() or not holes.any():
        return True
    cube[holes] = 0
    counts = halved(~holes[..., None])
    coarse = np.ascontiguousarray(halved(cube) / np.maximum(counts, 1))
    fill_holes(coarse, counts[..., 0] == 0, tolerance, most, workers)
    rows, columns = np.nonzero(holes)
    start, spectra = unfold(coarse), unfold(cube)
    inside, parents = np.flatnonzero(holes), rows // 2 * coarse.shape[1] + columns // 2
    equations = _equations(holes)
    within = equations[:, inside]
    rim = np.setdiff1d(equations.indices, inside)
    around = equations[:, rim]

    def solve(bands: slice) -> bool:
        level = (known := spectra[rim, bands]).mean(0)
        values = start[parents, bands] - level
        converged = _conjugate_gradients(within, -(around @ (known - level)), values, tolerance, most)
        spectra[inside, bands] = values + level
        return converged

    return all(workers.each(solve, spans(cube.shape[2], _VALUES // len(inside))))


def _equations(holes: Mask) -> Any:
    """The holes' rows of L + L². An edge of the scene is free, as if the ground were mirrored there."""
    from scipy import sparse

    def path(length: int) -> Any:
        steps = sparse.eye_array(length - 1, length, k=1) - sparse.eye_array(length - 1, length)
        return (steps.T @ steps).astype(np.float32)

    laplacian = sparse.kronsum(path(holes.shape[1]), path(holes.shape[0]), "csr")
    own = laplacian[np.flatnonzero(holes)]
    return (own + own @ laplacian).astype(np.float32)


def _conjugate_gradients(matrix: Any, right: Floats, values: Floats, tolerance: float, most: int) -> bool:
    """For each column, from `values` and in place."""
    residual = right - matrix @ values
    direction, size = residual.copy(), np.einsum("pb,pb->b", residual, residual)
    enough = tolerance * np.einsum("pb,pb->b", right, right) + 1e-12
    for _ in range(most):
        if (size <= enough).all():
            break
        response = matrix @ direction
        step = size / np.maximum(np.einsum("pb,pb->b", direction, response), 1e-30)
        values += step * direction
        residual -= step * response
        before, size = size, np.einsum("pb,pb->b", residual, residual)
        direction *= size / np.maximum(before, 1e-30)
        direction += residual
    return bool((size <= enough).all())
