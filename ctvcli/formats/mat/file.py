"""MATLAB files: v5, whose variables are held whole, and v7.3, which is HDF5."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.formats import record, variables
from ctvcli.formats.mat import v5
from ctvcli.formats.source import ReadOptions, Sliceable, Source, WriteOptions, array_source, store
from ctvcli.formats.units import spectral_fields

_CLASSES = {"double": "float64", "single": "float32", "logical": "uint8"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
# MATLAB does not load a larger variable from a v5 file.
_V5_MOST_BYTES = 2**31 - 2**10
_LEAST_NANOMETRES = 300
# Pairs of variables that give the image size of a bands x pixels matrix, in lower case.
_SIZE_NAMES = (("nrow", "ncol"), ("nrows", "ncols"), ("rows", "cols"), ("lines", "cols"), ("h", "w"))


@dataclass(frozen=True)
class _Contents:
    """Numeric arrays in MATLAB's order of axes, and a way to load a small variable whole."""

    arrays: dict[str, Sliceable]
    get: Callable[[str], Any]
    streams: bool


def open_cube(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    with path.open("rb") as file:
        is_v73 = file.read(v5.HEADER_BYTES)[124:] in (b"\x00\x02IM", b"\x02\x00MI")
    contents = _contents_v73(path, stack) if is_v73 else _contents_v5(path)
    shapes = {name: array.shape for name, array in contents.arrays.items()}
    image = _image_size(contents)
    cubes = [name for name, shape in shapes.items() if len(shape) == 3]
    unfolded = [
        name for name, shape in shapes.items() if image and len(shape) == 2 and math.prod(image) in shape
    ]
    if {"rad", "bands"} <= shapes.keys() and "rad" in cubes:  # ICVL, whose "rgb" is only a preview
        cubes = ["rad"]
    name = variables.choose(path, shapes, cubes or [n for n in unfolded if min(shapes[n]) > 1], options)
    array, axes, streams = contents.arrays[name], options.axes, contents.streams
    notes: tuple[str, ...] = ()
    if image and name in unfolded:
        array, axes, streams = _folded(array, *image), "yxb", False
    if record.VERSION_KEY in shapes and name == "data":
        metadata = record.from_record(path, int(contents.get(record.VERSION_KEY).item()), contents.get)
        axes = axes or "yxb"
    else:
        metadata = _loose_metadata(contents)
        if axes is None and len(array.shape) == 3:
            axes = variables.axes_by_band_count(array.shape, len(metadata.get("wavelengths", ())))
            if axes is None:
                notes = (variables.assumed_axes_note(name, "yxb"),)
    axes = axes or "yxb"
    source = array_source(path, array, axes if len(array.shape) == 3 else axes.replace("b", ""), metadata)
    return replace(
        source,
        format="MAT v7.3" if is_v73 else "MAT v5",
        files=(path,),
        dataset=name,
        notes=notes + source.notes,
        resident_bytes=source.resident_bytes if streams else source.cube.nbytes,
        resident_cause=source.resident_cause if streams else "MAT v5 cannot be read in parts",
    )


def _image_size(contents: _Contents) -> tuple[int, int] | None:
    scalars = {name.lower(): name for name, array in contents.arrays.items() if math.prod(array.shape) == 1}
    for rows, columns in _SIZE_NAMES:
        if rows in scalars and columns in scalars:
            return int(contents.get(scalars[rows]).item()), int(contents.get(scalars[columns]).item())
    return None


def _folded(matrix: Sliceable, rows: int, columns: int) -> Sliceable:
    """A matrix of bands x pixels, or its transpose, whose pixels run down the columns."""
    pixels_first = matrix.shape[1] != rows * columns

    def load() -> Stored:
        values = matrix[:, :]
        return (values if pixels_first else values.T).reshape((rows, columns, -1), order="F")

    return _Lazy((rows, columns, matrix.shape[pixels_first]), matrix.dtype, load)


def _loose_metadata(contents: _Contents) -> dict[str, Any]:
    def vector(names: Sequence[str]) -> list[float] | None:
        for name, array in contents.arrays.items():
            if name.lower() in names and max(array.shape) == math.prod(array.shape):
                return contents.get(name).ravel().tolist()
        return None

    nodata = vector(["nodata"])
    # "bands" may also list the numbers of the bands that were kept, but those do not start so high.
    listed = vector(["bands"])
    listed = listed if listed and len(listed) > 1 and min(listed) >= _LEAST_NANOMETRES else None
    spectral = spectral_fields(vector(variables.WAVELENGTH_NAMES) or listed, vector(["fwhm"]), None)
    return spectral | {"nodata": nodata[0] if nodata else None}


@dataclass(frozen=True)
class _Lazy:
    """An array that is loaded whole when a part of it is first asked for."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], Any]

    @cached_property
    def _values(self) -> Stored:
        return self.load()

    def __getitem__(self, key: Any) -> Stored:
        return self._values[key]


def _contents_v5(path: Path) -> _Contents:
    listed = dict(v5.variables(path))
    arrays: dict[str, Sliceable] = {
        name: _Lazy(variable.shape, variable.dtype, variable.load)
        for name, variable in listed.items()
        if not variable.is_text
    }
    return _Contents(arrays, lambda name: listed[name].load() if name in listed else None, streams=False)


@dataclass(frozen=True)
class _Reversed:
    """A v7.3 dataset, whose axes are stored in the reverse of MATLAB's order."""

    dataset: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.dataset.shape[::-1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex) if self.dataset.dtype.names else self.dataset.dtype

    @property
    def chunks(self) -> tuple[int, ...] | None:
        return self.dataset.chunks and self.dataset.chunks[::-1]

    @property
    def compression(self) -> str | None:
        return self.dataset.compression

    def __getitem__(self, key: tuple[slice, ...]) -> Stored:
        return self.dataset[key[::-1]].T


def _contents_v73(path: Path, stack: ExitStack) -> _Contents:
    from ctvcli.formats.hdf5 import open_tree

    tree = open_tree(path, stack)
    kinds = {name: tree.text(f"{name}@MATLAB_class") or "double" for name in tree.datasets}

    def get(name: str) -> Any:
        value = tree.get(name)
        return value.astype("<u2").tobytes().decode("utf-16-le") if kinds.get(name) == "char" else value

    arrays: dict[str, Sliceable] = {
        name: _Reversed(dataset)
        for name, dataset in tree.datasets.items()
        if kinds[name] in _CLASSES and not name.startswith("#") and dataset.ndim >= 2
    }
    return _Contents(arrays, get, streams=True)


def fits_v5(size: int, options: WriteOptions) -> bool:
    return size <= min(_V5_MOST_BYTES, options.memory or math.inf)


def write_cube(files: Sequence[Path], source: Source, options: WriteOptions) -> tuple[str, ...]:
    if source.cube.dtype == np.float16:  # MATLAB has no such type
        source = replace(source, cube=replace(source.cube, dtype=np.dtype(np.float32)))
    cube = source.cube
    fields = record.to_record(cube) | {record.VERSION_KEY: np.array([record.FORMAT_VERSION], float)}
    if not fits_v5(cube.nbytes, options):
        _write_v73(files[0], source, fields, options.compress)
        return ("The cube is too large for MAT v5 or for the memory budget, so it is written as MAT v7.3.",)
    data = np.empty(cube.shape[::-1], cube.dtype)
    store(data, "bxy", source.strips())
    v5.write(files[0], {"data": data.T, **fields}, options.compress)
    return ()


def _write_v73(path: Path, source: Source, fields: dict[str, Stored | str], compress: bool) -> None:
    from ctvcli.formats import hdf5

    def label(dataset: Any) -> None:
        kind = next(
            kind for kind, name in _CLASSES.items() if name == dataset.dtype.name and kind != "logical"
        )
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)

    with hdf5.create(path, userblock=512) as file:
        for key, value in fields.items():
            if isinstance(value, str):
                file[key] = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
                file[key].attrs.update(MATLAB_class=np.bytes_("char"), MATLAB_int_decode=np.int32(2))
            else:
                label(file.create_dataset(key, data=value[:, None]))
        data = hdf5.create_cube(file, source.cube, "bxy", chunked=True, compress=compress)
        label(data)
        store(data, "bxy", source.strips())
    with path.open("r+b") as raw:
        raw.write(v5.header("7.3"))
