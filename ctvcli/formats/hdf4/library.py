"""The arrays of an HDF4 file, read by slices."""

import os
import struct
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import RLock
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError, missing_extra
from ctvcli.formats.variables import kept_axes

# By HDF4's number type. Text is left out.
_TYPES = {3: "u1", 5: "f4", 6: "f8", 20: "i1", 21: "u1", 22: "i2", 23: "u2", 24: "i4", 25: "u4"}
# In the table of contents: the tag of a free entry, the bit of a part stored specially, and one such way.
_UNUSED, _SPECIAL, _EXTERNAL = 1, 0x4000, b"\0\2"
_TURNS = RLock()  # the library serves one thread at a time, whatever the file


class Array:
    """Without its spare axes of one step."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self.name, self._rank, sizes, kind, _ = dataset.info()
        sizes = np.atleast_1d(sizes).tolist()
        self._axes = kept_axes(sizes)
        self.shape: tuple[int, ...] = tuple(sizes[axis] for axis in self._axes)
        self.dtype: np.dtype[Any] = np.dtype(_TYPES[kind])
        self.labels = [str(dataset.dim(axis).info()[0]) for axis in self._axes]
        self.attributes = _plain(dataset.attributes())
        self.compression = False
        with suppress(Exception):  # as pyhdf says that there is none
            self.compression = bool(dataset.getcompress()[0])
        # Packed values unpack only from their start, so they are best read once, a plane at a time.
        self.chunks = (1, *self.shape[1:]) if len(self.shape) == 3 else self.shape

    def __getitem__(self, key: tuple[slice, ...]) -> Stored:
        spans = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        by_axis = dict(zip(self._axes, spans, strict=True))
        every = [by_axis.get(axis, range(1)) for axis in range(self._rank)]
        with _TURNS:
            values = self._dataset.get([int(span.start) for span in every], [len(span) for span in every])
        return np.asarray(values, self.dtype).reshape([len(span) for span in spans])


def open_arrays(path: Path, stack: ExitStack) -> tuple[dict[str, Array], dict[str, Any]]:
    """The numeric arrays by name, and the file's own attributes."""
    try:
        from pyhdf.SD import SD
    except ImportError:
        raise missing_extra(f"{path} is HDF4, which", "hdf4") from None

    _refuse_outside_data(path)
    with _TURNS:
        file = SD(os.fspath(path.absolute()))
        datasets: list[Any] = []
        stack.callback(_close, file, datasets)
        datasets += [file.select(index) for index in range(file.info()[0])]
        arrays: dict[str, Array] = {}
        for number, dataset in enumerate(datasets):
            if dataset.info()[3] in _TYPES:
                array = Array(dataset)
                arrays[array.name + f"#{number}" * (array.name in arrays)] = array  # names may repeat
        return arrays, _plain(file.attributes())


def _close(file: Any, datasets: list[Any]) -> None:
    with _TURNS, suppress(Exception):
        for dataset in datasets:
            dataset.endaccess()
        file.end()


def _plain(attributes: dict[str, Any]) -> dict[str, Any]:
    return {k: v.rstrip("\0") if isinstance(v, str) else v for k, v in attributes.items()}


def _refuse_outside_data(path: Path) -> None:
    """Walks the table of contents, for parts that lie past the file's end or in another file."""
    size, start, seen = path.stat().st_size, 4, set()
    with path.open("rb") as file:
        while start:
            if start in seen or start + 6 > size:
                raise ValueError("its table of contents is broken")
            seen.add(start)
            file.seek(start)
            count, start = struct.unpack(">HI", file.read(6))
            for tag, _, offset, length in struct.iter_unpack(">HHii", file.read(12 * count)):
                if tag == _UNUSED or length <= 0:
                    continue
                if not 0 <= offset <= size - length:
                    raise CtvError(f"{path} points to data beyond its {size:,} bytes. It is cut short.")
                file.seek(offset)
                if tag & 0xC000 == _SPECIAL and file.read(2) == _EXTERNAL:
                    raise CtvError(
                        f"{path} keeps values in another file, and ctv does not follow such links. "
                        "Pack them into one file with hrepack."
                    )
