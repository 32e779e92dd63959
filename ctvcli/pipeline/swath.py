"""--lookup: takes a cube from its map grid back to the detector's geometry, and puts the result there again.

Pixels are copied, never interpolated. A row of the map may cut across the swath at any angle, so each cube in
the detector's geometry waits in a temporary file, where any pixel can be reached.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ctvcli.arrays import Counts, Indices, Mask, Stored, Values
from ctvcli.core.accounts import as_recorded
from ctvcli.core.status import FILLED
from ctvcli.core.task import Settings
from ctvcli.formats.cube import Cube
from ctvcli.formats.raw import scratch_file
from ctvcli.formats.source import STRIP_VALUES, Source
from ctvcli.pipeline.findings import Denoised
from ctvcli.pipeline.lookup import CELLS_AT_ONCE, Table
from ctvcli.pipeline.memory import streaming_bytes
from ctvcli.pipeline.tiling import Solved
from ctvcli.window import Window

# The map is worked through in parts of this many values, or of one row. Each is held in about six forms.
_PART_VALUES, _BYTES_PER_VALUE = STRIP_VALUES // 4, 24
# A cell's pair as it is decoded, and the indices that sort it.
_BYTES_PER_CELL = 96
# Which cell a pixel is taken from: the higher wins.
_NO_CELL, _EMPTY_CELL, _FILLED_CELL, _OWN_CELL = range(4)
# Stripes are found from neighbouring pixels, which a grid coarser than the detector skips. Where it skips the
# next line of over this share of the pixels, bridging gains up to 8 dB on stripes, and costs up to 2 without.
_SPARSE = 0.5


class _Spool:
    """Spectra in a temporary file, by the number of their pixel. Mapping it would count as memory."""

    def __init__(self, cube: Cube, dtype: DTypeLike, folder: Path) -> None:
        self.cube, self.dtype = cube, np.dtype(dtype)
        self._size, self._turns = cube.bands * self.dtype.itemsize, Lock()
        self._file = scratch_file(self, folder)
        self._file.truncate(cube.size * self.dtype.itemsize)

    @classmethod
    def of(cls, source: Source, dtype: DTypeLike, folder: Path) -> "_Spool":
        spool = cls(source.cube, dtype, folder)
        for window, values in source.strips():
            spool.put(spool.pixels(window), values.reshape(-1, source.cube.bands))
        return spool

    def pixels(self, window: Window) -> Indices:
        rows, columns = np.ogrid[window.slices]
        return np.ravel(rows * self.cube.columns + columns)

    def put(self, pixels: Indices, spectra: Stored) -> None:
        data = np.ascontiguousarray(spectra, self.dtype).reshape(-1).view(np.uint8).data
        with self._turns:
            for offset, start, stop in self._runs(pixels):
                self._file.seek(offset)
                self._file.write(data[start:stop])
            self._file.flush()

    def get(self, pixels: Indices) -> Stored:
        spectra = np.empty((len(pixels), self.cube.bands), self.dtype)
        data = spectra.reshape(-1).view(np.uint8).data
        file: Any = self._file
        with self._turns:
            for offset, start, stop in self._runs(pixels):
                file.seek(offset)
                file.readinto(data[start:stop])
        return spectra

    def _runs(self, pixels: Indices) -> Iterator[list[int]]:
        """For each run of consecutive pixels, in bytes: its place in the file, and its span in memory."""
        starts = np.flatnonzero(np.diff(pixels, prepend=-2) != 1)
        stops = np.append(starts, len(pixels))[1:]
        yield from (np.column_stack([pixels[starts], starts, stops]) * self._size).tolist()


@dataclass(frozen=True)
class Swath:
    source: Source  # in the detector's geometry, where a pixel that lands in no cell is NaN, or bridged
    mapped: Source  # what it was made from
    table: Table
    folder: Path
    spool: _Spool
    origins: Stored  # for each pixel, the kind of cell that it was taken from
    missing: Counts  # on the map, by band

    def placed(self, solved: Solved, inpaint: bool = False) -> Solved:
        """The result on the map grid. Its sensor and findings stay those of the swath."""

        def whole(name: str, source: Source) -> Source:
            spool = _Spool.of(source, np.uint8 if name == "flags" else np.float32, self.folder)
            return replace(self.mapped, read=partial(self._read, name, spool, inpaint))

        further = {name: whole(name, source) for name, source in solved.further.items()}
        clean = whole("values", solved.clean).with_metadata(good_bands=solved.clean.cube.good_bands)
        return replace(solved, noisy=self.mapped, clean=clean, further=further)

    def restated(self, summary: Denoised, bands: Mask, excluded: int) -> Denoised:
        """With the map's size and shares. `bands` were cleaned, and a mask hid `excluded` of their values."""
        cube = self.mapped.cube
        counted = bands if bands.any() else ~bands
        values = cube.rows * cube.columns * int(counted.sum())
        findings = tuple(replace(each, window=self._on_map(each.window)) for each in summary.verdict.findings)
        return replace(
            summary,
            verdict=replace(summary.verdict, findings=findings),
            rows=cube.rows,
            columns=cube.columns,
            missing_share=(int(self.missing[counted].sum()) - excluded) / values,
            excluded_share=excluded / values,
        )

    def _on_map(self, window: tuple[int, int, int, int]) -> tuple[int, int, int, int]:
        """The rectangle around the cells that hold those pixels. Both are in the order of --window."""
        (sample, line, samples, lines), whole, found = window, self.mapped.cube.whole, []
        for part in _parts(whole, 2):
            cells = self.table.cells(part)
            y, x = np.divmod(cells.pixels, self.table.extent.columns)
            held = (y >= line) & (y < line + lines) & (x >= sample) & (x < sample + samples)
            if held.any():
                rows, columns = (each[held] for each in np.nonzero(cells.inside))
                found.append(Window.holding(rows, columns).shifted(part.row, part.column))
        return (Window.around(found) if found else whole).as_option

    def _read(self, name: str, spool: _Spool, inpaint: bool, window: Window) -> Stored:
        result = np.empty((window.rows, window.columns, spool.cube.bands), spool.dtype)
        for part in _parts(window, spool.cube.bands):
            recorded, cells = self.mapped.read(part), self.table.cells(part)
            target = result[part.within(window).slices]
            target[...] = as_recorded(name, target, recorded, np.ones((1, 1, 1), bool))
            pixels, back = np.unique(cells.pixels, return_inverse=True)
            seen = _spectra(self.spool, self.origins, pixels)[back]
            target[cells.inside] = _in_cells(
                name, spool.get(pixels)[back], recorded[cells.inside], seen, inpaint
            )
        return result


