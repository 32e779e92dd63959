"""The table of --lookup: for each cell of a map grid, the detector's pixel that it came from.

Its two bands are sample and line, counted from 1. A negative pair marks a cell that was filled from its
nearest pixel, and 0 is outside the swath.
"""

import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Indices, Mask
from ctvcli.errors import CtvError, VariableError
from ctvcli.formats.cube import MAX_SIDE
from ctvcli.formats.place import same_grid
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.stack import stacked
from ctvcli.window import Window

# Cells of the table that are decoded at once, each to some tens of bytes.
CELLS_AT_ONCE = 2**16

# Where NEON's radiance files keep their table, as (rows, columns, 2).
_NEON = ReadOptions(variable="GLT_Data", axes="yxb")
# AVIRIS-3 and EMIT keep the samples and the lines as two arrays in their level 1B files.
_PAIRS = (
    ("geolocation_lookup_table/sample", "geolocation_lookup_table/line"),
    ("location/glt_x", "location/glt_y"),
)
# Some tables have this in both bands outside the swath, whether or not they declare it.
_USUAL_FILL = -9999
# The widest pushbrooms have some tens of thousands of samples.
_MOST_SAMPLES = 100_000
# A grid four times coarser than the detector has this many pixels to a cell, and skips nearly all of them.
_MOST_PIXELS_PER_CELL = 16
_NAME = re.compile(r".*[_.]glt(\.(hdr|img|bin|dat|tiff?))?", re.IGNORECASE)
# A folder may hold the tables of a whole campaign. Only those with the likest names are opened.
_MOST_TRIED = 4
_LAYOUT = "A lookup table holds each cell's sample and line, counted from 1, and 0 outside the swath."


@dataclass(frozen=True)
class Cells:
    """Those of a window that lie in the swath, in the order in which `inside` picks them."""

    inside: Mask
    pixels: Indices  # line * samples + sample, within the table's `extent`
    own: Mask  # False where the cell was filled from its nearest pixel


@dataclass(frozen=True)
class Table:
    source: Source  # on the scene's grid
    extent: Window  # the lines and samples that it points to

    @property
    def files(self) -> tuple[Path, ...]:
        return self.source.files

    def cells(self, window: Window) -> Cells:
        inside, lines, samples, own = _decode(self.source, window)
        pixels = (lines - self.extent.row) * self.extent.columns + samples - self.extent.column
        return Cells(inside, pixels, own)


def open_lookup(path: Path, scene: Source, stack: ExitStack) -> Table:
    """The table may cover the scene as it is read, or the whole file that the scene was cut from."""
    table, cut = _open(path, stack), scene.cut
    if table.cube.bands != 2:
        raise CtvError(
            f"--lookup takes 2 bands, sample and line, but {path} has {table.cube.bands}. Give the flight "
            "line's *_glt file, or pick two bands with ctv convert --bands."
        )
    if table.shape[:2] not in _sizes(scene):
        rows, columns = _sizes(scene)[-1]
        raise CtvError(
            f"The lookup table {path} has {table.shape[0]} rows and {table.shape[1]} columns, but "
            f"{scene.name} has {rows} and {columns}. Give the table that put this cube on its map grid. A "
            "cube that is still in the detector's geometry needs none."
        )
    first, second = (name.lower() for name in table.cube.band_names or ("", ""))
    if "line" in first and "sample" in second and "sample" not in first:
        table = formats.subset.select_bands(table, [1, 0])
    part = formats.subset.crop(table, cut[0]) if cut and table.shape[:2] != scene.shape[:2] else table
    if not same_grid(part.cube, scene.cube):
        raise CtvError(
            f"The lookup table {path} lies on another grid than {scene.name}; ctv info shows both. Give the "
            "table that put this cube on its map grid."
        )
    extent, cells = _extent(table)
    if not cells:
        raise CtvError(f"No cell of the lookup table {path} lies in the swath. {_LAYOUT}")
    if extent.rows * extent.columns > _MOST_PIXELS_PER_CELL * cells:
        raise CtvError(
            f"The lookup table {path} points outside any plausible swath: it spans {extent.rows:,} lines of "
            f"{extent.columns:,} samples with only {cells:,} cells. It may be damaged, or its grid far "
            f"coarser than the detector's. {_LAYOUT}"
        )
    if part is not table:
        extent, cells = _extent(part)
        if not cells:
            raise CtvError(
                f"By the lookup table {path}, the chosen part of {scene.name} lies outside the swath. Choose "
                "another with --window or --bounds."
            )
    return Table(part, extent)


