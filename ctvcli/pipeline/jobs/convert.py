"""`ctv convert`: the same values and metadata in another file."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.formats.source import ReadOptions, WriteOptions
from ctvcli.pipeline.history import origin, with_step
from ctvcli.pipeline.memory import Budget, streaming_bytes
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import building, check_space, cube_files, prepare, write_cube
from ctvcli.pipeline.references import References, open_references, unused_references, without_closed_lines


@dataclass(frozen=True)
class Converted:
    input: Path
    output: Path
    rows: int
    columns: int
    bands: int
    dtype: str
    clipped: int
    notes: tuple[str, ...]


def convert(
    path: Path,
    output: Path,
    read: ReadOptions,
    write: WriteOptions,
    ram: int | None,
    monitor: Monitor,
    references: References,
) -> Converted:
    files = cube_files(output, write)
    with ExitStack() as stack:
        source = stack.enter_context(formats.open_cube(path, read))
        inputs, unused = source.files, unused_references(path, source, references)
        if calibration := open_references(references, source, read, ram, stack):
            source = without_closed_lines(source, read, has_dark=bool(references.dark))
            step = origin(path, source, read) | {"references": calibration.record}
            source = source.with_metadata(history=with_step(source.cube.history, "convert", **step))
            wide = np.dtype(write.dtype or source.cube.dtype) == np.float64
            source = calibration.applied(calibration.held_by(source), np.float64 if wide else np.float32)
            inputs += calibration.files
        (workspace,) = stack.enter_context(building([files], inputs, write.overwrite))
        dtype = np.dtype(write.dtype or source.cube.dtype)
        budget = Budget.of(ram)
        budget.require(streaming_bytes(source), source)
        write = prepare(source, output, dtype, write, budget, monitor)
        check_space({output: source.cube.size * dtype.itemsize})
        clipped, notes = write_cube(workspace, source, dtype, write, monitor, computed=False)
    rows, columns = source.lookup.shape if write.ortho and source.lookup else source.shape[:2]
    return Converted(
        path, output, rows, columns, source.cube.bands, dtype.name, clipped, source.notes + notes + unused
    )
