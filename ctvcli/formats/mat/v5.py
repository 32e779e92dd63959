"""The numeric arrays and strings of a MAT v5 file.

SciPy does this too, but loading it takes an eighth of a whole run, and it holds a cube twice.
"""

import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.raw import GREATEST_COMPRESSION

HEADER_BYTES = 128
# Codes for how an element is stored, and for the class of an array. A double may be stored as a byte.
_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    17: "u2",
    18: "u4",
}
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_MATRIX, _COMPRESSED, _UTF8, _CHAR_CLASS, _COMPLEX_FLAG = 14, 15, 16, 4, 0x800
_CHUNK = 2**20
_LONGEST_HEAD = 4096  # of an array's flags, size or name


class _Element:
    """Reads through one variable, inflating it on the way if need be."""

    def __init__(self, file: BinaryIO, order: str) -> None:
        self._file, self.order, self._inflater = file, order, None
        self.kind, self._left = struct.unpack(order + "II", file.read(8))
        self.end, self.most_bytes = file.tell() + self._left, self._left
        if self.kind == _COMPRESSED:
            self._inflater, self.most_bytes = zlib.decompressobj(), GREATEST_COMPRESSION * self._left

    def read_into(self, target: memoryview) -> None:
        while len(target):
            if self._inflater is None:
                count = self._file.readinto(target[: self._left])  # type: ignore[attr-defined]
                self._left -= count
                stuck = count == 0
            else:
                packed = self._inflater.unconsumed_tail or self._file.read(
                    min(_CHUNK // 16, self.end - self._file.tell())
                )
                plain = self._inflater.decompress(packed, min(_CHUNK, len(target)))
                count, stuck = len(plain), not (plain or packed)
                target[:count] = plain
            if stuck:
                raise ValueError("a variable ends early")
            target = target[count:]

    def read(self, count: int) -> bytes:
        if count > self.most_bytes:
            raise ValueError("a variable claims more bytes than it has")
        self.read_into(memoryview(buffer := bytearray(count)))
        return bytes(buffer)

    def tag(self) -> tuple[int, int, int]:
        """The type, length and padding of the next part. A part of up to four bytes is inside its tag."""
        (word,) = struct.unpack(self.order + "I", self.read(4))
        if word >> 16:
            return word & 0xFFFF, word >> 16, 4 - (word >> 16)
        (length,) = struct.unpack(self.order + "I", self.read(4))
        return word, length, -length % 8

    def small_part(self) -> bytes:
        _, length, padding = self.tag()
        if length > _LONGEST_HEAD or padding < 0:
            raise ValueError("a variable's heading is too long")
        return self.read(length + padding)[:length]

    def heading(self) -> tuple[str, tuple[int, ...], int] | None:
        """The name, the shape and the flags; None for cells, structures and the like."""
        kind = self.tag()[0] if self._inflater else self.kind
        if kind != _MATRIX or self.most_bytes == 0:
            return None
        (flags,) = struct.unpack(self.order + "I", self.small_part()[:4])
        if flags & 0xFF not in (*_CLASSES, _CHAR_CLASS):
            return None
        shape = tuple(np.frombuffer(self.small_part(), self.order + "u4").tolist())
        if len(shape) < 2 or math.prod(shape) > self.most_bytes:
            raise ValueError("a variable claims more values than it has")
        return self.small_part().decode("utf-8", "replace"), shape, flags

    def check_sum(self) -> None:
        """A compressed variable ends with its checksum, which zlib verifies on reaching it."""
        while self._inflater and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(
                min(_CHUNK, self.end - self._file.tell())
            )
            if not self._inflater.decompress(packed, _CHUNK) and not packed:
                raise ValueError("a compressed variable has no end")


@dataclass(frozen=True)
class Variable:
    path: Path
    start: int
    order: str
    shape: tuple[int, ...]
    flags: int

    @property
    def is_text(self) -> bool:
        return self.flags & 0xFF == _CHAR_CLASS

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex if self.flags & _COMPLEX_FLAG else _CLASSES[self.flags & 0xFF])

    def load(self) -> Stored | str:
        """A string, or an array in the type that it was stored in."""
        with self.path.open("rb") as file:
            file.seek(self.start)
            element = _Element(file, self.order)
            element.heading()
            kind, length, _ = element.tag()
            if kind == _UTF8:
                return element.read(length).decode("utf-8", "replace")
            values = np.empty(self.shape[::-1], self.order + _STORED[kind])
            if values.nbytes != length:
                raise ValueError("a variable's size and its length disagree")
            element.read_into(values.reshape(-1).view(np.uint8).data)
            element.check_sum()
        return "".join(map(chr, values.ravel().tolist())) if self.is_text else values.T


def variables(path: Path) -> Iterator[tuple[str, Variable]]:
    """Without loading any."""
    size = path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
        while (start := file.tell()) + 8 <= size:
            element = _Element(file, order)
            if element.end > size:
                raise CtvError(
                    f"{path} holds {size:,} bytes, but its variables need {element.end:,}. It is cut short."
                )
            if (heading := element.heading()) and heading[0]:
                yield heading[0], Variable(path, start, order, *heading[1:])
            file.seek(element.end)


def header(version: str) -> bytes:
    code = b"\x00\x02" if version == "7.3" else b"\x00\x01"
    schema = ", HDF5 schema 1.00 ." if version == "7.3" else ""
    return f"MATLAB {version} MAT-file, Created by: ctv{schema}".encode().ljust(116) + bytes(8) + code + b"IM"


def write(path: Path, values: Mapping[str, Stored | str], compress: bool) -> None:
    """An array in Fortran order is written without a copy."""
    with path.open("wb") as file:
        file.write(header("5.0"))
        for name, value in values.items():
            pieces = _pieces(name, value)
            if not compress:
                file.writelines(pieces)
                continue
            start, packer = file.tell(), zlib.compressobj(4)
            file.write(bytes(8))
            for piece in pieces:
                file.writelines(
                    packer.compress(piece[at : at + _CHUNK]) for at in range(0, len(piece), _CHUNK)
                )
            file.write(packer.flush())
            end = file.tell()
            file.seek(start)
            file.write(struct.pack("<II", _COMPRESSED, end - start - 8))
            file.seek(end)


def _pieces(name: str, value: Stored | str) -> list[Any]:
    data: Any
    if isinstance(value, str):
        shape: tuple[int, ...] = (1, len(value))
        array_class, kind, data = _CHAR_CLASS, _UTF8, value.encode("utf-8", "replace")
    else:
        shape, code = np.atleast_2d(value).shape, value.dtype.str[1:]
        array_class, kind = (
            next(key for key in table if table[key] == code) for table in (_CLASSES, _STORED)
        )
        data = value.astype("<" + code, copy=False).ravel("F").view(np.uint8).data
    parts = [
        (6, struct.pack("<II", array_class, 0)),
        (5, struct.pack(f"<{len(shape)}i", *shape)),
        (1, name.encode()),
        (kind, data),
    ]
    pieces = [
        piece
        for code, part in parts
        for piece in (struct.pack("<II", code, len(part)), part, bytes(-len(part) % 8))
    ]
    return [struct.pack("<II", _MATRIX, sum(map(len, pieces))), *pieces]
