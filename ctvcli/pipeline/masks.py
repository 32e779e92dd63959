"""--exclude and --repair: what the analyst knows of the values, as their status."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Mask, Statuses, Stored, Values
from ctvcli.core.accounts import as_recorded
from ctvcli.core.status import Status, declare
from ctvcli.errors import CtvError
from ctvcli.formats import subset
from ctvcli.formats.cube import Cube
from ctvcli.formats.place import same_grid
from ctvcli.formats.source import STRIP_VALUES, ReadOptions, Source
from ctvcli.pipeline.tiling import Solved
from ctvcli.window import Window

_REGRID = "Put the mask on the scene's grid, with gdalwarp for example."


@dataclass(frozen=True)
class Masks:
    """Each is set where it is not 0. `repair` may have one band for all, or one row for all."""

    exclude: Source | None = None
    repair: Source | None = None

    @property
    def sources(self) -> list[Source]:
        return [each for each in (self.exclude, self.repair) if each]

    def declared(self, values: Values, window: Window) -> Statuses | None:
        if not self.sources:
            return None
        one_row = self.repair is not None and self.repair.cube.rows == 1
        part = replace(window, row=0, rows=1) if one_row else window
        bad = self.repair.read(part) != 0 if self.repair else None
        return declare(
            np.isnan(values), self.excluded(window) if self.exclude else None, bad, along_track=one_row
        )

    def known_bad(self, source: Source, bands: Mask) -> int:
        """How many values of these bands are to be repaired."""
        strips = source.strips() if self.repair else ()
        return sum(
            int(np.count_nonzero((self.declared(values, part) == Status.KNOWN_BAD) & bands))
            for part, values in strips
        )

    def excluded(self, window: Window) -> Mask:
        assert self.exclude
        return self.exclude.read(window) != 0

    def without_excluded(self, source: Source) -> Source:
        if not self.exclude:
            return source
        return replace(source, read=lambda w: np.where(self.excluded(w), np.float32(np.nan), source.read(w)))

    def excluded_values(self, source: Source, bands: Mask) -> int:
        """How many measured values of these bands are."""
        parts = (
            each for each in source.cube.strips(STRIP_VALUES) if self.exclude and self.excluded(each).any()
        )
        return sum(
            int(np.count_nonzero(~np.isnan(source.read(part)) & self.excluded(part) & bands))
            for part in parts
        )

    def with_excluded(self, solved: Solved, recorded: Source) -> Solved:
        """For a result that was solved `without_excluded`."""

        def read(name: str, inner: Callable[[Window], Stored], window: Window) -> Stored:
            return as_recorded(name, inner(window), recorded.read(window), self.excluded(window))

        def whole(name: str, source: Source) -> Source:
            return replace(source, read=partial(read, name, source.read))

        if not self.exclude:
            return solved
        further = {name: whole(name, source) for name, source in solved.further.items()}
        return replace(solved, noisy=recorded, clean=whole("values", solved.clean), further=further)


def open_exclusion(path: Path, scene: Source, stack: ExitStack) -> Source:
    mask = stack.enter_context(formats.open_cube(path, ReadOptions(flat=True)))
    if mask.cube.bands != 1:
        raise CtvError(
            f"--exclude takes one band, but {path} has {mask.cube.bands}. Pick one with ctv convert --bands."
        )
    return _on_the_grid(mask, path, scene)


def open_repair(path: Path, scene: Source, detector: Source, stack: ExitStack) -> Source:
    """`detector` is the scene in the detector's geometry, whose columns a mask of one row has."""
    mask = stack.enter_context(formats.open_cube(path, ReadOptions(flat=True)))
    columns = {detector.cube.columns, detector.cut[1][1] if detector.cut else 0}
    bands = {scene.cube.bands, scene.picked[1] if scene.picked else 0}
    if mask.cube.bands == 1 and mask.shape[:2] not in (scene.shape[:2], scene.cut and scene.cut[1]):
        mask = _as_one_row(mask, columns, bands)
    if scene.picked and mask.cube.bands == scene.picked[1] > 1:
        mask = subset.select_bands(mask, list(scene.picked[0]))
    if mask.cube.bands not in (1, scene.cube.bands):
        raise CtvError(
            f"The mask {path} has {mask.cube.bands} bands, but {scene.name} has {max(bands)}. --repair takes "
            "the input's shape, or one band for all, or one row for all."
        )
    if mask.cube.rows > 1 or mask.cube.columns not in columns:
        return _on_the_grid(mask, path, scene)
    if detector.cut and mask.cube.columns != detector.cube.columns:
        return subset.crop(mask, replace(detector.cut[0], row=0, rows=1))
    return mask


def _as_one_row(picture: Source, columns: set[int], bands: set[int]) -> Source:
    """A map of bad elements is often a picture of the detector, with the bands down it or across it."""
    height, width, _ = picture.shape
    upright = height in bands and width in columns
    if not upright and not (height in columns and width in bands):
        return picture
    values = picture.read(picture.cube.whole)[..., 0]
    row = np.ascontiguousarray(values.T if upright else values)[None]
    cube = Cube(1, row.shape[1], row.shape[2], row.dtype)
    return Source(cube, lambda window: row[window.slices], files=picture.files)


def _on_the_grid(mask: Source, path: Path, scene: Source) -> Source:
    """The mask may cover the scene as it is read, or the whole file that the scene was cut from."""
    if (cut := scene.cut) and mask.shape[:2] == cut[1] != scene.shape[:2]:
        mask = subset.crop(mask, cut[0])
    if mask.shape[:2] != scene.shape[:2]:
        rows, columns = cut[1] if cut else scene.shape[:2]
        raise CtvError(
            f"The mask {path} has {mask.shape[0]} rows and {mask.shape[1]} columns, but {scene.name} has "
            f"{rows} and {columns}. {_REGRID}"
        )
    if not same_grid(mask.cube, scene.cube):
        raise CtvError(
            f"The mask {path} lies on another grid than {scene.name}; ctv info shows both. {_REGRID}"
        )
    return mask
