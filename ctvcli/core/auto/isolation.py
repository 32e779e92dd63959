"""With few bands, an edge or a small object is mispredicted just as an impulse is. Its shape tells them apart."""

import numpy as np

from ctvcli.arrays import Array

# The other bands of a pixel with an impulse stand out by at most this share of it.
_OTHER_BANDS = 0.25


def stands_alone(cube: Array) -> Array:
    """Where a value lies far outside the values around it, in its own band only."""
    rows, columns, bands = cube.shape
    padded = np.pad(cube, ((1, 1), (1, 1), (0, 0)), "reflect")
    around = np.stack(
        [padded[i : i + rows, j : j + columns] for i, j in np.ndindex(3, 3) if (i, j) != (1, 1)], axis=3
    )
    around.sort()
    low, middle, high = around[..., 1], around[..., 4], around[..., -2]  # one neighbour may be an impulse too
    alone = np.maximum(cube - high, low - cube) > high - low
    if bands > 1:
        sizes = np.abs(cube - middle)
        alone &= np.sort(sizes)[..., (bands - 1) // 2, None] < _OTHER_BANDS * sizes
    return alone
