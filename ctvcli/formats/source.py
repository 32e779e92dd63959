"""An open cube, read by windows, and the options for reading and writing one."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ctvcli.arrays import Stored, c_ordered, copy_in_blocks
from ctvcli.background import Background
from ctvcli.formats.cube import PER_BAND, Cube, Transform, check_dimensions
from ctvcli.formats.raw import Unpacked
from ctvcli.formats.units import from_band_names
from ctvcli.window import Window

# An order of axes is three letters, slowest first: y rows, x columns, b bands.
AXIS_NAMES = {"y": "rows", "x": "columns", "b": "bands"}
INTERLEAVES = {"bsq": "byx", "bil": "ybx", "bip": "yxb"}

# Values in one strip of a streamed cube: 8 MB of float32, small beside any memory budget.
STRIP_VALUES = 2**21
# Strips are joined for writing up to this size, at which the allocator still reuses a block's memory.
_BLOCK_BYTES = 28 * 2**20

Strips = Iterable[tuple[Window, Stored]]


class Sliceable(Protocol):
    """A stored array that reads only the slices asked of it."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, key: Any, /) -> Stored: ...


@dataclass(frozen=True)
class ReadOptions:
    variable: str | None = None
    axes: str | None = None
    bands: tuple[tuple[int, int | None], ...] | None = None  # ranges from 1, inclusive; None is the last
    window: Window | None = None
    nodata: float | None = None
    ignore_nodata: bool = False
    bad_bands: tuple[tuple[int, int | None], ...] | None = None
    bounds: tuple[float, float, float, float] | None = None  # west, south, east, north
    stack: tuple[Path, ...] = ()  # files whose bands follow those of the first
    flat: bool = False  # one band is expected, so an array of two axes will do
    product: str | None = None  # text in the name of one product, where a folder or an archive holds several
    resolution: float | None = None  # in metres: the grid for bands of several pixel sizes


@dataclass(frozen=True)
class WriteOptions:
    dtype: str | None = None
    interleave: str | None = None
    compress: bool = False
    overwrite: bool = False
    cog: bool = False
    ortho: bool = False
    memory: int | None = None  # bytes that a writer may hold
    threads: int = 1


@dataclass(frozen=True)
class Lookup:
    """A map grid, and for each of its pixels the swath's row and column: from 1, or 0 outside the swath."""

    shape: tuple[int, int]
    transform: Transform
    crs: str | None
    read: Callable[[Window], tuple[Stored, Stored]]


