"""`ctv survey`: one detector's patterns, from many scenes."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Floats
from ctvcli.core.artefacts import Detector, learn_detector
from ctvcli.core.classify import first_pass
from ctvcli.core.methods import check_shape
from ctvcli.core.parallel import Workers, start_workers
from ctvcli.errors import CtvError, UsageError
from ctvcli.formats.cube import Cube
from ctvcli.formats.detector import SensorFile, write_sensor_file
from ctvcli.formats.source import ReadOptions
from ctvcli.pipeline.campaign import Campaign, check_alike
from ctvcli.pipeline.fingerprint import fingerprint
from ctvcli.pipeline.history import with_step
from ctvcli.pipeline.limits import MB
from ctvcli.pipeline.memory import Budget, streaming_bytes
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import building

# The fit of one panel of lines, whatever the campaign's length; and a thread's block of it.
_FIT, _PER_THREAD = 150 * MB, 30 * MB
# The scenes are read once for the bands' scales, once for the sums, and in part for the ground.
_PASSES = 2.3
_LEAST_ROWS, _LEAST_COLUMNS = 16, 8


@dataclass(frozen=True)
class Surveyed:
    """The sizes are root mean squares over the columns: offsets in stored units, and gains as shares."""

    inputs: tuple[Path, ...]
    failed: tuple[Path, ...]
    output: Path
    rows: int
    columns: int
    bands: int
    offset_by_band: Floats
    gain_by_band: Floats
    seconds: float
    notes: tuple[str, ...]


def survey(
    paths: Sequence[Path],
    output: Path,
    read: ReadOptions,
    ram: int | None,
    threads: int | None,
    overwrite: bool,
    monitor: Monitor,
    on_failure: Callable[[Exception, Path], object],
) -> Surveyed:
    """An input that cannot be read is reported, and left out."""
    started, budget = time.perf_counter(), Budget.of(ram)
    if output.suffix.lower() not in (".h5", ".hdf5"):
        raise UsageError(f"A sensor file is HDF5, so -o must end in .h5, which {output} does not.")
    scenes, files = _opened(paths, read, budget, on_failure)
    with (
        building([(output,)], files, overwrite) as (workspace,),
        start_workers(budget.threads(threads, _PER_THREAD)) as workers,
    ):
        try:
            detector = _learn(scenes, read, workers, monitor)
        except CtvError:  # only now is it worth a pass to find the scenes whose values are damaged
            sound = [each for each in scenes if len(paths) == 1 or _reads_whole(each[0], read, on_failure)]
            if len(sound) == len(scenes):
                raise
            detector = _learn(scenes := sound, read, workers, monitor)
        first, rows = scenes[0][1], sum(cube.rows for _, cube in scenes)
        history = with_step(
            None,
            "survey",
            inputs=[path.name for path, _ in scenes],
            # Of those that failed too, so that the same command is known again.
            input_fingerprints=[mark for path in dict.fromkeys(paths) if (mark := fingerprint(path, read))],
            bands=read.bands,
        )
        sensor = SensorFile(detector.offset, detector.gain, first.wavelengths, len(scenes), rows, history)
        write_sensor_file(workspace.drafts[0], sensor)
    sizes = [np.sqrt(np.mean(each**2, 0, float)) for each in (detector.offset, detector.gain - 1)]
    notes = () if np.any(sizes) else ("No stripes were found, so this file will change nothing.",)
    inputs = tuple(path for path, _ in scenes)
    failed = tuple(path for path in dict.fromkeys(paths) if path not in inputs)
    seconds = time.perf_counter() - started
    return Surveyed(
        inputs, failed, output, rows, first.columns, first.bands, sizes[0], sizes[1], seconds, notes
    )


def _learn(
    scenes: Sequence[tuple[Path, Cube]], read: ReadOptions, workers: Workers, monitor: Monitor
) -> Detector:
    if not scenes:
        raise CtvError("None of the inputs could be read.")
    rows, columns, done = sum(cube.rows for _, cube in scenes), scenes[0][1].columns, 0
    if rows < _LEAST_ROWS or columns < _LEAST_COLUMNS:
        raise CtvError(
            f"The scenes have {rows} rows and {columns} columns in all, and a survey needs {_LEAST_ROWS} and "
            f"{_LEAST_COLUMNS}."
        )

    def on_read(count: int) -> None:
        nonlocal done
        done += count
        monitor(min(0.95, done / (rows * columns) / _PASSES))

    good = np.any([cube.good_bands or (True,) * cube.bands for _, cube in scenes], 0).tolist()
    with closing(Campaign(scenes, read, on_read)) as campaign:
        # One thread reads the strips, in order, since one file is open at a time.
        seen = first_pass(
            campaign, good, workers.serial, markers=read.nodata is None and not read.ignore_nodata
        )
        return learn_detector(replace(seen, workers=workers))


def _reads_whole(path: Path, read: ReadOptions, on_failure: Callable[[Exception, Path], object]) -> bool:
    try:
        with formats.open_cube(path, read) as source:
            for _ in source.strips():
                pass
    except CtvError as error:
        on_failure(error, path)
        return False
    return True


def _opened(
    paths: Sequence[Path], read: ReadOptions, budget: Budget, on_failure: Callable[[Exception, Path], object]
) -> tuple[list[tuple[Path, Cube]], list[Path]]:
    scenes, files = list[tuple[Path, Cube]](), list[Path]()
    for path in dict.fromkeys(paths):
        try:
            with formats.open_cube(path, read) as source:
                check_shape(source.shape, source.name)
        except (CtvError, OSError) as error:
            if isinstance(error, UsageError) or len(paths) == 1:
                raise
            on_failure(error, path)
            continue
        budget.require(_FIT + streaming_bytes(source), source)
        if scenes:
            check_alike(
                path,
                source.cube,
                *scenes[0],
                "A survey takes the scenes of one detector, before they are put on a map grid.",
            )
        scenes.append((path, source.cube))
        files += source.files
    return scenes, files
