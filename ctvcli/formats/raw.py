"""A plain 3-D array in a file. It is read and written without mapping, which would count as memory."""

import math
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from threading import Lock
from typing import Any, BinaryIO, cast

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError

# Deflate cannot shrink anything further than this.
GREATEST_COMPRESSION = 1032


@dataclass(frozen=True)
class RawArray:
    path: Path | BinaryIO
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int = 0
    _turns: Lock = field(default_factory=Lock, compare=False)

    def create(self) -> "RawArray":
        with self._open("wb") as file:
            file.truncate(self.offset + math.prod(self.shape) * self.dtype.itemsize)
        return self

    def __getitem__(self, key: tuple[slice, ...]) -> Stored:
        planes, lines, items = self._ranges(key)
        result = np.empty((len(planes), len(lines), len(items)), self.dtype)
        whole_lines = len(items) == self.shape[2]
        with self._open("rb") as file:
            for plane, target in zip(planes, result, strict=True):
                buffer = target if whole_lines else np.empty((len(lines), self.shape[2]), self.dtype)
                self._seek(file, plane, lines.start)
                if file.readinto(buffer.view(np.uint8).data) != buffer.nbytes:
                    raise CtvError(f"{self.path} ends early. It may have been cut short while ctv read it.")
                if not whole_lines:
                    target[...] = buffer[:, key[2]]
        return result

    def __setitem__(self, key: tuple[slice, ...], values: Stored) -> None:
        """Write whole lines: the last axis is never sliced."""
        planes, lines, _ = self._ranges(key)
        values = values.reshape(len(planes), len(lines), self.shape[2])
        with self._open("r+b") as file:
            for plane, part in zip(planes, values, strict=True):
                self._seek(file, plane, lines.start)
                file.write(np.ascontiguousarray(part, self.dtype).view(np.uint8).data)

    @contextmanager
    def _open(self, mode: str) -> Iterator[Any]:
        if isinstance(self.path, Path):
            with self.path.open(mode) as file:
                yield file
        else:
            with self._turns:  # threads share the file's position
                yield self.path
                self.path.flush()

    def _ranges(self, key: tuple[slice, ...]) -> list[range]:
        return [range(size)[part] for size, part in zip(self.shape, key, strict=True)]

    def _seek(self, file: BinaryIO, plane: int, line: int) -> None:
        file.seek(self.offset + (plane * self.shape[1] + line) * self.shape[2] * self.dtype.itemsize)


def scratch_file(owner: object, folder: Path | None = None) -> BinaryIO:
    """A temporary file that goes with its owner, even if the process is killed."""
    file = tempfile.TemporaryFile(prefix="ctv-", dir=folder)  # noqa: SIM115
    weakref.finalize(owner, file.close)
    return cast(BinaryIO, file)


class Unpacked:
    """A compressed array whose chunks span many strips. Each is unpacked once, into a temporary file."""

    def __init__(self, packed: Any, chunks: tuple[int, ...]) -> None:
        self.shape, self.dtype = packed.shape, packed.dtype
        self._packed, self._chunks = packed, chunks[:2]
        self._done: set[tuple[int, ...]] = set()
        self._turns = Lock()

    @cached_property
    def _plain(self) -> RawArray:
        return RawArray(scratch_file(self), self.shape, self.dtype).create()

    def __getitem__(self, key: tuple[slice, ...]) -> Stored:
        spans = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        if tuple(map(len, spans)) == self.shape:
            return self._packed[key]
        starts = (
            range(span.start - span.start % c, span.stop, c)
            for span, c in zip(spans, self._chunks, strict=False)
        )
        with self._turns:
            for corner in sorted(set(product(*starts)) - self._done):
                block = (
                    *(slice(start, start + c) for start, c in zip(corner, self._chunks, strict=True)),
                    slice(None),
                )
                self._plain[block] = self._packed[block]
                self._done.add(corner)
        return self._plain[key]
