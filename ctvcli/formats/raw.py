"""A plain 3-D array in a file. It is read and written without mapping, which would count as memory."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ctvcli.arrays import Array
from ctvcli.errors import CtvError


@dataclass(frozen=True)
class RawArray:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int = 0

    def create(self) -> "RawArray":
        self.path.touch()
        os.truncate(self.path, self.offset + math.prod(self.shape) * self.dtype.itemsize)
        return self

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        planes, lines, items = self._ranges(key)
        result = np.empty((len(planes), len(lines), len(items)), self.dtype)
        whole_lines = len(items) == self.shape[2]
        with self.path.open("rb") as file:
            for plane, target in zip(planes, result, strict=True):
                buffer = target if whole_lines else np.empty((len(lines), self.shape[2]), self.dtype)
                self._seek(file, plane, lines.start)
                if file.readinto(buffer.view(np.uint8).data) != buffer.nbytes:
                    raise CtvError(f"{self.path} ends early. It may have been cut short while ctv read it.")
                if not whole_lines:
                    target[...] = buffer[:, key[2]]
        return result

    def __setitem__(self, key: tuple[slice, ...], values: Array) -> None:
        """Write whole lines: the last axis is never sliced."""
        planes, lines, _ = self._ranges(key)
        values = values.reshape(len(planes), len(lines), self.shape[2])
        with self.path.open("r+b") as file:
            for plane, part in zip(planes, values, strict=True):
                self._seek(file, plane, lines.start)
                file.write(np.ascontiguousarray(part, self.dtype).view(np.uint8).data)

    def _ranges(self, key: tuple[slice, ...]) -> list[range]:
        return [range(size)[part] for size, part in zip(self.shape, key, strict=True)]

    def _seek(self, file: BinaryIO, plane: int, line: int) -> None:
        file.seek(self.offset + (plane * self.shape[1] + line) * self.shape[2] * self.dtype.itemsize)
