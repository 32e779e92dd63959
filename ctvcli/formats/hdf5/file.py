"""HDF5, which includes netCDF-4."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np

from ctvcli.errors import CtvError
from ctvcli.formats import record, series, variables
from ctvcli.formats.cube import PER_BAND, Cube
from ctvcli.formats.gdal_xml import write_sidecar
from ctvcli.formats.hdf5.layout import open_dataset, open_series
from ctvcli.formats.hdf5.swath import with_swath, write_swath
from ctvcli.formats.hdf5.tree import Tree, open_tree
from ctvcli.formats.hdf5.variable import Variable
from ctvcli.formats.place import cf
from ctvcli.formats.source import (
    STRIP_VALUES,
    ReadOptions,
    Source,
    WriteOptions,
    array_source,
    store,
    stored_shape,
)

# Values in a compressed chunk: large enough to compress well, small enough for the chunk cache.
_CHUNK_VALUES = 2**16


class Products(Protocol):
    """What knows sensors' layouts."""

    def cubes(self, tree: Tree) -> list[str]: ...
    def open(self, tree: Tree, name: str, options: ReadOptions) -> Source | None: ...


def open_file(path: Path, options: ReadOptions, stack: ExitStack, products: Products) -> Source:
    tree = open_tree(path, stack)
    version = tree.number("@" + record.VERSION_KEY)
    if version is not None and options.variable in (None, "data", "/data"):
        source = _open_own(tree, int(version), options)
    elif found := series.members(path, tree.shapes, options):
        source = open_series(tree, *found, options.axes)
    else:
        name = _choose(tree, options, products.cubes(tree))
        source = products.open(tree, name, options) or open_dataset(tree, name, options.axes)
    notes = source.notes
    if tree.outside:
        notes += (f"Links to other files are not followed: {', '.join(tree.outside[:5])}.",)
    return replace(source, format=source.format or "HDF5", files=(path,), notes=notes)


def _open_own(tree: Tree, version: int, options: ReadOptions) -> Source:
    def get(key: str) -> Any:
        """netCDF has the record's texts and odd lists as attributes, and its own name for the wavelengths."""
        places = (f"@ctv_{key}", "wavelength" if key == "wavelengths" else key) if is_netcdf else (key,)
        value = next((found for found in map(tree.get, places) if found is not None), None)
        return None if key == "crs" and not isinstance(value, str) else value

    is_netcdf = "Conventions" in tree.file.attrs
    metadata = record.from_record(tree.path, version, get)
    array = Variable(tree.datasets[_choose(tree, ReadOptions("data"))])
    source = array_source(tree.path, array, options.axes or "byx", metadata)
    return with_swath(replace(source, dataset="data", format="netCDF-4" if is_netcdf else "HDF5"), tree)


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
def create(path: Path, userblock: int = 0, *, track_order: bool = False) -> Iterator[h5py.File]:
    """A new file. If writing fails, that failure is the one reported, not the close that follows it."""
    file = h5py.File(path, "w", userblock_size=userblock, locking=False, track_order=track_order)
    try:
        yield file
    except BaseException:
        with suppress(Exception):
            file.close()
        raise
    file.close()


def chunks_for(cube: Cube, axes: str) -> tuple[int, ...]:
    """As tall as a strip, so that each is written once."""
    rows = next(cube.strips(STRIP_VALUES)).rows
    columns = min(cube.columns, max(1, _CHUNK_VALUES // rows))
    bands = min(cube.bands, max(1, _CHUNK_VALUES // (rows * columns)))
    return stored_shape(Cube(rows, columns, bands, cube.dtype), axes)


def create_cube(file: h5py.File, cube: Cube, axes: str, *, chunked: bool, compress: bool) -> h5py.Dataset:
    """The dataset `data`."""
    layout: dict[str, Any] = {"chunks": chunks_for(cube, axes)} if chunked or compress else {}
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
        _name_dimensions(file, data, cube)
        if cube.nodata is not None:
            data.attrs["_FillValue"] = np.array(cube.nodata)  # where GDAL and netCDF readers look
        store(data, "byx", source.strips(), options)
        write_swath(source, lambda name, length, dtype: file.create_dataset(name, (length,), dtype))
    write_sidecar(files[0], cube, "//data", scaled=True)
    return ()


def _name_dimensions(file: h5py.File, data: h5py.Dataset, cube: Cube) -> None:
    x, y = cf.centres(cube) or (np.arange(cube.columns), np.arange(cube.rows))
    for axis, (name, values) in zip(
        data.dims, (("band", np.arange(1, cube.bands + 1)), ("y", y), ("x", x)), strict=True
    ):
        file[name] = values
        file[name].make_scale(name)
        axis.label = name
        axis.attach_scale(file[name])
    for key in PER_BAND:
        if key in file and file[key].shape:
            file[key].dims[0].attach_scale(file["band"])
