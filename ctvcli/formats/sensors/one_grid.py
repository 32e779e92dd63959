"""Bands of several pixel sizes on one grid. A new pixel is the mean of the old ones, weighted by area."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.cube import Cube, Transform
from ctvcli.formats.source import Source
from ctvcli.formats.values import is_missing
from ctvcli.window import Window

# Old values averaged at a time: a few MB in float64.
_STEP_VALUES = 2**18
# A grid this many times finer than any band is taken for a slip of the unit.
_MOST_ENLARGED = 10


def commonest(sizes: Iterable[float]) -> float:
    """The coarser, in a tie."""
    counts = Counter(sizes)
    return max(counts, key=lambda size: (counts[size], size))


def on_one_grid(parts: Sequence[Source], metres: float | None) -> tuple[list[Source], tuple[str, ...]]:
    """With notes. Parts that do not cover the same ground come back as they are."""
    grids = [grid for part in parts if (grid := part.cube.transform) and _is_north_up(grid)]
    if len(grids) < len(parts):
        if metres:
            raise CtvError(
                f"--resolution needs a north-up map grid of square pixels; {parts[0].name} has none."
            )
        return list(parts), ()
    sizes = [round(grid[0], 9) for grid in grids]
    size, cubes = metres or commonest(sizes), [part.cube for part in parts]
    edges = np.array(
        [
            (c, f, c + a * cube.columns, f + e * cube.rows)
            for cube, (a, _, c, _, e, f) in zip(cubes, grids, strict=True)
        ]
    )
    apart = np.ptp(edges, axis=0).max() >= max(sizes) or len({cube.crs for cube in cubes}) > 1
    if set(sizes) == {size} or apart:
        return list(parts), ()
    model = sizes.index(size if size in sizes else commonest(sizes))
    left, top, right, bottom = edges[model].tolist()
    if not min(sizes) / _MOST_ENLARGED <= size <= min(right - left, top - bottom):
        own = ", ".join(f"{each:g}" for each in sorted(set(sizes)))
        raise CtvError(
            f"--resolution {size:g} does not suit bands with pixels of {own}. Choose one of those."
        )
    rows, columns = (math.ceil(round(length / size, 3)) for length in (top - bottom, right - left))
    grid = grids[model] if size in sizes else (size, 0.0, left, 0.0, -size, top)
    placed = [
        part if own == size else _resampled(part, old, grid, rows, columns)
        for part, own, old in zip(parts, sizes, grids, strict=True)
    ]
    changes = "; ".join(
        f"{count} of {own:g} m {'averaged' if own < size else 'enlarged'}"
        for own, count in sorted(Counter(sizes).items())
        if own != size
    )
    note = f"The bands are put on a grid of {size:g} m ({changes}). --resolution chooses another."
    if max(sizes) > size:
        note += " An enlarged band's noise spans several pixels, and is best removed on its own grid."
    return placed, (note,)


def _is_north_up(grid: Transform) -> bool:
    return grid[0] > 0 and grid[1] == grid[3] == 0 and math.isclose(grid[0], -grid[4], rel_tol=1e-6)


def _taps(start: float, ratio: float, count: int, length: int) -> tuple[Stored, Stored]:
    """For each of `count` new pixels along an axis, the old ones that it may cover and the overlaps."""
    low = (start + ratio * np.arange(count))[:, None]
    index = np.floor(low + 1e-6) + np.arange(math.ceil(ratio) + 1)
    overlap = np.minimum(index + 1, low + ratio) - np.maximum(index, low)
    overlap[(overlap < 1e-6) | (index < 0) | (index >= length)] = 0
    outside = ~overlap.any(1)  # a sliver past the edge takes the edge's value
    overlap[outside, 0] = 1
    return index.clip(0, length - 1).astype(np.intp), overlap


def _resampled(source: Source, old: Transform, new: Transform, rows: int, columns: int) -> Source:
    cube, ratio = source.cube, new[0] / old[0]
    down = _taps((new[5] - old[5]) / old[4], ratio, rows, cube.rows)
    across = _taps((new[2] - old[2]) / old[0], ratio, columns, cube.columns)
    fill = cube.nodata if cube.nodata is not None else np.nan if cube.dtype.kind == "f" else 0

    def averaged(window: Window) -> tuple[Stored, Stored]:
        """The means of the valid values, and where those cover less than half of the pixel."""
        (ys, y_weights), (xs, x_weights) = (
            (index[part], weights[part])
            for (index, weights), part in zip((down, across), window.slices, strict=True)
        )
        top, left = int(ys.min()), int(xs.min())
        covered = Window(top, left, int(ys.max()) + 1 - top, int(xs.max()) + 1 - left)
        values = source.read(covered)
        valid = ~is_missing(values, cube.nodata) & np.isfinite(values)
        if source.mask:
            valid &= ~source.mask(covered)[..., None]

        def total(image: Stored) -> Stored:
            lines = np.einsum("yk,ykxb->yxb", y_weights, image[ys - top])
            summed: Stored = np.einsum("xk,yxkb->yxb", x_weights, lines[:, xs - left])
            return summed

        area = total(valid)
        whole = np.outer(y_weights.sum(1), x_weights.sum(1))[..., None]
        return total(np.where(valid, values, 0)) / np.maximum(area, 1e-12), area < 0.499 * whole

    def strips(window: Window) -> list[Window]:
        part = Cube(window.rows, window.columns, cube.bands, cube.dtype)
        return list(part.strips(int(_STEP_VALUES / max(1, ratio) ** 2)))

    def read(window: Window) -> Stored:
        result = np.empty((window.rows, window.columns, cube.bands), cube.dtype)
        for strip in strips(window):
            means, missing = averaged(strip.shifted(window.row, window.column))
            result[strip.slices] = np.where(missing, fill, means if cube.dtype.kind == "f" else means.round())
        return result

    def mask(window: Window) -> Stored:
        parts = (averaged(strip.shifted(window.row, window.column))[1] for strip in strips(window))
        return np.concatenate([missing.all(2) for missing in parts])

    return replace(
        source,
        cube=replace(cube, rows=rows, columns=columns, transform=new, points=None, rpcs=None),
        read=read,
        mask=mask if source.mask else None,
        geolocation=None,
        lookup=None,
    )
