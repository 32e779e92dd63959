"""A smooth first guess for missing values, so that a gap has no edge for a solver to see."""

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core.filters import box_mean, halved
from ctvcli.core.parallel import spans

# As far into a gap as any patch or stencil reaches.
_RINGS = 3


def fill_gaps(cube: Array, missing: Array) -> None:
    """Continue the known values into the gaps, in place: ring by ring near their edges, smoothly beyond."""
    absent = np.array(missing.all(2))
    _fill_by_squares(cube, missing)
    for _ in range(_RINGS):
        known = np.pad(~absent, 1)
        rows, columns = np.nonzero(absent & (box_mean(~absent, 1) > 0))
        for part in spans(len(rows), 2**18 // cube.shape[2] + 1):
            y, x = rows[part], columns[part]
            total, count = np.zeros((len(y), cube.shape[2]), np.float32), np.zeros((len(y), 1), np.float32)
            for i, j in np.ndindex(3, 3):
                usable = known[y + i, x + j]
                total[usable] += cube[y[usable] + i - 1, x[usable] + j - 1]
                count[usable] += 1
            cube[y, x] = total / count
        absent[rows, columns] = False


def _fill_by_squares(cube: Array, missing: Array) -> None:
    """Give each missing value the mean of the smallest square of known values around it."""
    np.copyto(cube, 0, where=missing)
    if cube.shape[:2] == (1, 1) or not missing.any():
        return
    counts = halved(~missing)
    coarse = halved(cube) / np.maximum(counts, 1)
    _fill_by_squares(coarse, counts == 0)
    for row in (0, 1):
        for column in (0, 1):
            part = cube[row::2, column::2]
            np.copyto(part, coarse[: part.shape[0], : part.shape[1]], where=missing[row::2, column::2])
