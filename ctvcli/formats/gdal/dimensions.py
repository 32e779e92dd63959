"""netCDF-3 and Zarr, whose arrays have names and named axes. GDAL takes the last two axes for the map's."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ctvcli.formats import variables
from ctvcli.formats.cube import UNITS_KEY
from ctvcli.formats.gdal.library import open_dataset
from ctvcli.formats.place import cf
from ctvcli.formats.source import ReadOptions
from ctvcli.formats.texts import recoded
from ctvcli.formats.units import is_length, spectral_fields

DRIVERS = ("netCDF", "Zarr")
_MOST_ARRAYS = 10_000

Arrays = dict[str, tuple[tuple[int, ...], list[str], dict[str, Any]]]


def list_arrays(path: Path, driver: str) -> Arrays:
    return (_zarr_arrays if driver == "Zarr" else _netcdf_arrays)(path)


def open_variable(
    path: Path, root: Any, arrays: Arrays, options: ReadOptions, stack: ExitStack
) -> tuple[Any, str, str, dict[str, Any]]:
    """The dataset, its name, its order of axes, and the fields of `Cube` that GDAL does not give."""
    shapes = {name: variables.squeezed(shape) for name, (shape, _, _) in arrays.items()}
    name = variables.choose(path, shapes, [key for key, shape in shapes.items() if len(shape) == 3], options)
    labels, attributes = labels_of(arrays, name), arrays[name][2]

    def opened(key: str, **settings: str) -> Any:
        if not key:
            return root
        address = (
            f'ZARR:"{path.absolute()}":/{key}'
            if root.driver == "Zarr"
            else f'NETCDF:"{path.absolute()}":{key}'
        )
        return open_dataset(path, root.driver, stack, address, **settings)

    def values(key: str) -> list[float] | None:
        if len(shapes.get(key, ())) != 1:
            return None
        return cf.unpacked(np.ravel(opened(key).read()), arrays[key][2]).tolist()

    lists = {key.rpartition("/")[2].lower(): key for key, each in shapes.items() if len(each) == 1}
    axes = variables.axes_by_names(labels) or "byx"
    band = lists.get(labels[axes.index("b")].lower(), "") if len(labels) == 3 else ""
    key = next((lists[each] for each in variables.WAVELENGTH_NAMES if each in lists), "")
    key = key or (band if band and is_length(arrays[band][2].get("units")) else "")
    fields = (
        spectral_fields(values(key), values(lists.get("fwhm", "")), arrays[key][2].get("units"))
        if key
        else {}
    )
    if not key and len(shapes[name]) == 3:
        about = {each.lower(): value for each, value in attributes.items() if isinstance(value, list)}
        centres = next((about[each] for each in variables.WAVELENGTH_NAMES if each in about), None)
        if centres and all(isinstance(each, int | float) for each in centres):
            fields = spectral_fields(centres, about.get("fwhm"), attributes.get("wavelength_units"))
    dataset = opened(name)
    if axes != "byx" or dataset.transform.is_identity:  # and GDAL would turn the rows upside down
        dataset = opened(name, GDAL_NETCDF_BOTTOMUP="NO")
    mapping = arrays.get(cf.mapping_name(attributes.get("grid_mapping")), (None, None, {}))[2]
    along = [lists.get(labels[axes.index(axis) - 3].lower(), "") for axis in "xy"] if len(labels) > 1 else []
    # GDAL unpacks the coordinates of a netCDF, but not those of a Zarr.
    packed = any({"scale_factor", "add_offset"} & arrays[each][2].keys() for each in along if each)
    if axes != "byx" or (packed and root.driver == "Zarr"):
        fields["transform"] = cf.regular_grid(*map(values, along))
    if crs := cf.coordinate_system(mapping) or (
        None if dataset.crs else cf.plain_system(attributes, _own(root))
    ):
        fields["crs"] = crs
    elif not dataset.crs and any(
        str(arrays[key][2].get("units")).startswith("degree") for key in lists.values()
    ):
        fields["crs"] = "EPSG:4326"
    for field, attribute in (("scales", "scale_factor"), ("offsets", "add_offset")):
        if isinstance(number := attributes.get(attribute), int | float) and len(shapes[name]) == 3:
            fields[field] = (float(number),) * shapes[name][axes.index("b")]
    units = attributes.get("units")
    return dataset, name, axes, fields | {"band_tags": {}, "extra": {UNITS_KEY: str(units)} if units else {}}


def labels_of(arrays: Arrays, name: str) -> list[str]:
    shape, labels, _ = arrays[name]
    return [labels[axis] for axis in variables.kept_axes(shape)] if len(labels) == len(shape) else []


def _own(root: Any) -> dict[str, str]:
    """The file's attributes."""
    return {key.removeprefix("NC_GLOBAL#"): text for key, text in root.tags().items()}


def _netcdf_arrays(path: Path) -> Arrays:
    """From the header alone, since GDAL lists neither the axes' names nor the arrays of one axis."""
    from scipy.io import netcdf_file

    def plain(value: Any) -> Any:
        return recoded(value) if isinstance(value, bytes) else np.asarray(value).tolist()

    with netcdf_file(path, mmap=True) as file:
        return {
            name: (
                each.shape,
                list(each.dimensions),
                {key: plain(value) for key, value in each._attributes.items()},
            )
            for name, each in file.variables.items()
        }


def _zarr_arrays(path: Path, name: str = "") -> Arrays:
    def read(file: str) -> dict[str, Any]:
        return dict(json.loads((path / file).read_text("utf-8"))) if (path / file).is_file() else {}

    layout = read(".zarray") or read("zarr.json")
    if "shape" in layout:
        attributes = layout.get("attributes") or read(".zattrs")
        labels = layout.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS") or []
        return {name: (tuple(layout["shape"]), [str(each) for each in labels], attributes)}
    found: Arrays = {}
    for entry in sorted(path.iterdir())[:_MOST_ARRAYS]:
        if entry.is_dir() and not entry.is_symlink():
            found |= _zarr_arrays(entry, f"{name}/{entry.name}".lstrip("/"))
    return found
