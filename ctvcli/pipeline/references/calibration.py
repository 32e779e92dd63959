"""reflectance = panel · exposure ratio · (scene - dark) / (white - the white's dark), as a view of a source.

`denoise` cleans the reflectance. There the detector's own gains are gone, and the references' noise is left
as stripes, which the survey removes. Cleaning the counts instead loses 5 to 9 dB.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ctvcli.arrays import Floats, Stored
from ctvcli.core.artefacts import Referenced
from ctvcli.core.parallel import spans
from ctvcli.errors import UsageError
from ctvcli.formats.cube import UNITS_KEY
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.values import is_missing
from ctvcli.pipeline.history import has_references
from ctvcli.pipeline.memory import Budget
from ctvcli.pipeline.references.exposure import dark_exposure, white_exposure
from ctvcli.pipeline.references.frames import Frames, checksum, open_frames
from ctvcli.pipeline.references.levels import Levels, by_column, by_pixel
from ctvcli.pipeline.references.panel import panel_by_band
from ctvcli.window import Window

# The formula is worked in float64, on this many values at a time.
_BLOCK = 2**17
# Header keys that describe the counts, and would be false of reflectance.
_OF_COUNTS = ("reflectance scale factor", "data reflectance gain values", "data reflectance offset values")


@dataclass(frozen=True)
class References:
    """As the options name them."""

    dark: Path | None = None
    white: Path | None = None
    panel: float | Path | None = None
    white_dark: Path | None = None
    exposure_ratio: float | None = None
    per_pixel: bool = False

    def __post_init__(self) -> None:
        of_white = {
            "--panel is the reflectance of the panel in --white": self.panel,
            "--white-dark is the dark level of --white": self.white_dark,
            "--exposure-ratio is the exposure of --white over the scene's": self.exposure_ratio,
        }
        for meaning, given in of_white.items():
            if given is not None and self.white is None:
                raise UsageError(f"{meaning}. Give --white too.")
        if self.per_pixel and not self.paths:
            raise UsageError("--per-pixel says how --dark and --white apply. Give one of them too.")
        if self.exposure_ratio is not None and not 0 < self.exposure_ratio < math.inf:
            raise UsageError(
                f"--exposure-ratio takes a number above 0, not {self.exposure_ratio:g}. It is 2 if the "
                "white was exposed twice as long as the scene."
            )

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(each for each in vars(self).values() if isinstance(each, Path))

    def renamed(self, name: Callable[[Path], Path]) -> "References":
        named: dict[str, Any] = {
            key: name(path) for key, path in vars(self).items() if isinstance(path, Path)
        }
        return replace(self, **named)


@dataclass(frozen=True)
class Calibration:
    levels: Levels
    panel: Floats  # by band, times the exposure ratio
    files: tuple[Path, ...]
    record: dict[str, Any]  # for the history
    notes: tuple[str, ...]

    def held_by(self, source: Source) -> Source:
        return replace(source, resident_bytes=source.resident_bytes + self.levels.resident_bytes)

    def applied(self, counts: Source, dtype: DTypeLike = np.float32, *, measured: bool = False) -> Source:
        """In a `measured` source only NaN is missing. The counts' no-data value may be a true result, so
        the view's is NaN."""
        cube = counts.cube
        gaps = cube.nodata is not None or self.levels.has_gaps or counts.mask
        cube = replace(cube, dtype=np.dtype(dtype), offsets=None, nodata=math.nan if gaps else None)
        if "white" in self.record:
            extra = {key: value for key, value in cube.extra.items() if key not in _OF_COUNTS}
            cube = replace(cube, scales=None, extra=extra | {UNITS_KEY: "reflectance"})

        def read(window: Window) -> Stored:
            result = self._formula(
                counts.read(window), window, None if measured else counts.cube.nodata, dtype
            )
            if counts.mask:
                result[counts.mask(window)] = np.nan
            return result

        return replace(counts, cube=cube, read=read, mask=None, notes=counts.notes + self.notes)

    def of(self, counts: Source) -> Referenced | None:
        """For the survey, which looks for saturation in the measured counts. Only a line camera's references
        leave stripes, and one limit for each column."""
        if "per_pixel" in self.record:
            return None
        dark, light = self.levels.under(counts.cube.whole)
        unusable = np.isnan(dark if light is None else dark + light)

        def read(window: Window) -> Stored:
            return np.where(unusable[window.slices[1]], np.float32(np.nan), counts.read(window))

        return Referenced(
            replace(counts, read=read) if unusable.any() else counts,
            lambda values: self._formula(values, counts.cube.whole, None, np.float32),
            dark if "dark" in self.record else None,
            light,
            self.panel,
        )

    def _formula(self, values: Stored, window: Window, nodata: float | None, dtype: DTypeLike) -> Stored:
        result = np.empty(values.shape, dtype)
        for rows in spans(len(values), _BLOCK // values[0].size):
            dark, light = self.levels.under(
                replace(window, row=window.row + rows.start, rows=len(values[rows]))
            )
            with np.errstate(over="ignore", invalid="ignore"):
                part = values[rows] - dark
                if light is not None:
                    part *= self.panel / light
                if nodata is not None:
                    part[is_missing(values[rows], nodata)] = np.nan
                result[rows] = part
        return result


def open_references(
    references: References, scene: Source, read: ReadOptions, ram: int | None, stack: ExitStack
) -> Calibration | None:
    """Check the references against the scene, and measure them. None if there are none."""
    if not references.paths:
        return None
    panel, notes = references.panel, tuple[str, ...]()
    reflectance: Floats | float = 1.0
    if isinstance(panel, Path):
        reflectance, notes = panel_by_band(panel, scene)
    elif panel is not None:
        reflectance = panel
    # A line camera's files are closed once they are averaged.
    with ExitStack() as briefly:
        held = stack if references.per_pixel else briefly
        given = {
            name: open_frames(f"--{name.replace('_', '-')}", path, scene, read, Budget.of(ram), held)
            for name in ("dark", "white_dark", "white")
            if (path := getattr(references, name))
        }
        levels = (by_pixel if references.per_pixel else by_column)(given, scene)
    notes += tuple(note for each in given.values() for note in each.source.notes) + levels.notes
    notes += _exposures(given, scene, references.exposure_ratio)
    if has_references(scene.cube.history):
        notes += (f"The history of {scene.name} shows that references were applied to it once already.",)
    record: dict[str, Any] = {
        name: {
            "file": each.path.name,
            "lines": each.source.cube.rows,
            "crc32": f"{levels.checksums[name]:08x}",
        }
        for name, each in given.items()
    }
    files = tuple(file for each in given.values() for file in each.source.files)
    if isinstance(panel, Path):
        record["panel"], files = (
            {"file": panel.name, "crc32": f"{checksum(reflectance):08x}"},
            (*files, panel),
        )
    elif references.white:
        record["panel"] = reflectance
    record |= {key: value for key in ("exposure_ratio", "per_pixel") if (value := getattr(references, key))}
    factor = np.full(scene.cube.bands, references.exposure_ratio or 1.0)
    return Calibration(levels, reflectance * factor, files, record, notes)


def _exposures(given: dict[str, Frames], scene: Source, ratio: float | None) -> tuple[str, ...]:
    dark, white_dark, white = (
        given[name].source if name in given else None for name in ("dark", "white_dark", "white")
    )
    notes = dark_exposure(dark, scene) if dark else ()
    if white:
        notes += white_exposure(white, scene, ratio, own_dark=bool(white_dark or not dark))
        notes += dark_exposure(white_dark, white) if white_dark else ()
    return notes