def note_on_lookup(scene: Source) -> tuple[str, ...]:
    """If a table lies beside the scene, and is not known to be of another size."""
    if not scene.files or _NAME.fullmatch(scene.files[0].name):
        return ()
    own, beside = scene.files[0], []
    with suppress(OSError):
        beside = sorted(path for path in own.parent.iterdir() if _NAME.fullmatch(path.name))
    beside.sort(key=lambda path: -SequenceMatcher(None, path.stem, own.stem).ratio())
    for path in beside[:_MOST_TRIED]:
        with suppress(CtvError), formats.open_cube(path, ReadOptions()) as table:
            if table.shape[:2] not in _sizes(scene):
                continue
        return (
            f"{path.name} lies beside the input. If it is this cube's lookup table, add --lookup {path} to "
            "clean it in the detector's geometry, where stripes are straight.",
        )
    return ()


def _sizes(scene: Source) -> list[tuple[int, int]]:
    return [scene.shape[:2], *([scene.cut[1]] if scene.cut else [])]


def _open(path: Path, stack: ExitStack) -> Source:
    if formats.input_format(path).name != "HDF5":
        return stack.enter_context(formats.open_cube(path, ReadOptions()))
    with suppress(VariableError):
        return stack.enter_context(formats.open_cube(path, _NEON))
    for names in _PAIRS:
        with suppress(VariableError):
            return stacked(
                [stack.enter_context(formats.open_cube(path, ReadOptions(name))) for name in names]
            )
    table = stack.enter_context(formats.open_cube(path, ReadOptions()))
    if table.cube.bands != 2 and table.cube.columns == 2:  # nothing in the file gave the order of its axes
        return stack.enter_context(formats.open_cube(path, ReadOptions(axes="yxb")))
    return table


def _decode(table: Source, window: Window) -> tuple[Mask, Indices, Indices, Mask]:
    """Which cells are in the swath, and of those the line and sample from 0, and whether it is their own."""
    pairs = table.read(window).astype(np.float64)
    outside = ((pairs == 0) | np.isnan(pairs)).any(2)
    for fill in {_USUAL_FILL, table.cube.nodata or _USUAL_FILL}:
        outside |= (pairs == fill).all(2)  # in one band alone it is a line like any other
    pairs = pairs[~outside]
    if (broken := pairs[pairs != np.rint(pairs)]).size:
        raise CtvError(
            f"The lookup table {table.name} holds {broken[0]:.10g}, which is not a whole number. {_LAYOUT}"
        )
    sizes = np.abs(pairs)
    for what, reached, most in zip(("sample", "line"), sizes.T, (_MOST_SAMPLES, MAX_SIDE), strict=True):
        if reached.max(initial=0) > most:
            raise CtvError(
                f"The lookup table {table.name} points outside any plausible swath: to {what} "
                f"{reached.max():,.0f}, where the limit is {most:,}. {_LAYOUT}"
            )
    samples, lines = sizes.astype(np.intp).T - 1
    return ~outside, lines, samples, np.asarray((pairs > 0).all(1))


def _extent(table: Source) -> tuple[Window, int]:
    """The least window of the swath that holds every pixel pointed to, and how many cells point to one."""

    def corners() -> Iterator[tuple[int, ...]]:
        for window in table.cube.strips(2 * CELLS_AT_ONCE):
            _, lines, samples, _ = _decode(table, window)
            if lines.size:
                yield lines.min(), samples.min(), lines.max(), samples.max(), lines.size

    if not (found := np.array(list(corners()))).size:
        return Window(0, 0, 0, 0), 0
    first, last = found[:, :2].min(0), found[:, 2:4].max(0)
    return Window(*first.tolist(), *(last - first + 1).tolist()), int(found[:, 4].sum())
