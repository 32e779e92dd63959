"""What an HDF5 dataset's surroundings say of it: the order of its axes, its wavelengths, its fill."""

import posixpath
import re
from dataclasses import replace
from typing import Any

from ctvcli.formats.cube import UNITS_KEY
from ctvcli.formats.hdf5 import placing
from ctvcli.formats.hdf5.tree import Tree
from ctvcli.formats.source import Source, array_source
from ctvcli.formats.units import spectral_fields
from ctvcli.formats.variables import WAVELENGTH_NAMES, assumed_axes_note, axes_by_band_count

_AXIS_WORDS = {
    "b": r"bands?|wave.*|wl|wvl|lambda|channels?|spectral|spectrum|frames?|time|[bcz]",
    "y": r"rows?|lines?|y|lat.*|northing|downtrack|along.?track|height|h|number_of_lines|scans?",
    "x": r"col(umn)?s?|samples?|x|lon.*|easting|cross.?track|across.?track|width|w|pixels.*",
}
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
    shape = tree.datasets[name].shape
    address = _nearest(tree, name, WAVELENGTH_NAMES)
    wavelengths = tree.numbers(address)
    notes: tuple[str, ...] = ()
    if len(shape) == 2:
        axes = (axes or "yx").replace("b", "")
    elif axes is None:
        axes = _labelled_axes(tree, name)
        if axes is None and wavelengths:
            axes = axes_by_band_count(shape, len(wavelengths))
        if axes is None:
            axes = "byx"  # as GDAL reads HDF5
            notes = (assumed_axes_note(name, axes),)
    unit = tree.text(f"{address}@units", f"{address}@Units", f"{name}@wavelength_units", "@wavelength_units")
    metadata = spectral_fields(wavelengths, tree.numbers(_nearest(tree, name, ("fwhm",))), unit)
    flags = tree.numbers(_nearest(tree, name, ("good_wavelengths", "good_bands", "bbl")))
    bands = shape[axes.index("b")] if "b" in axes else 1
    metadata |= (
        value_fields(tree, name, bands) | {"good_bands": as_flags(flags)} | placing.grid(tree, name, axes)
    )
    source = array_source(tree.path, tree.datasets[name], axes, metadata)
    latitude, longitude = (
        _nearest(tree, name, ("lat", "latitude")),
        _nearest(tree, name, ("lon", "longitude")),
    )
    geolocation = (
        None if source.cube.transform else placing.geolocation(tree, latitude, longitude, source.cube)
    )
    return replace(source, dataset=name, notes=notes + source.notes, geolocation=geolocation)


def as_flags(numbers: tuple[float, ...] | None) -> tuple[bool, ...] | None:
    return None if numbers is None else tuple(number != 0 for number in numbers)


def value_fields(tree: Tree, name: str, bands: int) -> dict[str, Any]:
    """No-data, unit, scale and offset from a dataset's attributes, as netCDF names them."""
    fields: dict[str, Any] = {"nodata": tree.number(*(f"{name}@{key}" for key in _FILL_ATTRIBUTES))}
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


def _labelled_axes(tree: Tree, name: str) -> str | None:
    dataset = tree.datasets[name]
    stated = tree.text(*(f"{name}@{key}" for key in ("axes", "dimensions", "DIMENSION_LABELS", "dims")))
    labels = re.findall(r"\w+", stated or "")
    if len(labels) == 1:
        labels = list(labels[0])
    if len(labels) != 3:
        labels = [posixpath.basename(axis[0].name or "") if len(axis) else "" for axis in dataset.dims]
    axes = "".join(
        next((axis for axis, words in _AXIS_WORDS.items() if re.fullmatch(words, label.lower())), "?")
        for label in labels
    )
    if axes.count("?") == 1:
        axes = axes.replace("?", next(axis for axis in "byx" if axis not in axes))
    elif axes.count("?") == 2 and "b" in axes:
        axes = axes.replace("?", "y", 1).replace("?", "x")
    return axes if sorted(axes) == ["b", "x", "y"] else None
