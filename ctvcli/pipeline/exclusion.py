"""--exclude: pixels that take no part, and are written as recorded."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Mask, Stored
from ctvcli.core.accounts import as_recorded
from ctvcli.errors import CtvError
from ctvcli.formats.place import same_grid
from ctvcli.formats.source import STRIP_VALUES, ReadOptions, Source
from ctvcli.pipeline.tiling import Solved
from ctvcli.window import Window


@dataclass(frozen=True)
class Exclusion:
    mask: Source

    def where(self, window: Window) -> Mask:
        return self.mask.read(window) != 0

    def without(self, source: Source) -> Source:
        return replace(
            source, read=lambda part: np.where(self.where(part), np.float32(np.nan), source.read(part))
        )

    def values(self, source: Source, bands: Mask) -> int:
        """How many measured values of these bands it hides."""
        parts = (part for part in source.cube.strips(STRIP_VALUES) if self.where(part).any())
        return sum(
            int(np.count_nonzero(~np.isnan(source.read(part)) & self.where(part) & bands)) for part in parts
        )

    def restored(self, solved: Solved, recorded: Source) -> Solved:
        def read(name: str, inner: Callable[[Window], Stored], window: Window) -> Stored:
            return as_recorded(name, inner(window), recorded.read(window), self.where(window))

        def whole(name: str, source: Source) -> Source:
            return replace(source, read=partial(read, name, source.read))

        further = {name: whole(name, source) for name, source in solved.further.items()}
        return replace(solved, noisy=recorded, clean=whole("values", solved.clean), further=further)


def open_exclusion(path: Path, scene: Source, stack: ExitStack) -> Exclusion:
    """The mask may cover the scene as it is read, or the whole file that the scene was cut from."""
    mask, cut = stack.enter_context(formats.open_cube(path, ReadOptions(flat=True))), scene.cut
    if mask.cube.bands != 1:
        raise CtvError(
            f"--exclude takes one band, but {path} has {mask.cube.bands}. Pick one with ctv convert --bands."
        )
    if cut and mask.shape[:2] == cut[1] != scene.shape[:2]:
        mask = formats.subset.crop(mask, cut[0])
    if mask.shape[:2] != scene.shape[:2]:
        rows, columns = cut[1] if cut else scene.shape[:2]
        raise CtvError(
            f"The mask {path} has {mask.shape[0]} rows and {mask.shape[1]} columns, but {scene.name} has "
            f"{rows} and {columns}. Put the mask on the scene's grid, with gdalwarp for example."
        )
    if not same_grid(mask.cube, scene.cube):
        raise CtvError(
            f"The mask {path} lies on another grid than {scene.name}; ctv info shows both. Put the mask on "
            "the scene's grid, with gdalwarp for example."
        )
    return Exclusion(mask)
