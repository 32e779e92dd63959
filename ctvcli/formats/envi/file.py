"""ENVI: a text header beside a raw data file."""

import gzip
import math
import os
import shutil
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.cube import check_dimensions
from ctvcli.formats.envi import arcgis, header_text, keys
from ctvcli.formats.envi.header_text import Header
from ctvcli.formats.envi.pairing import find_data, find_header, is_hdf4
from ctvcli.formats.raw import GREATEST_COMPRESSION, RawArray, scratch_file
from ctvcli.formats.source import (
    INTERLEAVES,
    ReadOptions,
    Source,
    WriteOptions,
    array_source,
    store,
    stored_shape,
)

_TYPES = {
    1: "u1",
    2: "i2",
    3: "i4",
    4: "f4",
    5: "f8",
    6: "c8",
    9: "c16",
    12: "u2",
    13: "u4",
    14: "i8",
    15: "u8",
}
# The type is judged from runs of this many values, if they have this many levels, and this share is absurd.
_TYPE_SAMPLE, _LEAST_LEVELS, _PLAINLY = 512, 20, 0.95
# ENVI lacks these types; the next wider one holds the same values.
_WIDENED = {"int8": "int16", "float16": "float32"}


def is_header(path: Path, start: bytes) -> bool:
    text = header_text.decode(start).lstrip()
    return text[:4].upper() == "ENVI" or path.suffix.lower() == ".hdr"


def is_header_file(path: Path) -> bool:
    with path.open("rb") as file:
        return is_header(path, file.read(64))


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        if file.read(10).startswith((b"#?RADIANCE", b"#?RGBE")):
            raise CtvError(f"{path} is a Radiance HDR picture, not an ENVI header. Save it as a TIFF.")
    text = header_text.read_text(path)
    return (arcgis if arcgis.is_arcgis(text) else header_text).parse(path, text)


def is_offset(data: Path) -> bool:
    """Whether a header describes the values that follow this file's own heading."""
    header = find_header(data)
    return header is not None and read_header(header).integer("header offset", 0) > 0


def open_cube(path: Path, options: ReadOptions, _stack: ExitStack) -> Source:
    header_given = is_header_file(path)
    header = read_header(path if header_given else find_header(path) or path)
    if options.axes:
        raise CtvError(f'{path} is ENVI, whose "interleave" gives the order of axes. Leave out --axes.')
    _refuse_unsupported(header)
    size = {"x": header.integer("samples"), "y": header.integer("lines"), "b": header.integer("bands")}
    dtype, offset = _stored_type(header), header.integer("header offset", 0)
    check_dimensions(header.path, [size[axis] for axis in "yxb"], dtype)
    axes = _axes(header, size["b"])
    expected = offset + math.prod(size.values()) * dtype.itemsize
    data = find_data(header.path, expected) if header_given else path
    if is_hdf4(data):  # whose header does not describe its bytes
        raise CtvError(f"{data} is HDF4, not raw data. Give its name instead of the header's.")
    described = (
        f"{header.path} describes {expected:,} ({size['y']} x {size['x']} x {size['b']}, {dtype.name})"
    )

    raw = RawArray(data, tuple(size[axis] for axis in axes), dtype, offset)
    array: RawArray | _Gzipped = raw
    if _is_gzipped(header, data, expected):
        array = _Gzipped(data, raw, expected, described)
        notes = array.check_size()
    else:
        notes = _check_size(data, data.stat().st_size, expected, described) + _check_type(header, raw)
    metadata, remarks = keys.from_header(header, size["b"])
    notes += header_text.encoding_notes(header.path)
    source = array_source(path, array, axes, metadata)
    files = (path, data if header_given else header.path)
    return replace(source, format="ENVI", files=files, notes=(*notes, *remarks, *source.notes))


def _refuse_unsupported(header: Header) -> None:
    for key in ("major frame offsets", "minor frame offsets"):
        if any(header.numbers(key, 2) or ()):
            raise CtvError(f'{header.path} has "{key}", which ctv cannot honour. Save the cube without them.')
    kind = header.keyword("file type")
    if any(word in kind for word in ("spectral library", "meta", "virtual")):
        raise CtvError(f'{header.path} is of file type "{header.text("file type")}", not an image cube.')


def _stored_type(header: Header) -> np.dtype[Any]:
    code, order = header.integer("data type"), header.integer("byte order", 0)
    if code not in _TYPES:
        raise header.fault("data type", "is not one of ENVI's types (1-5, 12-15)")
    if order > 1:
        raise header.fault("byte order", "should be 0 (little-endian) or 1 (big-endian)")
    return np.dtype("<>"[order] + _TYPES[code])


def _axes(header: Header, bands: int) -> str:
    interleave = header.keyword("interleave")
    if not interleave and bands > 1:
        # A data file named a.bil says as much as the key would.
        interleave = Path(header.path.stem).suffix.lower()[1:]
        if interleave not in INTERLEAVES:
            raise CtvError(f'{header.path} has no "interleave". Add the line "interleave = bsq", bil or bip.')
    if interleave and interleave not in INTERLEAVES:
        raise header.fault("interleave", "should be bsq, bil or bip")
    return INTERLEAVES[interleave or "bsq"]


