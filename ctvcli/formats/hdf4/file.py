"""The cube in an HDF4 file. Its values never depend on an ENVI header beside it, which may still name its
axes and its bands."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.formats import series, variables
from ctvcli.formats.cube import PER_BAND, UNITS_KEY
from ctvcli.formats.envi import Header, find_header, header_text, keys
from ctvcli.formats.hdf4 import grid
from ctvcli.formats.hdf4.library import Array, open_arrays
from ctvcli.formats.source import INTERLEAVES, ReadOptions, Source, array_source
from ctvcli.formats.units import spectral_fields
from ctvcli.formats.values import as_stored
from ctvcli.window import Window

_SIZE_KEYS = {"y": "lines", "x": "samples", "b": "bands"}
# Attributes that calibrate: HDF4's own, and those of MODIS level 1B.
_CALIBRATIONS = (
    ("scale_factor", "add_offset"),
    ("reflectance_scales", "reflectance_offsets"),
    ("radiance_scales", "radiance_offsets"),
)
# HDF4 takes the offset off before it scales. MODIS's temperature products add it afterwards, as CF does.
_ADDS_OFFSET = re.compile(r'^M[OY]D(11|21)|(Grid|Swath)Name="\w*_LST')
# Some MODIS land products state the number to divide by as their scale.
_DIVISORS = (100, 1000, 10000)


def open_cube(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    arrays, about = open_arrays(path, stack)
    sidecar = find_header(path)
    header = header_text.parse(sidecar, header_text.read_text(sidecar)) if sidecar else None
    shapes = {name: array.shape for name, array in arrays.items()}
    if found := series.members(path, shapes, options):
        parts = [_open_array(path, name, arrays, about, options.axes, None) for name in found[1]]
        source = series.joined(found[0], parts, lambda name: arrays[name].attributes)
    else:
        cubes = [name for name, shape in shapes.items() if len(shape) == 3]
        # Of a cube and its mask, as in Hyperion's level 1R, the mask is not what is meant.
        cubes = [name for name in cubes if "mask" not in name.lower()] or cubes
        name = variables.choose(path, shapes, cubes, replace(options, flat=options.flat or bool(header)))
        source = _open_array(path, name, arrays, about, options.axes, header)
    source = replace(source, format="HDF4", files=(path,))
    return _with_header(source, header) if header else source


def _open_array(
    path: Path,
    name: str,
    arrays: Mapping[str, Array],
    about: Mapping[str, Any],
    axes: str | None,
    header: Header | None,
) -> Source:
    array, notes = arrays[name], tuple[str, ...]()
    if len(array.shape) == 2:
        axes = (axes or "yx").replace("b", "")
    elif not axes and (axes := variables.axes_by_names(_labels(array))):
        notes = variables.doubt_in_names(name, _labels(array))
    elif not (axes := axes or _header_axes(array, header)):
        axes, notes = "byx", (variables.assumed_axes_note(name, "byx"),)
    size = dict(zip(axes, array.shape, strict=True))
    bands, attributes = size.get("b", 1), array.attributes
    structure = "".join(str(text) for key, text in about.items() if key.startswith("StructMetadata"))
    metadata = _spectrum(array, arrays, about, bands) | grid.place(structure, name, size["y"], size["x"])
    metadata["nodata"] = next(
        iter(_numbers(attributes.get("_FillValue", attributes.get("missing_value")))), None
    )
    if units := attributes.get("units"):
        metadata["extra"] = {UNITS_KEY: str(units)}
    for scale, offset in _CALIBRATIONS:
        if scales := _numbers(attributes.get(scale)):
            if structure and array.dtype.kind != "f" and scales[0] in _DIVISORS:
                notes += (f"A {scale} of {scales[0]:g} is taken as the number to divide by.",)
                scales = [1 / each for each in scales]
            scales = scales * bands if len(scales) == 1 else scales
            offsets = np.resize(_numbers(attributes.get(offset)) or 0.0, len(scales))
            if not _ADDS_OFFSET.search(f"{path.name}\n{structure}"):
                offsets = -offsets * scales
            metadata |= {
                "scales": tuple(scales),
                "offsets": tuple(offsets.tolist()) if offsets.any() else None,
            }
            break
    source = _within_range(array_source(path, array, axes, metadata), _numbers(attributes.get("valid_range")))
    return replace(source, dataset=name, notes=notes + source.notes)


def _numbers(value: object) -> list[float]:
    return [] if value is None or isinstance(value, str) else np.ravel(np.asarray(value)).tolist()


def _labels(array: Array) -> list[str]:
    """HDF-EOS adds the grid's name to that of an axis, as in YDim:Grid."""
    labels = [label.partition(":")[0].lower().removesuffix("dim") for label in array.labels]
    return ["band" if "band" in label else label for label in labels]


def _header_axes(array: Array, header: Header | None) -> str | None:
    """The order in which the header's sizes fit the array. Its interleave decides among several."""
    if header is None:
        return None
    fitting = [
        axes
        for axes in INTERLEAVES.values()
        if tuple(header.integer(_SIZE_KEYS[axis], 0) for axis in axes) == array.shape
    ]
    stated = INTERLEAVES.get(header.keyword("interleave"))
    return stated if stated in fitting else fitting[0] if len(fitting) == 1 else None


def _spectrum(
    array: Array, arrays: Mapping[str, Array], about: Mapping[str, Any], bands: int
) -> dict[str, Any]:
    def listed(names: tuple[str, ...]) -> tuple[list[float] | None, Any]:
        for attributes in (array.attributes, about):
            for key, value in attributes.items():
                if key.lower() in names and len(_numbers(value)) == bands:
                    return _numbers(value), attributes.get("wavelength_units")
        for key, other in arrays.items():
            if key.lower() in names and other.shape == (bands,):
                return other[(slice(None),)].tolist(), other.attributes.get("units")
        return None, None

    centres, unit = listed(variables.WAVELENGTH_NAMES)
    return spectral_fields(centres, listed(("fwhm",))[0], unit and str(unit))


def _within_range(source: Source, valid: list[float]) -> Source:
    nodata = as_stored(source.cube.nodata, source.cube.dtype)
    if nodata is None or len(valid) != 2 or valid[0] >= valid[1]:
        return source

    def read(window: Window) -> Stored:
        values = source.read(window)
        return np.where((values < valid[0]) | (values > valid[1]), values.dtype.type(nodata), values)

    return replace(source, read=read)


def _with_header(source: Source, header: Header) -> Source:
    """It fills in what the file leaves unsaid, if it is of the same size."""
    cube = source.cube
    if (header.integer("lines", 0), header.integer("samples", 0)) != cube.shape[:2]:
        return replace(
            source, notes=(*source.notes, f"{header.path.name} is of another size, so it is ignored.")
        )
    fields, notes = keys.from_header(header, cube.bands)
    by_band = header.integer("bands", 0) == cube.bands
    if cube.scales or cube.offsets:  # two calibrations do not mix
        fields |= {"scales": None, "offsets": None, "extra": {}}
    new = {
        key: value
        for key, value in fields.items()
        if value is not None
        and getattr(cube, key) is None
        and (key not in PER_BAND or (by_band and len(value) == cube.bands))
    }
    source = source.with_metadata(**new, extra={**fields["extra"], **cube.extra})
    return replace(source, files=(*source.files, header.path), notes=(*source.notes, *notes))
