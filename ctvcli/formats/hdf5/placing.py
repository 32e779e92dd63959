"""Where an HDF5 or netCDF cube lies: a grid as the CF conventions give it, or a swath's coordinates."""

import posixpath
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.formats.cube import Cube
from ctvcli.formats.hdf5.tree import Tree
from ctvcli.formats.place import cf, crs
from ctvcli.formats.source import Lookup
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
    first, second = tree.beside(latitude), tree.beside(longitude)
    return lambda window: (
        cf.unpacked(first[window.slices], first.attrs),
        cf.unpacked(second[window.slices], second.attrs),
    )


def lookup(tree: Tree, rows: str, columns: str, place: Mapping[str, Any]) -> Lookup | None:
    shape = tree.shapes.get(rows, ())
    if len(shape) != 2 or tree.shapes.get(columns) != shape or not place.get("transform"):
        return None
    first, second = tree.beside(rows), tree.beside(columns)
    # AVIRIS marks a pixel that repeats its neighbour by the sign, and one outside the swath by -9999.
    return Lookup(
        (shape[0], shape[1]),
        place["transform"],
        place["crs"],
        lambda window: (_counted(first[window.slices]), _counted(second[window.slices])),
    )


def _counted(places: Stored) -> Stored:
    return np.where(places == -9999, 0, np.abs(np.nan_to_num(places))).astype(np.int32)


def grid_mapping(tree: Tree, name: str) -> dict[str, Any]:
    attributes = tree.attributes(name)
    return {"crs": cf.coordinate_system(attributes), "transform": cf.stated_grid(attributes)}


def grid(tree: Tree, name: str, scales: list[str], axes: str) -> dict[str, Any]:
    """The coordinates along the axes outrank a stated transform, which may be for the rows flipped or for
    the scene that this one was cut from. But if the two agree, the transform has more digits."""
    mapping = cf.mapping_name(tree.text(f"{name}@grid_mapping"))
    beside = posixpath.join(posixpath.dirname(name), mapping)
    fields = grid_mapping(tree, beside if beside in tree.datasets else mapping.strip("/"))
    if not fields["crs"]:
        near = [tree.attributes(each) for each in (name, posixpath.dirname(name), "crs", "spatial_ref")]
        fields["crs"] = cf.plain_system(*near, {key: tree.get(f"@{key}") for key in tree.file.attrs})
    x, y = (scales[axes.index(axis)] for axis in "xy")
    centres, about = [tree.numbers(each) for each in (x, y)], tree.attributes(x) if tree.numbers(x) else {}
    unit = str(about.get("units", ""))
    geographic = unit.startswith("degree") or posixpath.basename(x).lower() in ("lon", "longitude")
    found, stated = cf.regular_grid(*centres), fields["transform"]
    # Coordinates that only count the pixels are no grid.
    counting = found and abs(found[0]) == abs(found[4]) == 1 and abs(found[2]) <= 0.5
    if (
        not found
        or (counting and not (geographic or mapping))
        or (stated and (stated[1] or stated[3]) and counting)
    ):
        return fields
    if unit.startswith(("km", "kilom")) and fields["crs"] and (system := crs.parse(fields["crs"])):
        factor = 1000 / system.axis_info[0].unit_conversion_factor
        found = found[0] * factor, 0.0, found[2] * factor, 0.0, found[4] * factor, found[5] * factor
    elif unit.startswith("rad") and (height := tree.number(f"{beside}@perspective_point_height")):
        # A geostationary imager's scan angles, which its projection takes in metres.
        found = found[0] * height, 0.0, found[2] * height, 0.0, found[4] * height, found[5] * height
    if not (
        stated
        and np.allclose(stated, found, 0, 0.02 * abs(found[0]))
        and np.allclose(stated[::4], found[::4], 1e-4, 0)
    ):
        fields["transform"] = found
    return fields | {"crs": fields["crs"] or ("EPSG:4326" if geographic else None)}
