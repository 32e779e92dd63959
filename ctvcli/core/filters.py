"""Sums, means, medians and regions of neighbouring pixels."""

from collections.abc import Iterator

import numpy as np

from ctvcli.arrays import Counts, Floats, Mask, Values


def halved(cube: Values | Mask) -> Floats:
    """Sums over squares of 2 x 2 pixels; the last ones may be smaller."""
    return _paired(_paired(cube).swapaxes(0, 1)).swapaxes(0, 1)


def binned(cube: Values, valid: Mask, halvings: int) -> Iterator[tuple[Values, Values]]:
    """Sums over squares of 2, 4, 8... pixels, and the valid pixels in each. Each size is made from the sums
    of the last as they are by then."""
    sums, counts = cube, valid[..., None].astype(np.float32)
    for _ in range(halvings):
        sums, counts = halved(sums), halved(counts)
        yield sums, counts


def _paired(values: Values | Mask) -> Floats:
    pairs, sums = len(values) // 2, np.empty_like(values[::2], np.float32)
    np.add(values[: 2 * pairs : 2], values[1::2], out=sums[:pairs], dtype=np.float32)
    sums[pairs:] = values[2 * pairs :]
    return sums


def box_mean(cube: Values | Mask, radius: int) -> Floats:
    """The mean over a square around each pixel, counting 0 beyond the edges."""
    sums: Values = np.asarray(cube, np.float32)
    for axis in (0, 1):
        source, sums = sums.swapaxes(0, axis), sums.copy()
        target = sums.swapaxes(0, axis)
        for shift in range(1, radius + 1):
            target[shift:] += source[:-shift]
            target[:-shift] += source[shift:]
    sums /= (2 * radius + 1) ** 2
    return sums


def blur(cube: Values, radius: int) -> Floats:
    return box_mean(box_mean(cube, radius), radius)


def middle_two(a: Floats, b: Floats, c: Floats, d: Floats) -> tuple[Floats, Floats]:
    """The second lowest and the second highest of four."""
    one, other = (
        np.maximum(np.minimum(a, b), np.minimum(c, d)),
        np.minimum(np.maximum(a, b), np.maximum(c, d)),
    )
    return np.minimum(one, other), np.maximum(one, other)


def extreme(values: Floats, which: np.ufunc, radius: int = 1) -> Floats:
    """The minimum or the maximum over a square around each pixel of a picture."""
    for _ in range(radius):
        padded = np.pad(values, 1, "edge")
        down = which(which(padded[:-2], padded[2:]), padded[1:-1])
        values = which(which(down[:, :-2], down[:, 2:]), down[:, 1:-1])
    return values


def labelled(mask: Mask) -> tuple[Counts, int]:
    """Numbers from 1 for the regions that connect along rows and columns, in each band; and how many there
    are. Trees of pixels are hooked together and flattened, as by Shiloach and Vishkin (1982)."""
    places, labels = np.flatnonzero(mask), np.zeros(mask.shape, np.int32)
    labels.flat[places] = roots = np.arange(len(places), dtype=np.int32)
    down, across = mask[1:] & mask[:-1], mask[:, 1:] & mask[:, :-1]
    pairs = np.hstack(
        [[labels[:-1][down], labels[1:][down]], [labels[:, :-1][across], labels[:, 1:][across]]]
    )
    while (pairs := pairs[:, pairs[0] != pairs[1]]).size:
        np.minimum.at(roots, pairs.max(0), pairs.min(0))
        while not np.array_equal(roots, above := roots[roots]):
            roots = above
        pairs = roots[pairs]
    is_root = roots == np.arange(len(roots))
    labels.flat[places] = np.cumsum(is_root)[roots]
    return labels, int(is_root.sum())