@dataclass(frozen=True)
class Source:
    """`read(window)` gives stored values as a (rows, columns, bands) array, not to be changed.

    Several threads may call it at once.
    """

    cube: Cube
    read: Callable[[Window], Stored]
    format: str = ""
    files: tuple[Path, ...] = ()
    dataset: str | None = None
    notes: tuple[str, ...] = ()
    resident_bytes: int = 0  # what reading holds in memory, whatever the window
    resident_cause: str | None = None
    mask: Callable[[Window], Stored] | None = None  # True at the pixels that a mask or an alpha band hides
    geolocation: Callable[[Window], tuple[Stored, Stored]] | None = None  # a swath's latitude and longitude
    lookup: Lookup | None = None
    cut: tuple[Window, tuple[int, int]] | None = (
        None  # the window that this is, and the file's rows and columns
    )
    picked: tuple[tuple[int, ...], int] | None = None  # the bands that this is, and how many the file has
    noticed: Callable[[], tuple[str, ...]] = tuple  # further notes, on the values that have been read so far

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.cube.shape

    @property
    def name(self) -> str:
        return str(self.files[0]) if self.files else "the cube"

    def with_metadata(self, **fields: Any) -> "Source":
        return replace(self, cube=replace(self.cube, **fields))

    def in_memory(self, each: Callable[[Callable[[Window], None], list[Window]], object]) -> "Source":
        """`each` calls a function on every one of some windows, perhaps in threads."""
        if self.resident_bytes:  # what must be unpacked is best unpacked once
            values = self.read(self.cube.whole)
        else:
            values = np.empty(self.shape, self.cube.dtype)
            each(
                lambda window: np.copyto(values[window.slices], self.read(window)),
                list(self.cube.strips(STRIP_VALUES // 2)),
            )
        return replace(self, read=lambda window: values[window.slices])

    def strips(self) -> Iterator[tuple[Window, Stored]]:
        for window in self.cube.strips(STRIP_VALUES):
            yield window, self.read(window)


def spell_axes(axes: str) -> str:
    return ",".join(AXIS_NAMES[axis] for axis in axes)


def stored_key(window: Window, axes: str) -> tuple[slice, ...]:
    """The index of a window in an array stored with these axes."""
    slices = dict(zip("yxb", (*window.slices, slice(None)), strict=True))
    return tuple(slices[axis] for axis in axes)


def stored_shape(cube: Cube, axes: str) -> tuple[int, ...]:
    return tuple(cube.shape["yxb".index(axis)] for axis in axes)


def store(target: Any, axes: str, strips: Strips, options: WriteOptions | None = None) -> None:
    """Write strips into an array stored with these axes. With threads, writing overlaps making them."""
    order, options = ["yxb".index(axis) for axis in axes], options or WriteOptions()
    if isinstance(target, np.ndarray):
        for window, values in strips:
            copy_in_blocks(target[stored_key(window, axes)], values.transpose(order))
        return
    blocks: Strips = ((window, c_ordered(values.transpose(order))) for window, values in strips)
    if axes == "byx" and options.memory:
        blocks = _in_tall_blocks(strips, target.shape[1], min(_BLOCK_BYTES, options.memory // 8))
    with Background(options.threads > 1) as background:
        for window, block in blocks:
            background.do(partial(target.__setitem__, stored_key(window, axes), block))


def _in_tall_blocks(strips: Strips, rows: int, size: int) -> Strips:
    """Equal strips, joined as (bands, rows, columns) blocks of about `size` bytes. Each band's part of a
    block is one write, and a disk takes long writes much faster."""
    block, first = None, 0
    for window, values in strips:
        if block is None:
            first, height = window.row, min(rows - window.row, window.rows * max(1, size // values.nbytes))
            block = np.empty((values.shape[2], height, window.columns), values.dtype)
        stop = window.row + window.rows - first
        copy_in_blocks(block[:, window.row - first : stop], values.transpose(2, 0, 1))
        if stop == block.shape[1]:
            yield replace(window, row=first, rows=stop), block
            block = None


def array_source(name: object, array: Sliceable, axes: str, metadata: Mapping[str, Any]) -> Source:
    """A source on a stored array; two axes ("yx" or "xy") make one band.

    A per-band list of the wrong length is left out, with a note.
    """
    full_axes = axes.ljust(3, "b")
    order = [full_axes.index(axis) for axis in "yxb"]
    rows, columns, bands = ((*array.shape, 1)[position] for position in order)
    check_dimensions(name, (rows, columns, bands), array.dtype)
    dtype = np.dtype(np.uint8) if array.dtype.kind == "b" else array.dtype.newbyteorder("=")
    fields = {key: value for key, value in metadata.items() if value is not None}
    fields = from_band_names(fields.get("band_names")) | fields
    notes = tuple(
        f"The list of {key.replace('_', ' ')} has {len(fields.pop(key))} entries for {bands} bands, "
        "so it is left out."
        for key in PER_BAND
        if key in fields and len(fields[key]) != bands
    )

    stored, resident, cause = array, 0, None
    chunks = getattr(array, "chunks", None) if getattr(array, "compression", None) else None
    if chunks:
        # A chunk is unpacked whole, even one that is larger than its array.
        whole = getattr(array, "chunk_values", math.prod(chunks))
        resident = (
            3 * max(whole, math.prod(map(min, chunks[:-1], array.shape)) * array.shape[-1]) * dtype.itemsize
        )
        cause = f"each of its chunks, of {' x '.join(map(str, chunks))} values, must be unpacked whole"
        if len(chunks) == 3 and min(rows, chunks[order[0]]) * columns * bands > 2 * STRIP_VALUES:
            stored = Unpacked(array, chunks)

    def read(window: Window) -> Stored:
        return c_ordered(np.atleast_3d(stored[stored_key(window, axes)]).transpose(order), dtype)

    return Source(
        Cube(rows, columns, bands, dtype, **fields),
        read,
        notes=notes,
        resident_bytes=resident,
        resident_cause=cause,
    )
