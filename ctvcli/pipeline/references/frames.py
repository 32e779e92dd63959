"""A reference file, checked against a scene and averaged over its lines."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Floats, Stored
from ctvcli.errors import CtvError
from ctvcli.formats.cube import Cube
from ctvcli.formats.source import STRIP_VALUES, ReadOptions, Source
from ctvcli.formats.values import read_floats
from ctvcli.pipeline.memory import Budget, streaming_bytes
from ctvcli.window import Window
from ctvcli.wording import count

# Two lists of wavelengths are of the same bands if they agree to half a band's spacing, or to rounding: nm.
_ROUNDING = 1
# The header keys in which cameras give their exposure.
_EXPOSURE_KEYS = ("tint", "exposure", "exposure time", "integration time", "shutter")


@dataclass(frozen=True)
class Frames:
    path: Path
    files: tuple[Path, ...]
    lines: int
    mean: Floats  # (columns, bands) of the scene as it is read, in its stored units; NaN where never measured
    level: float  # the mean of the whole file, in physical units
    notes: tuple[str, ...]


def read_frames(option: str, path: Path, scene: Source, read: ReadOptions, budget: Budget) -> Frames:
    """The file may match the scene as it is read, or the whole file that the scene was cut from."""
    with ExitStack() as stack:
        source = _open(option, path, scene, read, stack)
        if source.resident_bytes > streaming_bytes(source):  # or the scene needs more, and will say so
            budget.require(streaming_bytes(source), source)
        mean = _mean(source)
    if np.isnan(mean).all():
        raise CtvError(
            f"{option} {path} holds only missing values. If its no-data value is a real one, add --nodata "
            "none."
        )
    cube, columns, bands = source.cube, slice(None), list(range(scene.cube.bands))
    if scene.cut and cube.columns == scene.cut[1][1]:
        columns = scene.cut[0].slices[1]
    if scene.picked and cube.bands == scene.picked[1]:
        bands = list(scene.picked[0])
    if cube.wavelengths:
        _check_wavelengths(f"{option} {path}", np.array(cube.wavelengths), bands, scene)
    own = mean[columns][:, bands]
    if cube.scales or cube.offsets:  # one that declares neither is taken to be stored as the scene is
        (scale, offset), (scene_scale, scene_offset) = units(cube), units(scene.cube)
        if not np.array_equal([scale[bands], offset[bands]], [scene_scale, scene_offset]):
            own = (own * scale[bands] + offset[bands] - scene_offset) / scene_scale
        mean = mean * scale + offset
    else:
        scale, offset = units(scene.cube)
        mean = mean * scale.mean() + offset.mean()
    notes = tuple(
        f"{path} has {key} = {cube.extra[key]}, and {scene.name} has {scene.cube.extra[key]}. The formula "
        "takes their exposures to be equal."
        for key in _EXPOSURE_KEYS
        if _differ(cube.extra.get(key), scene.cube.extra.get(key))
    )
    return Frames(path, source.files, cube.rows, own, float(np.nanmean(mean)), notes)


def units(cube: Cube) -> tuple[Floats, Floats]:
    """Each band's scale and offset."""
    scales = np.array(cube.scales or np.ones(cube.bands), float)
    return np.where(scales == 0, 1, scales), np.array(cube.offsets or np.zeros(cube.bands), float)


def _differ(first: str | None, second: str | None) -> bool:
    try:
        return first is not None and second is not None and float(first) != float(second)
    except ValueError:
        return first != second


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


def _mean(source: Source) -> Floats:
    total, seen = np.zeros(source.shape[1:]), np.zeros(source.shape[1:], int)
    for window in source.cube.strips(STRIP_VALUES):
        values = read_floats(source, window, np.float64)
        known = np.isfinite(values)
        if source.mask:
            known &= ~source.mask(window)[..., None]
        total += values.sum(0, where=known)
        seen += known.sum(0)
    return total / np.where(seen > 0, seen, np.nan)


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
