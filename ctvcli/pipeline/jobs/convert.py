"""`ctv convert`: the same values and metadata in another file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.formats.source import ReadOptions, WriteOptions
from ctvcli.pipeline.memory import Budget, streaming_bytes
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import building, check_space, cube_files, prepare, write_cube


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
    path: Path, output: Path, read: ReadOptions, write: WriteOptions, ram: int | None, monitor: Monitor
) -> Converted:
    files = cube_files(output, write)
    with (
        formats.open_cube(path, read) as source,
        building([files], source.files, write.overwrite) as (workspace,),
    ):
        dtype = np.dtype(write.dtype or source.cube.dtype)
        budget = Budget.of(ram)
        budget.require(streaming_bytes(source), source)
        write = prepare(source, output, dtype, write, budget, monitor)
        check_space({output: source.cube.size * dtype.itemsize})
        clipped, notes = write_cube(workspace, source, dtype, write, monitor, computed=False)
    rows, columns = source.lookup.shape if write.ortho and source.lookup else source.shape[:2]
    return Converted(
        path, output, rows, columns, source.cube.bands, dtype.name, clipped, source.notes + notes
    )
