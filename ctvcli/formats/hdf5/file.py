"""HDF5, which includes netCDF-4."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np

from ctvcli.errors import CtvError
from ctvcli.formats import record, variables
from ctvcli.formats.cube import Cube
from ctvcli.formats.hdf5.layout import open_dataset
from ctvcli.formats.hdf5.tree import Tree
from ctvcli.formats.source import (
    STRIP_VALUES,
    ReadOptions,
    Source,
    WriteOptions,
    array_source,
    store,
    stored_shape,
)
from ctvcli.window import Window

# Values in a compressed chunk: large enough to compress well, small enough for the chunk cache.
_CHUNK_VALUES = 2**16


class Products(Protocol):
    """What knows sensors' layouts."""

    def cubes(self, tree: Tree) -> list[str]: ...
    def open(self, tree: Tree, name: str, options: ReadOptions) -> Source | None: ...


def open_file(path: Path, options: ReadOptions, stack: ExitStack, products: Products) -> Source:
    tree = Tree(path, stack.enter_context(h5py.File(path, "r")))
    version = tree.number("@" + record.VERSION_KEY)
    if version is not None and options.variable in (None, "data", "/data"):
        source = _open_own(tree, int(version), options)
    else:
        name = _choose(tree, options, products.cubes(tree))
        source = products.open(tree, name, options) or open_dataset(tree, name, options.axes)
    notes = source.notes
    if tree.outside:
        notes += (f"Links to other files are not followed: {', '.join(tree.outside[:5])}.",)
    return replace(source, format=source.format or "HDF5", files=(path,), notes=notes)


def _open_own(tree: Tree, version: int, options: ReadOptions) -> Source:
    metadata = record.from_record(tree.path, version, tree.get)
    source = array_source(
        tree.path, tree.datasets[_choose(tree, ReadOptions("data"))], options.axes or "byx", metadata
    )
    if not {"latitude", "longitude"} <= tree.datasets.keys():
        return replace(source, dataset="data")
    columns = source.cube.columns

    def geolocation(window: Window) -> tuple[Any, Any]:
        span = slice(window.row * columns, (window.row + window.rows) * columns)
        latitude, longitude = (
            tree.datasets[name][span].reshape(-1, columns)[:, window.slices[1]]
            for name in ("latitude", "longitude")
        )
        return latitude, longitude

    return replace(source, dataset="data", geolocation=geolocation)


def _choose(tree: Tree, options: ReadOptions, main: Sequence[str] = ()) -> str:
    shapes = tree.shapes
    cubes = main or [name for name, shape in shapes.items() if len(shape) == 3]
    if tree.outside and (not cubes or (options.variable or "").strip("/") in tree.outside):
        raise CtvError(
            f"{tree.path} links to other files ({', '.join(tree.outside[:5])}), and ctv does not follow "
            "such links. Give the file that holds the cube itself."
        )
    return variables.choose(tree.path, shapes, cubes, options)


@contextmanager
def create(path: Path, userblock: int = 0) -> Iterator[h5py.File]:
    """A new file. If writing fails, that failure is the one reported, not the close that follows it."""
    file = h5py.File(path, "w", userblock_size=userblock, locking=False)
    try:
        yield file
    except BaseException:
        with suppress(Exception):
            file.close()
        raise
    file.close()


def create_cube(file: h5py.File, cube: Cube, axes: str, *, chunked: bool, compress: bool) -> h5py.Dataset:
    """The dataset `data`. Chunks are as tall as a strip, so that each is written once."""
    layout: dict[str, Any] = {}
    if chunked or compress:
        rows = next(cube.strips(STRIP_VALUES)).rows
        columns = min(cube.columns, max(1, _CHUNK_VALUES // rows))
        bands = min(cube.bands, max(1, _CHUNK_VALUES // (rows * columns)))
        layout["chunks"] = stored_shape(Cube(rows, columns, bands, cube.dtype), axes)
    if compress:
        layout |= {"compression": "gzip", "shuffle": True}
    return file.create_dataset("data", stored_shape(cube, axes), cube.dtype, **layout)


def write_cube(files: Sequence[Path], source: Source, options: WriteOptions) -> tuple[str, ...]:
    cube = source.cube
    with create(files[0]) as file:
        file.attrs[record.VERSION_KEY] = record.FORMAT_VERSION
        # Datasets rather than attributes, which fail over 64 KB.
        for key, value in record.to_record(cube).items():
            file[key] = value
        data = create_cube(file, cube, "byx", chunked=False, compress=options.compress)
        data.attrs["axes"] = "bands,rows,columns"
        if cube.nodata is not None:
            data.attrs["_FillValue"] = np.array(cube.nodata)  # where GDAL and netCDF readers look
        store(data, "byx", source.strips())
        _write_geolocation(file, source)
    return ()


def _write_geolocation(file: h5py.File, source: Source) -> None:
    """Flattened row by row: beside a second 2-D array, GDAL would no longer open the cube directly."""
    if source.geolocation is None:
        return
    cube = source.cube
    for window in cube.strips(STRIP_VALUES):
        for name, values in zip(("latitude", "longitude"), source.geolocation(window), strict=True):
            target = file.require_dataset(name, (cube.rows * cube.columns,), values.dtype)
            target.attrs["shape"] = (cube.rows, cube.columns)
            target[window.row * cube.columns : (window.row + window.rows) * cube.columns] = values.ravel()