def outline(table: Table, scene: Source) -> Source:
    """The swath as tiles are planned for it: its size, and the memory that goes with it. It is not read."""
    cube, extent = scene.cube, table.extent
    swath = Source(
        replace(
            cube, rows=extent.rows, columns=extent.columns, transform=None, crs=None, points=None, rpcs=None
        ),
        scene.read,
        scene.format,
        scene.files,
        resident_cause=scene.resident_cause,
    )
    part = next(_parts(cube.whole, cube.bands))
    working = part.rows * part.columns * (_BYTES_PER_VALUE * cube.bands + _BYTES_PER_CELL)
    wider = max(0, streaming_bytes(scene) - streaming_bytes(swath))
    held = scene.resident_bytes + table.source.resident_bytes + extent.rows * extent.columns
    return replace(swath, resident_bytes=held + working + wider)


def scratch_bytes(table: Table, bands: int, settings: Settings) -> int:
    """The disk that the swath and its results take, until the outputs are written."""
    return table.extent.rows * table.extent.columns * bands * (8 + settings.flags + 4 * settings.uncertainty)


def unplace(table: Table, mapped: Source, folder: Path) -> Swath:
    """Read a `measured` source once. A pixel is taken from its own cell, or else from one filled from it."""
    swath, bands = outline(table, mapped), mapped.cube.bands
    spool = _Spool(swath.cube, np.float32, folder)
    origins = np.full(swath.cube.rows * swath.cube.columns, _NO_CELL, np.uint8)
    missing, outside, repeats, unlike = np.zeros(bands, np.int64), 0, 0, 0
    for part in _parts(mapped.cube.whole, bands):
        values, cells = mapped.read(part), table.cells(part)
        absent = np.isnan(values)
        missing += absent.sum((0, 1))
        held = np.asarray(~absent.all(2))
        outside += int(np.count_nonzero(held & ~cells.inside))
        useful = held[cells.inside]
        empty = cells.pixels[~useful]
        origins[empty] = np.maximum(origins[empty], _EMPTY_CELL)
        spectra, pixels = values[held & cells.inside], cells.pixels[useful]
        ranks = np.where(cells.own[useful], _OWN_CELL, _FILLED_CELL)
        order = np.lexsort((-ranks, pixels))
        distinct, first, back = np.unique(pixels[order], return_index=True, return_inverse=True)
        best, before = order[first], origins[distinct]

        # A cell that repeats a pixel is compared with the one met before it, to see if the table fits.
        known, again = spectra[best], before > _EMPTY_CELL
        known[again] = spool.get(distinct[again])
        repeats += len(pixels) - int(np.count_nonzero(~again))
        unlike += int(np.count_nonzero(_differ(spectra[order], known[back]).any(1)))

        better = ranks[best] > before
        spool.put(distinct[better], spectra[best[better]])
        origins[distinct[better]] = ranks[best[better]]
    taken, alone = _coverage(origins.reshape(swath.shape[:2]))
    sparse = alone > _SPARSE * taken

    def read(window: Window) -> Values:
        values = np.empty((window.rows, window.columns, bands), np.float32)
        for part in _parts(window, bands):
            pixels = spool.pixels(part)
            spectra = _spectra(
                spool, origins, _bridged(pixels, origins, swath.cube.columns) if sparse else pixels
            )
            values[part.within(window).slices] = spectra.reshape(part.rows, part.columns, bands)
        return values

    notes = mapped.notes + _notes(table, taken, sparse, outside, repeats, unlike)
    source = replace(swath, read=read, notes=notes, noticed=mapped.noticed)
    return Swath(source, mapped, table, folder, spool, origins, missing)


