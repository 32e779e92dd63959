"""Blends overlapping tiles into any window of the scene."""

from collections.abc import Callable, Sequence

import numpy as np

from ctvcli.arrays import Flags, Values
from ctvcli.core.status import LIMIT, PASSED
from ctvcli.formats.cube import Cube
from ctvcli.pipeline.tiling.planning import OVERLAP
from ctvcli.window import Window


def fade(start: int, length: int, total: int, width: int = OVERLAP) -> Values:
    """A tile's weight along one axis: it rises smoothly from each end that lies inside the scene."""
    inward = np.arange(length) + 0.5
    depth = np.minimum(inward if start > 0 else np.inf, inward[::-1] if start + length < total else np.inf)
    ramp = np.broadcast_to(np.minimum(depth / width, 1), length)
    return (ramp**2 * (3 - 2 * ramp)).astype(np.float32)


def blend(
    cube: Cube, tiles: Sequence[Window], read_tile: Callable[[int, Window], Values], window: Window
) -> Values:
    """`read_tile(n, part)` gives a part of tile n, in the scene's rows and columns."""
    parts = [(n, part) for n, tile in enumerate(tiles) if (part := tile.intersection(window))]
    if len(parts) == 1:
        return read_tile(*parts[0])
    result = np.empty((window.rows, window.columns, cube.bands), np.float32)
    total = np.zeros((window.rows, window.columns), np.float32)
    for number, part in parts:
        tile, values = tiles[number], read_tile(number, part)
        down, across = part.within(tile).slices
        weight = np.outer(
            fade(tile.row, tile.rows, cube.rows)[down], fade(tile.column, tile.columns, cube.columns)[across]
        )
        target, weight_so_far = result[part.within(window).slices], total[part.within(window).slices]
        shared = weight_so_far > 0
        before, after = target[shared], values[shared]
        weight_so_far += weight
        # A running mean, so that values on which the tiles agree stay exactly as they are.
        with np.errstate(invalid="ignore"):
            mean = before + (weight / weight_so_far)[shared, None] * (after - before)
        target[...] = values
        target[shared] = np.where(np.isnan(mean), np.fmax(before, after), mean)
    return result


def combine_flags(
    cube: Cube, tiles: Sequence[Window], read_tile: Callable[[int, Window], Flags], window: Window
) -> Flags:
    """A blended value holds whatever any of its tiles did to it, and passed through only if it did in all."""
    untouched = np.uint8(PASSED | LIMIT)
    result = np.full((window.rows, window.columns, cube.bands), untouched)
    for number, tile in enumerate(tiles):
        if part := tile.intersection(window):
            target, flags = result[part.within(window).slices], read_tile(number, part)
            target[...] = (target | flags) & ~untouched | (target & flags & untouched)
    return result
