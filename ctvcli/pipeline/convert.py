"""`ctv convert`: the same values and metadata in another file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.core.parallel import Progress
from ctvcli.formats.source import ReadOptions, WriteOptions
from ctvcli.pipeline.workspace import building, check_space
from ctvcli.pipeline.writing import cube_files, write_cube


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
    path: Path, output: Path, read: ReadOptions, write: WriteOptions, progress: Progress
) -> Converted:
    files = cube_files(output, write)
    with (
        formats.open_cube(path, read) as source,
        building([files], source.files, write.overwrite) as (workspace,),
    ):
        dtype = np.dtype(write.dtype or source.cube.dtype)
        check_space(output, source.cube.size * dtype.itemsize)
        clipped, notes = write_cube(workspace, source, dtype, write, progress, computed=False)
    return Converted(path, output, *source.cube.shape, dtype.name, clipped, source.notes + notes)
