"""Cuts a scene into overlapping tiles that fit the memory budget."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from ctvcli.core.methods import Method
from ctvcli.core.parallel import Workers, slab_values, start_workers
from ctvcli.formats.cube import Cube
from ctvcli.formats.source import Source
from ctvcli.pipeline.limits import MB
from ctvcli.pipeline.memory import Budget, streaming_bytes
from ctvcli.window import Window

# Wide enough for the blend to hide the few pixels that a tile's edge spoils.
OVERLAP = 16
# Smaller tiles are mostly overlap, and have too few pixels to learn spectra from.
_LEAST_SIDE, _LEAST_PIXELS_PER_BAND = 64, 10
# Every method holds some bands x bands matrices of float64, and a thread some slabs and BLAS's buffer.
_MATRICES, _SLABS_PER_THREAD, _BLAS_BUFFER = 14, 10, 6 * MB
# On its way to a worker and back, a tile is held with its results, and each of them once more as bytes.
_COPIES_IN_TRANSIT = 7
# While a tile is solved, the last one's results are saved, and then the next is read: for each value, either.
_BYTES_BETWEEN_TILES = 9
# The summary counts in a map of the scene; and the survey keeps patterns and repeats for each line of a band.
_BYTES_PER_PIXEL, _BYTES_PER_LINE = 5, 12


@dataclass(frozen=True)
class Plan:
    tiles: tuple[Window, ...]
    threads: int
    pixels: int  # the most that this process can solve at once
    budget: Budget
    worker_ram: int | None = None
    overlapped: bool = True  # there is room to save and read tiles while another is solved
    unused: int = 0  # bytes of the budget that no tile needs

    @property
    def area(self) -> int:
        """Pixels, with those that tiles share counted for each."""
        return sum(tile.rows * tile.columns for tile in self.tiles)

    def workers(self, most: int | None = None) -> AbstractContextManager[Workers]:
        return start_workers(min(self.threads, most or self.threads))

    def held(self, cube: Cube) -> int:
        """Bytes in use while the outputs are written: a single tile's input and results."""
        return 13 * cube.size * (len(self.tiles) == 1)


def plan(
    source: Source,
    method: Method,
    budget: Budget,
    threads: int | None,
    worker_ram: int | None = None,
) -> Plan:
    """`worker_ram` is what a tile may take if it is solved elsewhere. This process then only passes it on."""
    cube = source.cube
    per_pixel = math.ceil(4 * method.copies * cube.bands + method.bytes_per_pixel)
    per_thread = _SLABS_PER_THREAD * 4 * min(cube.size, slab_values(cube.size, cube.bands)) + _BLAS_BUFFER
    fixed = _MATRICES * 8 * cube.bands**2 + _BYTES_PER_PIXEL * cube.rows * cube.columns
    lines = _BYTES_PER_LINE * (cube.rows + cube.columns) * cube.bands
    least = min(cube.rows * cube.columns, max(_LEAST_SIDE**2, _LEAST_PIXELS_PER_BAND * cube.bands))
    scene = cube.rows * cube.columns
    most = min(scene, method.most_pixels or scene)

    def fitting(within: Budget, reader: Source, streaming: int) -> tuple[int, int]:
        """The most pixels in a tile, and the bytes that there are for it."""
        alone = fixed + lines + per_pixel * scene <= within.spare(reader) - within.thread_reserve(per_thread)
        each = per_pixel + (0 if alone or least == scene else _BYTES_BETWEEN_TILES * cube.bands)
        # The least budget is a promise of the first release. It must never rise, so whatever later
        # releases hold comes out of the room for tiles.
        room = within.room(fixed + max(per_pixel * least, streaming), per_thread, reader) - fixed
        return max(least, min((room - lines) // each, most)), room

    held, room = fitting(budget, source, streaming_bytes(source))
    pixels = held
    if worker_ram:
        worker = Budget(worker_ram, "The memory that a worker has for a task ({} of it)")
        there, _ = fitting(worker, replace(source, resident_bytes=0), 0)
        here = held if budget.chosen else room // (4 * _COPIES_IN_TRANSIT * cube.bands)
        pixels = max(least, min(there, here))
    grid = tile_grid(cube.rows, cube.columns, pixels)
    left = room - lines - (per_pixel + _BYTES_BETWEEN_TILES * cube.bands) * held
    count = budget.threads(threads, per_thread)
    return Plan(grid, count, held, budget, worker_ram, overlapped=left >= 0, unused=max(0, left))


def tile_grid(rows: int, columns: int, pixels: int) -> tuple[Window, ...]:
    """The grid of equal tiles, none over `pixels`, that solves the least area twice."""
    grids = []
    for across in range(1, math.ceil(columns / OVERLAP) + 1):
        width = _length(columns, across)
        tallest = pixels // width
        if tallest >= rows or tallest > 2 * OVERLAP:
            down = 1 if tallest >= rows else math.ceil((rows - OVERLAP) / (tallest - OVERLAP))
            grids.append((down * _length(rows, down) * across * width, down, across))
        if tallest >= rows or (grids and 4 * width < tallest):
            break
    _, down, across = min(grids)
    height, width = _length(rows, down), _length(columns, across)
    return tuple(
        Window(
            i * (rows - height) // max(1, down - 1),
            j * (columns - width) // max(1, across - 1),
            height,
            width,
        )
        for i in range(down)
        for j in range(across)
    )


def _length(total: int, count: int) -> int:
    return math.ceil((total + (count - 1) * OVERLAP) / count)
