"""Many scenes of one detector, read as one long scene with one file open at a time; and its file."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from threading import Lock

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Values
from ctvcli.core.artefacts import Detector
from ctvcli.errors import CtvError
from ctvcli.formats import subset
from ctvcli.formats.cube import Cube
from ctvcli.formats.detector import read_sensor_file
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.pipeline.measured import measured
from ctvcli.window import Window

# Wavelengths that differ by more than this many nanometres are other bands, not a new calibration.
_SAME_BAND = 5


class Campaign:
    def __init__(
        self, scenes: Sequence[tuple[Path, Cube]], read: ReadOptions, on_read: Callable[[int], None]
    ) -> None:
        self._paths, self._options, self._on_read = [path for path, _ in scenes], read, on_read
        self._starts = np.cumsum([0, *(cube.rows for _, cube in scenes)])
        self.shape = int(self._starts[-1]), scenes[0][1].columns, scenes[0][1].bands
        self._stack, self._lock = ExitStack(), Lock()
        self._open: tuple[int, Source] | None = None

    def close(self) -> None:
        self._stack.close()

    def read(self, window: Window) -> Values:
        first, last = np.searchsorted(self._starts, (window.row, window.row + window.rows - 1), "right") - 1
        parts = []
        with self._lock:
            for number in range(first, last + 1):
                start, stop = map(int, self._starts[number : number + 2])
                if part := window.intersection(Window(start, 0, stop - start, self.shape[1])):
                    parts.append(np.array(self._scene(number).read(part.shifted(-start, 0))))
            self._on_read(window.rows * window.columns)
        return np.concatenate(parts)

    def _scene(self, number: int) -> Source:
        if self._open is None or self._open[0] != number:
            self._open = None
            self._stack.close()
            stored = self._stack.enter_context(formats.open_cube(self._paths[number], self._options))
            self._open = number, measured(stored, self._options)[0]
        return self._open[1]


def check_alike(name: object, cube: Cube, other_name: object, other: Cube, advice: str) -> None:
    if cube.shape[1:] != other.shape[1:]:
        raise CtvError(
            f"{name} has {cube.columns} columns and {cube.bands} bands, but {other_name} has "
            f"{other.columns} and {other.bands}. {advice}"
        )
    if cube.wavelengths and other.wavelengths:
        band = int(np.argmax(apart := np.abs(np.subtract(cube.wavelengths, other.wavelengths))))
        if apart[band] > _SAME_BAND:
            raise CtvError(
                f"Band {band + 1} is at {cube.wavelengths[band]:g} nm in {name}, but at "
                f"{other.wavelengths[band]:g} nm in {other_name}. {advice}"
            )


def open_detector(path: Path, scene: Source, read: ReadOptions) -> Detector:
    """The file may be of the scene as it is read, or of the whole that --window and --bands cut it from."""
    sensor = read_sensor_file(path)
    both = np.stack([sensor.offset, sensor.gain])
    whole = Source(
        Cube(2, both.shape[1], both.shape[2], both.dtype, wavelengths=sensor.wavelengths),
        lambda part: both[part.slices],
        files=(path,),
    )
    if scene.cut and whole.cube.columns == scene.cut[1][1]:
        whole = subset.crop(whole, Window(0, scene.cut[0].column, 2, scene.cube.columns))
    if read.bands and whole.cube.bands > scene.cube.bands:
        whole = subset.apply(whole, ReadOptions(bands=read.bands))
    check_alike(
        path, whole.cube, scene.name, scene.cube, "Survey scenes of this detector, or leave out --sensor."
    )
    return Detector(*whole.read(whole.cube.whole))
