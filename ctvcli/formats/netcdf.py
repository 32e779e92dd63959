"""CF netCDF-4 output. It is read back as the HDF5 that it is."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from ctvcli.formats import hdf5, record
from ctvcli.formats.cube import UNITS_KEY, Cube
from ctvcli.formats.gdal_xml import write_sidecar
from ctvcli.formats.place import cf
from ctvcli.formats.source import STRIP_VALUES, Source, WriteOptions, store

_BY_BAND = ("fwhm", "scales", "offsets", "good_bands")


def write_cube(files: Sequence[Path], source: Source, options: WriteOptions) -> tuple[str, ...]:
    cube, notes = source.cube, tuple[str, ...]()
    dtype = np.dtype(np.float32) if cube.dtype == np.float16 else cube.dtype
    # CF lets a variable name an axis only if it is strictly in order, and spectrometers may overlap.
    steps = np.diff(cube.wavelengths or ())
    ordered = cube.wavelengths and ((steps > 0).all() or (steps < 0).all())
    band, fields = "wavelength" if ordered else "band", record.to_record(cube)
    with hdf5.create(files[0], track_order=True) as raw, h5netcdf.File(raw, "w") as file:
        file.dimensions = {band: cube.bands, "y": cube.rows, "x": cube.columns}
        _label(
            file,
            {"Conventions": "CF-1.10", record.VERSION_KEY: record.FORMAT_VERSION, "title": cube.description},
        )
        layout = (
            {"chunks": hdf5.chunks_for(cube, "byx"), "compression": "gzip", "shuffle": True}
            if options.compress
            else {}
        )
        data = file.create_variable("data", (band, "y", "x"), dtype, fillvalue=cube.nodata, **layout)
        if not ordered:
            file.create_variable(band, (band,), data=np.arange(1, cube.bands + 1, dtype="i4"))
        if cube.wavelengths:
            spectrum = file.create_variable("wavelength", (band,), data=fields.pop("wavelengths"))
            _label(spectrum, {"units": "nm", "standard_name": "radiation_wavelength"})
        auxiliary = ["latitude", "longitude"] * bool(source.geolocation)
        auxiliary += ["wavelength"] * bool(cube.wavelengths and not ordered)
        _label(data, {"coordinates": " ".join(auxiliary)})
        for key in (key for key in _BY_BAND if key in fields):
            file.create_variable(key, (band,), data=fields.pop(key))
        _label(file, {f"ctv_{key}": value for key, value in fields.items()})
        notes += _describe_values(data, cube)
        _place(file, data, source)
        store(data, "byx", source.strips(), options)

        def flat(name: str, length: int, kind: np.dtype[Any]) -> Any:
            file.dimensions[f"{name}_pixel"] = length
            return file.create_variable(name, (f"{name}_pixel",), kind)

        hdf5.write_swath(source, flat, places=False)
    if cube.points or cube.rpcs or cube.band_tags:
        write_sidecar(files[0], replace(cube, transform=None, crs=None))
    return notes


def _label(target: Any, attributes: Mapping[str, Any]) -> None:
    """Text goes as characters, which every netCDF reader takes."""
    for key, value in attributes.items():
        if value is not None and (not isinstance(value, str) or value):
            target.attrs[key] = (
                np.bytes_(value.encode("utf-8", "replace")) if isinstance(value, str) else value
            )


def _describe_values(data: Any, cube: Cube) -> tuple[str, ...]:
    _label(data, {"units": cube.extra.get(UNITS_KEY), "flag_meanings": cube.extra.get("flag_meanings")})
    if (masks := cube.extra.get("flag_masks", "").split()) and all(
        each.isdecimal() and int(each) < 128 for each in masks
    ):
        _label(data, {"flag_masks": np.array(masks, int).astype(data.dtype)})
    if len(set(cube.scales or ())) > 1 or len(set(cube.offsets or ())) > 1:
        return (
            'CF has one scale for a whole variable, so other programs will not apply the "scales" and '
            '"offsets" of each band.',
        )
    _label(
        data, {"scale_factor": cube.scales and cube.scales[0], "add_offset": cube.offsets and cube.offsets[0]}
    )
    return ()


def _place(file: Any, data: Any, source: Source) -> None:
    cube = source.cube
    mapping, *labels = cf.grid_attributes(cube.crs, cube.transform)
    if mapping:
        _label(file.create_variable("crs", (), "i4"), mapping)
        _label(data, {"grid_mapping": "crs"})
    centres = cf.centres(cube)
    if not cube.transform:  # GDAL turns the rows upside down unless y falls
        centres, labels = (
            (np.arange(cube.columns) + 0.5, -0.5 - np.arange(cube.rows)),
            [{"axis": "X"}, {"axis": "Y"}],
        )
    for name, values, attributes in zip("xy", centres or (), labels, strict=False):
        _label(file.create_variable(name, (name,), data=values), attributes)
    if source.geolocation:
        for window in cube.strips(STRIP_VALUES):
            for name, way, values in zip(
                ("latitude", "longitude"), ("north", "east"), source.geolocation(window), strict=True
            ):
                if name not in file.variables:
                    _label(
                        file.create_variable(name, ("y", "x"), values.dtype),
                        {"standard_name": name, "units": f"degrees_{way}"},
                    )
                file.variables[name][window.slices] = values
