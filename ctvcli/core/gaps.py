"""A smooth first guess for missing values, so that a gap has no edge for a solver to see."""

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core.parallel import spans

# As far into a gap as any patch or stencil reaches.
_RINGS = 3


def block_sums(cube: Array, size: int) -> Array:
    """Sums over squares of `size` pixels; the last ones may be smaller."""
    sums = np.zeros((-(-cube.shape[0] // size), *cube.shape[1:]), np.float32)
    for offset in range(size):
        part = cube[offset::size]
        sums[: len(part)] += part
    result = np.zeros((len(sums), -(-cube.shape[1] // size), *cube.shape[2:]), np.float32)
    for offset in range(size):
        part = sums[:, offset::size]
        result[:, : part.shape[1]] += part
    return result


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
    counts = block_sums(~missing, 2)
    coarse = block_sums(cube, 2) / np.maximum(counts, 1)
    _fill_by_squares(coarse, counts == 0)
    for row in (0, 1):
        for column in (0, 1):
            part = cube[row::2, column::2]
            np.copyto(part, coarse[: part.shape[0], : part.shape[1]], where=missing[row::2, column::2])


def middle_two(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """The second lowest and the second highest of four."""
    one, other = (
        np.maximum(np.minimum(a, b), np.minimum(c, d)),
        np.minimum(np.maximum(a, b), np.maximum(c, d)),
    )
    return np.minimum(one, other), np.maximum(one, other)


def from_neighbours(cube: Array) -> Array:
    """Each pixel from the four beside it: their mean, or their median if no other bands can explain edges."""
    padded = np.pad(cube, ((1, 1), (1, 1), (0, 0)), "reflect")
    four = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    return (
        np.add(*middle_two(*four)) / 2 if cube.shape[2] < 3 else (four[0] + four[1] + four[2] + four[3]) / 4
    )


def box_mean(cube: Array, radius: int) -> Array:
    """The mean over a square around each pixel, counting 0 beyond the edges."""
    for axis in (0, 1):
        source, cube = cube.swapaxes(0, axis), cube.astype(np.float32)
        target = cube.swapaxes(0, axis)
        for shift in range(1, radius + 1):
            target[shift:] += source[:-shift]
            target[:-shift] += source[shift:]
    cube /= (2 * radius + 1) ** 2
    return cube


def blur(cube: Array, radius: int) -> Array:
    return box_mean(box_mean(cube, radius), radius)
