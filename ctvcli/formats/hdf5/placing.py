"""Where an HDF5 or netCDF cube lies: a grid as the CF conventions give it, or a swath's coordinates."""

import posixpath
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.formats.cube import Cube, Transform
from ctvcli.formats.hdf5.tree import Tree
from ctvcli.formats.place import crs
from ctvcli.window import Window


def epsg(tree: Tree, *addresses: str) -> str | None:
    """From a number, or from text that holds one."""
    match = re.search(r"\d{4,6}", str(tree.number(*addresses) or tree.text(*addresses)))
    return f"EPSG:{match[0]}" if match else None


def geolocation(
    tree: Tree, latitude: str, longitude: str, cube: Cube
) -> Callable[[Window], tuple[Stored, Stored]] | None:
    """A reader of the two arrays, if both have a value for each pixel."""
    if not tree.shapes.get(latitude) == tree.shapes.get(longitude) == cube.shape[:2]:
        return None
    return lambda window: (tree.datasets[latitude][window.slices], tree.datasets[longitude][window.slices])


def grid_mapping(tree: Tree, name: str) -> dict[str, Any]:
    fields: dict[str, Any] = {"crs": crs.normalise(tree.text(f"{name}@crs_wkt", f"{name}@spatial_ref"))}
    text = tree.text(f"{name}@GeoTransform")
    numbers = re.findall(r"[-+.\deE]+", text) if text else tree.numbers(f"{name}@GeoTransform")
    if numbers and len(numbers) == 6:
        c, a, b, f, d, e = map(float, numbers)
        fields["transform"] = (a, b, c, d, e, f)
    return fields


def grid(tree: Tree, name: str, axes: str) -> dict[str, Any]:
    """The coordinates along the axes outrank a stated transform, which may be for the rows flipped."""
    mapping = tree.text(f"{name}@grid_mapping") or ""
    beside = posixpath.join(posixpath.dirname(name), mapping)
    fields = grid_mapping(tree, beside if beside in tree.datasets else mapping.strip("/")) if mapping else {}
    dimensions = tree.datasets[name].dims
    names = [
        (dimensions[axes.index(axis)][0].name or "").strip("/") if len(dimensions[axes.index(axis)]) else ""
        for axis in "xy"
    ]
    geographic = (tree.text(f"{names[0]}@units") or "").startswith("degree")
    if all(names) and (mapping or geographic) and (transform := _regular(*map(tree.numbers, names))):
        fields = {"transform": transform, "crs": fields.get("crs") or ("EPSG:4326" if geographic else None)}
    return fields


def _regular(*centres: tuple[float, ...] | None) -> Transform | None:
    steps = []
    for values in centres:
        if not values or len(values) < 2:
            return None
        step = (values[-1] - values[0]) / (len(values) - 1)
        if not np.all(np.abs(np.diff(values) - step) < 0.05 * abs(step)):
            return None
        steps.append((step, values[0] - step / 2))
    (width, left), (height, top) = steps
    return width, 0.0, left, 0.0, height, top
