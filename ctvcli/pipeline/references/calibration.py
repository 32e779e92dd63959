"""reflectance = panel · (scene - dark) / (white - dark), as a view of a source.

`denoise` cleans the reflectance. There the detector's own gains are gone, and the references' noise is left
as stripes, which the survey removes. Cleaning the counts instead loses 5 to 9 dB.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ctvcli.arrays import Floats, Stored
from ctvcli.core.artefacts import Referenced
from ctvcli.core.parallel import spans
from ctvcli.errors import CtvError, UsageError
from ctvcli.formats.cube import UNITS_KEY
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.values import is_missing
from ctvcli.pipeline.history import has_references
from ctvcli.pipeline.memory import Budget
from ctvcli.pipeline.references.frames import Frames, read_frames, units
from ctvcli.pipeline.references.panel import panel_by_band
from ctvcli.window import Window
from ctvcli.wording import count

# The formula is worked in float64, on this many values at a time.
_BLOCK = 2**17
# Header keys that describe the counts, and would be false of reflectance.
_OF_COUNTS = ("reflectance scale factor", "data reflectance gain values", "data reflectance offset values")
# A white reference is saturated if so many elements share its greatest value, and so many times as many as
# share the next.
_PILED = 5


@dataclass(frozen=True)
class References:
    """As the options name them."""

    dark: Path | None = None
    white: Path | None = None
    panel: float | Path | None = None

    def __post_init__(self) -> None:
        if self.panel is not None and self.white is None:
            raise UsageError("--panel is the reflectance of the panel in --white. Give --white too.")

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(each for each in (self.dark, self.white, self.panel) if isinstance(each, Path))

    def renamed(self, name: Callable[[Path], Path]) -> "References":
        named: dict[str, Any] = {
            key: name(path) for key, path in vars(self).items() if isinstance(path, Path)
        }
        return replace(self, **named)


@dataclass(frozen=True)
class Calibration:
    """result = (stored - dark) · gain, each of them (columns, bands), with NaN where it cannot be had."""

    dark: Floats
    gain: Floats | None
    panel: Floats  # by band
    files: tuple[Path, ...]
    record: dict[str, Any]  # for the history
    notes: tuple[str, ...]

    def held_by(self, source: Source) -> Source:
        """With the memory of the frames, and of the limits and stripes that the survey makes of them."""
        return replace(source, resident_bytes=source.resident_bytes + 6 * self.dark.nbytes)

    def applied(self, counts: Source, dtype: DTypeLike = np.float32, *, measured: bool = False) -> Source:
        """In a `measured` source only NaN is missing. The counts' no-data value may be a true result, so
        the view's is NaN."""
        cube = counts.cube
        gaps = cube.nodata is not None or np.isnan(self.dark if self.gain is None else self.gain).any()
        cube = replace(cube, dtype=np.dtype(dtype), offsets=None, nodata=math.nan if gaps else None)
        if self.gain is not None:
            extra = {key: value for key, value in cube.extra.items() if key not in _OF_COUNTS}
            cube = replace(cube, scales=None, extra=extra | {UNITS_KEY: "reflectance"})

        def read(window: Window) -> Stored:
            nodata = None if measured else counts.cube.nodata
            return self._formula(counts.read(window), window.slices[1], nodata, dtype)

        return replace(counts, cube=cube, read=read, notes=counts.notes + self.notes)

    def of(self, counts: Source) -> Referenced:
        """For the survey, which looks for saturation in the measured counts."""
        unusable = np.isnan(self.dark if self.gain is None else self.gain)

        def read(window: Window) -> Stored:
            return np.where(unusable[window.slices[1]], np.float32(np.nan), counts.read(window))

        return Referenced(
            replace(counts, read=read) if unusable.any() else counts,
            lambda values: self._formula(values, slice(None), None, np.float32),
            self.dark if "dark" in self.record else None,
            None if self.gain is None else self.panel / self.gain,
            self.panel,
        )

    def _formula(self, values: Stored, columns: slice, nodata: float | None, dtype: DTypeLike) -> Stored:
        result = np.empty(values.shape, dtype)
        for rows in spans(len(values), _BLOCK // values[0].size):
            with np.errstate(over="ignore", invalid="ignore"):
                part = values[rows] - self.dark[columns]
                if self.gain is not None:
                    part *= self.gain[columns]
                if nodata is not None:
                    part[is_missing(values[rows], nodata)] = np.nan
                result[rows] = part
        return result


def open_references(
    references: References, scene: Source, read: ReadOptions, ram: int | None
) -> Calibration | None:
    """Check the references against the scene, and average them. None if there are none."""
    if not references.paths:
        return None
    panel, notes = references.panel, tuple[str, ...]()
    reflectance: Floats | float = 1.0
    if isinstance(panel, Path):
        reflectance, notes = panel_by_band(panel, scene)
    elif panel is not None:
        reflectance = panel
    dark, white = (
        read_frames(option, path, scene, read, Budget.of(ram)) if path else None
        for option, path in (("--dark", references.dark), ("--white", references.white))
    )
    scale, offset = units(scene.cube)
    zero = dark.mean if dark else np.broadcast_to(-offset / scale, scene.shape[1:])
    gain = None
    if white:
        _check_order(dark, white)
        light = white.mean - zero
        gain = reflectance / np.where(light * scale > 0, light, np.nan)
        notes += _saturation(white)
    if unusable := int(np.isnan(zero if gain is None else gain).sum()):
        cause = "a reference is missing" + ", or white is no brighter than dark" * bool(white)
        notes += (
            f"In {unusable:,} of the detector's {zero.size:,} elements (a column of one band) {cause}, so "
            "their values are missing.",
        )
    if has_references(scene.cube.history):
        notes += (f"The history of {scene.name} shows that references were applied to it once already.",)
    given = {name: each for name, each in (("dark", dark), ("white", white)) if each}
    record: dict[str, Any] = {
        name: {"file": each.path.name, "lines": each.lines, "crc32": _checksum(each.mean)}
        for name, each in given.items()
    }
    files = tuple(file for each in given.values() for file in each.files)
    if isinstance(panel, Path):
        record["panel"], files = {"file": panel.name, "crc32": _checksum(reflectance)}, (*files, panel)
    elif white:
        record["panel"] = reflectance
    notes += tuple(note for each in given.values() for note in each.notes)
    return Calibration(zero, gain, reflectance * np.ones(scene.cube.bands), files, record, notes)


def _checksum(values: Floats | float) -> str:
    return f"{zlib.crc32(np.ascontiguousarray(values, '<f4').data):08x}"


def _check_order(dark: Frames | None, white: Frames) -> None:
    if dark and white.level <= dark.level:
        advice = (
            "They seem to be swapped." if white.level < dark.level else "They seem to be the same frames."
        )
        raise CtvError(
            f"--white {white.path} has a mean of {white.level:.6g}, and is no brighter than --dark "
            f"{dark.path}, with {dark.level:.6g}. {advice}"
        )
    if not dark and white.level <= 0:
        raise CtvError(f"--white {white.path} has a mean of {white.level:.6g}. Give frames of a lit panel.")


def _saturation(white: Frames) -> tuple[str, ...]:
    levels, ties = np.unique(white.mean[~np.isnan(white.mean)], return_counts=True)
    if len(levels) < 2 or ties[-1] < _PILED * ties[-2]:
        return ()
    return (
        f"{white.path} seems saturated: {count(int(ties[-1]), 'element')} of the detector read "
        f"{levels[-1]:g}. The reflectance there is too high; record the panel with a shorter exposure.",
    )