def _parts(window: Window, bands: int) -> Iterator[Window]:
    step = max(1, min(_PART_VALUES // bands, CELLS_AT_ONCE) // window.columns)
    for row in range(0, window.rows, step):
        yield Window(window.row + row, window.column, min(step, window.rows - row), window.columns)


def _coverage(origins: Stored) -> tuple[int, int]:
    """How many pixels have values, and how many of those are followed by a line that lands in no cell."""
    taken = alone = 0
    for part in _parts(Window(0, 0, *origins.shape), 1):
        held, following = origins[part.slices] > _EMPTY_CELL, origins[part.shifted(1, 0).slices] == _NO_CELL
        taken += int(np.count_nonzero(held))
        alone += int(np.count_nonzero(held[: len(following)] & following))
    return taken, alone


def _bridged(pixels: Indices, origins: Stored, samples: int) -> Indices:
    """In place of a pixel that lands in no cell, the same sample a line before or after: it has the same
    stripe. What becomes of such a stand-in is never written."""
    result = pixels
    for other in (pixels + samples, pixels - samples):
        usable = (other >= 0) & (other < origins.size) & (origins.take(other, mode="clip") > _EMPTY_CELL)
        result = np.where(usable & (origins[pixels] == _NO_CELL), other, result)
    return result


def _spectra(spool: _Spool, origins: Stored, pixels: Indices) -> Values:
    spectra = spool.get(pixels)
    spectra[origins[pixels] <= _EMPTY_CELL] = np.nan
    return spectra


def _differ(one: Values, other: Values) -> Mask:
    """Where both have a value, and not the same."""
    return (one < other) | (one > other)


def _in_cells(name: str, result: Stored, recorded: Values, seen: Values, inpaint: bool) -> Stored:
    """One of a result's cubes, for cells that hold `recorded` and whose pixels were cleaned from `seen`."""
    absent, unseen = np.isnan(recorded), np.isnan(seen)
    if name == "values":
        # A cell that is no copy of its pixel, as after a correction on the map, keeps its difference.
        own = _differ(recorded, seen)
        before, after = seen[own], result[own]
        result[own] = recorded[own] + np.subtract(after, before, np.zeros_like(after), where=after != before)
    elif name == "flags" and inpaint:
        result[absent & ~unseen] = FILLED
    return as_recorded(name, result, recorded, ~absent & unseen if inpaint else absent != unseen)


def _notes(
    table: Table, taken: int, sparse: bool, outside: int, repeats: int, unlike: int
) -> tuple[str, ...]:
    extent, name = table.extent, table.source.name
    pixels = extent.rows * extent.columns
    notes = [
        f"It was cleaned as a swath of {extent.rows:,} lines and {extent.columns:,} samples, of which "
        f"{taken / pixels:.0%} have values. The rows and columns that are named here and in a report are the "
        f"swath's, and begin at the table's line {extent.row + 1} and sample {extent.column + 1}."
    ]
    if sparse:
        notes.append(
            "The map's grid skips many of the detector's pixels, so neighbours along the track stood in "
            "for them. If you have the cube from before it was mapped, that can be cleaned better."
        )
    if outside:
        notes.append(
            f"Cells with values outside the swath of {name} are written as recorded: {outside:,} of them."
        )
    if unlike:
        notes.append(
            f"Of {repeats:,} cells that repeat a pixel, {unlike:,} differ from it, and keep their "
            f"difference. If the cube was not changed on its map grid, {name} may be another cube's table."
        )
    return tuple(notes)
