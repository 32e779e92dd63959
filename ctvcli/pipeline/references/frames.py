"""A reference file, opened and checked against a scene."""

import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Floats, Stored
from ctvcli.errors import CtvError
from ctvcli.formats import subset
from ctvcli.formats.cube import Cube
from ctvcli.formats.source import STRIP_VALUES, ReadOptions, Source
from ctvcli.formats.values import read_floats
from ctvcli.pipeline.memory import Budget, streaming_bytes
from ctvcli.pipeline.references.shutter import open_lines
from ctvcli.window import Window
from ctvcli.wording import count

# Two lists of wavelengths are of the same bands if they agree to half a band's spacing, or to rounding: nm.
_ROUNDING = 1
# A pixel's brightness is this quantile of its bands, which neither spikes nor unlit bands move.
_BRIGHT = 0.75


@dataclass(frozen=True)
class Frames:
    option: str
    path: Path
    source: Source  # all of the file's columns and bands
    scene: Cube
    corner: tuple[int, int]  # the scene's first row and column in it
    bands: list[int]  # the scene's, in it

    @property
    def name(self) -> str:
        return f"{self.option} {self.path}"

    @property
    def columns(self) -> slice:
        return slice(self.corner[1], self.corner[1] + self.scene.columns)

    def strips(self) -> Iterator[tuple[slice, Floats]]:
        for window in self.source.cube.strips(STRIP_VALUES // 2):
            yield window.slices[0], self._read(window)

    def under(self, window: Window) -> Floats:
        """What a frame camera's reference holds for a window of the scene."""
        return self.as_scene(self._read(window.shifted(*self.corner)))

    def as_scene(self, values: Floats) -> Floats:
        """The scene's bands, in its stored units. A file that declares none is stored as the scene is."""
        cube, values = self.source.cube, values[..., self.bands]
        own, wanted = np.array(units(cube))[:, self.bands], units(self.scene)
        if not (cube.scales or cube.offsets) or np.array_equal(own, wanted):
            return values
        return (values * own[0] + own[1] - wanted[1]) / wanted[0]

    def physical(self, values: Floats) -> Floats:
        cube = self.source.cube
        scale, offset = units(cube) if cube.scales or cube.offsets else np.mean(units(self.scene), 1)
        return values * scale + offset

    def brightness(self) -> Floats:
        """(lines, columns), in physical units; NaN where nothing was measured."""
        result = np.empty(self.source.shape[:2])
        for rows, values in self.strips():
            rank = (_BRIGHT * np.maximum((~np.isnan(values)).sum(2, keepdims=True) - 1, 0)).round()
            result[rows] = np.take_along_axis(np.sort(self.physical(values)), rank.astype(int), 2)[..., 0]
        if np.isnan(result).all():
            raise CtvError(
                f"{self.name} holds only missing values. If its no-data value is a real one, add --nodata "
                "none."
            )
        return result

    def _read(self, window: Window) -> Floats:
        values = read_floats(self.source, window, np.float64)
        hidden = self.source.mask(window)[..., None] if self.source.mask else False
        return np.where(hidden | np.isinf(values), np.nan, values)


def open_frames(
    option: str, path: Path, scene: Source, read: ReadOptions, budget: Budget, stack: ExitStack
) -> Frames:
    """The file may match the scene as it is read, or the whole file that the scene was cut from. Of one whose
    shutter closes, a white is the lines before that, and a dark those after."""
    source = _open(option, path, scene, read, stack)
    if source.resident_bytes > streaming_bytes(source):  # or the scene needs more, and will say so
        budget.require(streaming_bytes(source), source)
    cube, corner, bands = source.cube, [0, 0], list(range(scene.cube.bands))
    if (lit := open_lines(source)) < cube.rows:
        first, rows = (0, lit) if option == "--white" else (lit, cube.rows - lit)
        note = f"Of {option} {path}, only the {count(rows, 'line')} with the shutter "
        note += "open are used." if option == "--white" else "closed are used."
        source = subset.crop(source, Window(first, 0, rows, cube.columns))
        source = replace(source, notes=(note,))
    else:
        source = replace(source, notes=())
    if scene.cut:
        starts = scene.cut[0].row, scene.cut[0].column
        corner = [starts[axis] * (source.shape[axis] == scene.cut[1][axis]) for axis in (0, 1)]
    if scene.picked and cube.bands == scene.picked[1]:
        bands = list(scene.picked[0])
    if cube.wavelengths:
        _check_wavelengths(f"{option} {path}", np.array(cube.wavelengths), bands, scene)
    return Frames(option, path, source, scene.cube, (corner[0], corner[1]), bands)


def has_rows_of(scene: Source, frames: Frames) -> bool:
    return frames.source.cube.rows in (scene.cube.rows, scene.cut and scene.cut[1][0])


def checksum(values: Floats | float, before: int = 0) -> int:
    with np.errstate(over="ignore"):
        return zlib.crc32(np.ascontiguousarray(values, "<f4").data, before)


def units(cube: Cube) -> tuple[Floats, Floats]:
    """Each band's scale and offset."""
    scales = np.array(cube.scales or np.ones(cube.bands), float)
    return np.where(scales == 0, 1, scales), np.array(cube.offsets or np.zeros(cube.bands), float)


def _open(option: str, path: Path, scene: Source, read: ReadOptions, stack: ExitStack) -> Source:
    """With the scene's --var and --axes if the file is of its kind and they suit it; otherwise without."""
    widths = (scene.cut[1][1] if scene.cut else scene.cube.columns, scene.cube.columns)
    depths = (scene.picked[1] if scene.picked else scene.cube.bands, scene.cube.bands)
    plain = ReadOptions(ignore_nodata=read.ignore_nodata, flat=True)
    ways = [replace(plain, variable=read.variable, axes=read.axes), replace(plain, axes=read.axes), plain]
    alike = path.suffix.lower() == Path(scene.name).suffix.lower()
    misfit, failure = None, None
    for way in dict.fromkeys(ways if alike else ways[::-1]):
        try:
            source = stack.enter_context(formats.open_cube(path, way))
        except CtvError as error:
            failure = error
            continue
        rows, columns, bands = source.shape
        if columns in widths and bands in depths:
            return source
        if bands == 1 and (rows, columns) in ((widths[0], depths[0]), (depths[0], widths[0])):
            return _one_line(source, transposed=rows != widths[0])
        misfit = misfit or source
    if misfit is None:
        raise CtvError(f"{option}: {failure}") from failure
    raise CtvError(
        f"{option} {path} has {count(misfit.cube.columns, 'column')} and {count(misfit.cube.bands, 'band')}, "
        f"but {scene.name} has {widths[0]:,} and {depths[0]:,}. Give frames from the same camera, with the "
        "same binning."
    )


def _one_line(source: Source, *, transposed: bool) -> Source:
    """A picture of the detector: columns by bands, or its transpose."""

    def read(window: Window) -> Stored:
        values = read_floats(source, source.cube.whole, np.float64)[..., 0]
        scale, offset = units(source.cube)
        return ((values.T if transposed else values) * scale + offset)[None][window.slices]

    columns, bands = source.shape[1::-1] if transposed else source.shape[:2]
    scales = (1.0,) * bands if source.cube.scales or source.cube.offsets else None
    cube = Cube(1, columns, bands, np.dtype(np.float64), scales=scales)
    return replace(source, cube=cube, read=read, mask=None)


def _check_wavelengths(name: str, listed: Floats, bands: list[int], scene: Source) -> None:
    if scene.cube.wavelengths is None:
        return
    own, wanted = listed[bands], np.array(scene.cube.wavelengths)
    spacing = float(np.median(np.abs(np.diff(listed)))) if len(listed) > 1 else 0
    if (apart := np.abs(own - wanted) > max(_ROUNDING, spacing / 2)).any():
        first = int(apart.argmax())
        raise CtvError(
            f"{name} has band {bands[first] + 1} at {own[first]:g} nm, but {scene.name} has it at "
            f"{wanted[first]:g} nm. Give frames from the same camera, with the same bands."
        )
