"""What an HDF5 dataset's surroundings say of it: the order of its axes, its wavelengths, its fill."""

import posixpath
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.formats import series
from ctvcli.formats.cube import UNITS_KEY
from ctvcli.formats.hdf5 import hyperspy, placing
from ctvcli.formats.hdf5.tree import Tree
from ctvcli.formats.hdf5.variable import Variable
from ctvcli.formats.source import Source, array_source
from ctvcli.formats.units import as_flags, is_length, spectral_fields
from ctvcli.formats.values import as_stored
from ctvcli.formats.variables import (
    WAVELENGTH_NAMES,
    assumed_axes_note,
    axes_by_band_count,
    axes_by_names,
    doubt_in_names,
)
from ctvcli.window import Window

# netCDF's own fill for each type, where a variable names none. Bytes have none.
_DEFAULT_FILLS = {
    "int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295,
    "int64": -9223372036854775806, "uint64": 18446744073709551614,
    "float32": 9.969209968386869e36, "float64": 9.969209968386869e36,
}  # fmt: skip
_FILL_ATTRIBUTES = (
    "_FillValue",
    "missing_value",
    "nodata",
    "NoData",
    "Data_Ignore_Value",
    "data_ignore_value",
)


def open_dataset(tree: Tree, name: str, axes: str | None) -> Source:
    """Any dataset, with a note if the order of its axes had to be assumed."""
    array = Variable(tree.datasets[name])
    shape = array.shape
    address = _nearest(tree, name, WAVELENGTH_NAMES)
    wavelengths = _listed(tree, address)
    notes: tuple[str, ...] = ()
    if len(shape) == 2:
        axes = (axes or _plane_axes(array)).replace("b", "")
    elif axes is None:
        labels = _labels(tree, name, array)
        axes, notes = axes_by_names(labels), doubt_in_names(name, labels)
        if axes is None and wavelengths:
            axes = axes_by_band_count(shape, len(wavelengths))
        if axes is None:
            axes = "byx"  # as GDAL reads HDF5
            notes = (assumed_axes_note(name, axes),)
    if not wavelengths and "b" in axes and is_length(tree.text(f"{array.scales[axes.index('b')]}@units")):
        wavelengths = tree.numbers(address := array.scales[axes.index("b")])
    unit = tree.text(f"{address}@units", f"{address}@Units", f"{name}@wavelength_units", "@wavelength_units")
    if not wavelengths and "b" in axes and (group := hyperspy.axis_group(tree, name, axes.index("b"))):
        wavelengths, unit = hyperspy.wavelengths(tree, group, shape[axes.index("b")])
    metadata = spectral_fields(wavelengths, _listed(tree, _nearest(tree, name, ("fwhm",))), unit)
    flags = _listed(tree, _nearest(tree, name, ("good_wavelengths", "good_bands", "bbl")))
    bands = shape[axes.index("b")] if "b" in axes else 1
    metadata |= (
        value_fields(tree, name, bands)
        | {"good_bands": as_flags(flags), "band_names": _band_names(tree, name, array, axes, bands)}
        | placing.grid(tree, name, array.scales, axes)
    )
    source = _with_other_fills(tree, name, array_source(tree.path, array, axes, metadata))
    latitude, longitude = (
        _nearest(tree, name, ("lat", "latitude")),
        _nearest(tree, name, ("lon", "longitude")),
    )
    geolocation = (
        None if source.cube.transform else placing.geolocation(tree, latitude, longitude, source.cube)
    )
    return replace(source, dataset=name, notes=notes + source.notes, geolocation=geolocation)


def open_series(tree: Tree, label: str, names: list[str], axes: str | None) -> Source:
    """Datasets of one band each. The first gives the place."""
    first = open_dataset(tree, names[0], axes)
    axes = (axes or _plane_axes(Variable(tree.datasets[names[0]]))).replace("b", "")
    parts = []
    for name in names:
        part = array_source(tree.path, Variable(tree.datasets[name]), axes, value_fields(tree, name, 1))
        parts.append(replace(_with_other_fills(tree, name, part), dataset=name))
    source = series.joined(label, parts, tree.attributes)
    source = source.with_metadata(transform=first.cube.transform, crs=first.cube.crs)
    address = _nearest(tree, names[0], WAVELENGTH_NAMES)
    if not source.cube.wavelengths and len(centres := _listed(tree, address) or ()) == len(names):
        source = source.with_metadata(**spectral_fields(centres, None, tree.text(f"{address}@units")))
    # Unless told otherwise, GDAL writes the last row first.
    grid = source.cube.transform
    if "GDAL" in tree.file.attrs and (grid[4] > 0 if grid else not first.geolocation):
        return series.top_down(source)
    return replace(source, geolocation=first.geolocation)