def _is_gzipped(header: Header, data: Path, expected: int) -> bool:
    with data.open("rb") as file:
        marked = file.read(3) == b"\x1f\x8b\x08"
    return marked and (header.integer("file compression", 0) == 1 or data.stat().st_size != expected)


def _check_size(data: Path, actual: int, expected: int, described: str) -> tuple[str, ...]:
    sizes = f"{data} holds {actual:,} bytes, but {described}."
    if actual < expected:
        raise CtvError(f'{sizes}\nThe file may be cut short, or the header\'s "data type" may be wrong.')
    if actual >= 2 * expected:
        raise CtvError(f'{sizes}\nThe header\'s "data type" or one of its sizes is probably wrong.')
    return (f"{sizes} The surplus at the end is ignored.",) if actual > expected else ()


def _check_type(header: Header, raw: RawArray) -> tuple[str, ...]:
    """Floats and integers of one size fit the same file, but the bits of one make absurd values of the
    other."""
    size, order = raw.dtype.itemsize, raw.dtype.str[0]
    if size < 4:
        return ()
    count = math.prod(raw.shape)
    with Path(str(raw.path)).open("rb") as file:
        parts = []
        for start in range(0, count, max(_TYPE_SAMPLE, count // 8)):
            file.seek(raw.offset + start * size)
            parts.append(file.read(size * min(_TYPE_SAMPLE, count - start)))
    floats, whole = (np.frombuffer(b"".join(parts), f"{order}{kind}{size}") for kind in "fi")
    levels = np.unique(whole, return_index=True)[1]
    if len(levels) < _LEAST_LEVELS:
        return ()
    with np.errstate(invalid="ignore"):
        sizes = np.abs(floats[levels])
        absurd = (
            (sizes > 1e-8) & (sizes < 1e8)
            if raw.dtype.kind != "f"
            else ~(sizes > np.finfo(floats.dtype).tiny)
        )
    if absurd.mean() < _PLAINLY:
        return ()
    kind, code = (
        ("integers", {4: 3, 8: 14}[size]) if raw.dtype.kind == "f" else ("floats", {4: 4, 8: 5}[size])
    )
    return (
        f'The values look like {kind} read as {raw.dtype.name}. If so, "data type" in {header.path.name} '
        f"should be {code}.",
    )


class _Gzipped:
    """A gzipped data file, unpacked to a temporary file when values are first asked for."""

    def __init__(self, path: Path, layout: RawArray, expected: int, described: str) -> None:
        self.shape, self.dtype = layout.shape, layout.dtype
        self._path, self._layout, self._expected, self._described = path, layout, expected, described

    def check_size(self) -> tuple[str, ...]:
        """Trust the size in gzip's trailer if it agrees with the header; otherwise count."""
        path = self._path
        if self._expected > GREATEST_COMPRESSION * path.stat().st_size:
            raise CtvError(f"{path} is too small to unpack to as many bytes as {self._described}.")
        with path.open("rb") as file:
            file.seek(-4, os.SEEK_END)
            if int.from_bytes(file.read(), "little") == self._expected % 2**32:
                return ()
        with gzip.open(path) as unpacked:
            return _check_size(path, unpacked.seek(2 * self._expected), self._expected, self._described)

    @cached_property
    def _unpacked(self) -> RawArray:
        target = scratch_file(self)
        with gzip.open(self._path) as source:
            shutil.copyfileobj(source, target)
        _check_size(self._path, target.tell(), self._expected, self._described)
        return replace(self._layout, path=target)

    def __getitem__(self, key: tuple[slice, ...]) -> Stored:
        return self._unpacked[key]


def output_files(path: Path) -> tuple[Path, ...]:
    return path, path.with_suffix(".img")


def write_cube(files: Sequence[Path], source: Source, options: WriteOptions) -> tuple[str, ...]:
    header_path, data_path = files
    cube, interleave = source.cube, options.interleave or "bsq"
    dtype = np.dtype(_WIDENED.get(cube.dtype.name, cube.dtype)).newbyteorder("<")
    axes = INTERLEAVES[interleave]
    layout = {
        "samples": cube.columns,
        "lines": cube.rows,
        "bands": cube.bands,
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": next(code for code, name in _TYPES.items() if dtype == np.dtype("<" + name)),
        "interleave": interleave,
        "byte order": 0,
    }
    if options.compress:
        layout["file compression"] = 1
    metadata, notes = keys.to_header(cube)
    text = header_text.render(layout | metadata)
    plain = data_path.with_suffix(".spool") if options.compress else data_path
    store(RawArray(plain, stored_shape(cube, axes), dtype).create(), axes, source.strips(), options)
    if options.compress:
        # With no name and no date, so that the bytes depend on the values alone.
        with (
            plain.open("rb") as spool,
            data_path.open("wb") as file,
            gzip.GzipFile("", "wb", 4, file, 0) as packed,
        ):
            shutil.copyfileobj(spool, packed)
        plain.unlink()
    header_path.write_bytes(text.encode("utf-8", "replace"))
    if dtype.name != cube.dtype.name:
        notes += (f"ENVI has no {cube.dtype.name}, so the values are stored as {dtype.name}.",)
    return notes
