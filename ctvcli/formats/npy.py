"""NumPy's .npy: a heading, and then a plain array. Nothing in it is ever unpickled."""

import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from numpy.lib import format as npy

from ctvcli.errors import CtvError
from ctvcli.formats.raw import RawArray
from ctvcli.formats.source import ReadOptions, Source, array_source
from ctvcli.formats.variables import assumed_axes_note, squeezed


def open_cube(path: Path, options: ReadOptions, _stack: ExitStack) -> Source:
    with path.open("rb") as file:
        read_heading = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, fortran_order, dtype = read_heading(file)
        offset = file.tell()
    shape, axes, notes = squeezed(shape), options.axes or "yxb", tuple[str, ...]()
    if len(shape) == 2:
        shape, axes = (*shape, 1), axes.replace("b", "") + "b"
    elif len(shape) != 3:
        raise CtvError(f"{path} is not a cube: it should have three axes, but its shape is {shape}.")
    elif not options.axes:
        notes = (assumed_axes_note(path.name, axes),)
    step = -1 if fortran_order else 1
    source = array_source(path, RawArray(path, shape[::step], dtype, offset), axes[::step], {})
    if (actual := path.stat().st_size) < (needed := offset + math.prod(shape) * dtype.itemsize):
        raise CtvError(f"{path} holds {actual:,} bytes, but its array needs {needed:,}. It is cut short.")
    return replace(source, format="NumPy", files=(path,), notes=notes)