def _plane_axes(array: Variable) -> str:
    return (axes_by_names(["band", *map(posixpath.basename, array.scales)]) or "byx")[1:]


def _listed(tree: Tree, address: str) -> tuple[float, ...] | None:
    """Numbers, or a text that lists them, as in "{400, 410}"."""
    with suppress(ValueError):
        items = re.findall(r"[^\s,;{}\[\]()]+", tree.text(address) or "")
        return tree.numbers(address) or tuple(map(float, items)) or None
    return None


def _band_names(tree: Tree, name: str, array: Variable, axes: str, bands: int) -> tuple[str, ...] | None:
    """Texts along the axis of bands, or an attribute that is a list of them, as rioxarray writes."""
    along = array.scales[axes.index("b")] if "b" in axes else ""
    for address in (along, f"{name}@band_names", f"{name}@long_name", f"{name}@descriptions"):
        listed = address == along or np.size(array.attrs.get(address.partition("@")[2])) == bands
        if listed and len(names := (tree.text(address) or "").split(",")) == bands > 1:
            return tuple(names)
    return None


def _with_other_fills(tree: Tree, name: str, source: Source) -> Source:
    """CF also counts each `missing_value` as missing, and whatever lies outside the valid range."""
    array, nodata = Variable(tree.datasets[name]), as_stored(source.cube.nodata, source.cube.dtype)

    def numbers(key: str) -> list[float]:
        # A range in another type is one of unpacked values, as some producers write it, and is passed over.
        same = key == "missing_value" or np.asarray(array.attrs.get(key)).dtype.kind == array.stored.kind
        return [array.as_read(each) for each in tree.numbers(f"{name}@{key}") or ()] * same

    others, both = (
        [each for each in numbers("missing_value") if each != nodata and each == each],
        numbers("valid_range"),
    )
    low, high = (
        both if len(both) == 2 else ([*numbers("valid_min"), -np.inf][0], [*numbers("valid_max"), np.inf][0])
    )
    if nodata is None or not (others or low > -np.inf or high < np.inf) or low > high:
        return source

    def read(window: Window) -> Stored:
        values = source.read(window)
        return np.where(
            (values < low) | (values > high) | np.isin(values, others), values.dtype.type(nodata), values
        )

    return replace(source, read=read)


def value_fields(tree: Tree, name: str, bands: int) -> dict[str, Any]:
    """No-data, unit, scale and offset from a dataset's attributes, as netCDF names them."""
    array, nodata = Variable(tree.datasets[name]), tree.number(*(f"{name}@{key}" for key in _FILL_ATTRIBUTES))
    if nodata is None and ("_NCProperties" in tree.file.attrs or "_Netcdf4Coordinates" in array.attrs):
        nodata = _DEFAULT_FILLS.get(array.stored.name)
    fields: dict[str, Any] = {"nodata": None if nodata is None else array.as_read(nodata)}
    if units := tree.text(f"{name}@units", f"{name}@Units", f"{name}@Unit"):
        fields["extra"] = {UNITS_KEY: units}
    for field, attribute in (("scales", "scale_factor"), ("offsets", "add_offset")):
        values = tree.numbers(f"{name}@{attribute}")
        fields[field] = values * bands if values and len(values) == 1 else values
    return fields


def _nearest(tree: Tree, name: str, names: tuple[str, ...]) -> str:
    """The address of a list with one of these names: the cube's attribute, or else the closest dataset."""
    found = [f"{name}@{key}" for key in tree.datasets[name].attrs if key.lower() in names]
    beside = [key for key in tree.datasets if posixpath.basename(key).lower() in names and key != name]
    found += sorted(beside, key=lambda key: -len(posixpath.commonpath([key, name])))
    found += [f"@{key}" for key in tree.file.attrs if key.lower() in names]
    return found[0] if found else ""


def _labels(tree: Tree, name: str, array: Variable) -> list[str]:
    stated = tree.text(*(f"{name}@{key}" for key in ("axes", "dimensions", "DIMENSION_LABELS", "dims")))
    labels = re.findall(r"\w+", stated or "")
    if len(labels) == 1:
        labels = list(labels[0])
    if len(labels) == 3:
        return labels
    return hyperspy.labels(tree, name) or [posixpath.basename(each) for each in array.scales]
