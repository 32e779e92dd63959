"""A swath's latitudes, longitudes and lookup table in ctv's own files.

They are flattened row by row: beside a second 2-D array, GDAL would no longer open the cube directly.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.formats.cube import Cube
from ctvcli.formats.hdf5 import placing
from ctvcli.formats.hdf5.tree import Tree
from ctvcli.formats.source import STRIP_VALUES, Lookup, Source
from ctvcli.window import Window

Pair = Callable[[Window], tuple[Stored, Stored]]
Create = Callable[[str, int, np.dtype[Any]], Any]  # a dataset of that name, length and type

_PLACES, _LOOKUP = ("latitude", "longitude"), ("lookup_row", "lookup_column")


def write_swath(source: Source, create: Create, *, places: bool = True) -> None:
    if source.geolocation and places:
        _write(_PLACES, source.shape[:2], source.geolocation, create)
    if lookup := source.lookup:
        first = _write(_LOOKUP, lookup.shape, lookup.read, create)
        first.attrs["transform"] = np.array(lookup.transform, float)
        if lookup.crs:
            first.attrs["crs"] = lookup.crs


def _write(names: tuple[str, str], shape: tuple[int, int], read: Pair, create: Create) -> Any:
    (rows, columns), targets = shape, {}
    for window in Cube(rows, columns, 8, np.dtype(float)).strips(STRIP_VALUES):
        for name, values in zip(names, read(window), strict=True):
            if name not in targets:
                targets[name] = create(name, rows * columns, values.dtype)
                targets[name].attrs["shape"] = np.array(shape)
            targets[name][window.row * columns : (window.row + window.rows) * columns] = values.ravel()
    return targets[names[0]]


def with_swath(source: Source, tree: Tree) -> Source:
    def reader(names: tuple[str, str], columns: int) -> Pair:
        def read(window: Window) -> tuple[Stored, Stored]:
            span = slice(window.row * columns, (window.row + window.rows) * columns)
            first, second = (
                tree.datasets[name][span].reshape(-1, columns)[:, window.slices[1]] for name in names
            )
            return first, second

        return read

    if set(_PLACES) <= tree.datasets.keys():
        whole = placing.geolocation(tree, *_PLACES, source.cube)
        source = replace(source, geolocation=whole or reader(_PLACES, source.cube.columns))
    if set(_LOOKUP) <= tree.datasets.keys():
        about = tree.attributes(_LOOKUP[0])
        rows, columns = about["shape"]
        source = replace(
            source,
            lookup=Lookup(
                (rows, columns), tuple(about["transform"]), about.get("crs"), reader(_LOOKUP, columns)
            ),
        )
    return source
