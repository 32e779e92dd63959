"""Where sensor products keep their cube and its metadata in an HDF5 or netCDF-4 file.

Only the cube's path must match; everything else is used if it is there.
"""

import posixpath
import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.envi import map_info
from ctvcli.formats.hdf5 import Tree, Variable, open_file, placing, value_fields
from ctvcli.formats.place import cf
from ctvcli.formats.sensors import prisma
from ctvcli.formats.source import ReadOptions, Source, array_source
from ctvcli.formats.stack import stacked
from ctvcli.formats.units import as_flags, spectral_fields
from ctvcli.formats.values import DEFAULT_NODATA, read_floats
from ctvcli.window import Window


@dataclass(frozen=True)
class Layout:
    """In an address, {cube} is the cube's path, {group} its group and {parent} the group above."""

    name: str
    cube: str  # a regular expression
    axes: str
    wavelengths: str
    fwhm: str = ""
    good_bands: str = ""
    latitude: str = ""
    longitude: str = ""
    requires: str = ""  # a group, if the cube's path alone is too common
    joined: bool = False  # with the file's other such cubes
    finish: Callable[[Tree, str, Source], Source] = lambda _tree, _name, source: source


def _neon(tree: Tree, name: str, source: Source) -> Source:
    group, cube = posixpath.dirname(name), source.cube
    if divisor := tree.number(f"{name}@Scale_Factor"):
        source = source.with_metadata(scales=(1 / divisor,) * cube.bands)
    windows = [tree.numbers(*(f"{at}@Band_Window_{n}_Nanometers" for at in (group, name))) for n in (1, 2)]
    if cube.wavelengths and any(windows):
        good = (not any(min(w) <= centre <= max(w) for w in windows if w) for centre in cube.wavelengths)
        source = source.with_metadata(good_bands=tuple(good))
    system = f"{group}/Metadata/Coordinate_System"
    if text := tree.text(f"{system}/Map_Info"):
        transform, words, unit = map_info.parse_map_info(text)
        crs = placing.epsg(tree, f"{system}/EPSG Code") or map_info.named_crs(words, unit, [])
        source = source.with_metadata(transform=transform, crs=crs)
    return source


def _tanager(tree: Tree, name: str, source: Source) -> Source:
    group, cube = posixpath.dirname(name), source.cube
    text = tree.text("HDFEOS INFORMATION/StructMetadata.0") or ""
    corners = [
        re.search(rf"{key}\s*=\s*\(([^,]+),([^)]+)\)", text)
        for key in ("UpperLeftPointMtrs", "LowerRightMtrs")
    ]
    if "/GRIDS/" in name and corners[0] and corners[1]:
        (left, top), (right, bottom) = (map(float, corner.groups()) for corner in corners if corner)
        transform = ((right - left) / cube.columns, 0.0, left, 0.0, (bottom - top) / cube.rows, top)
        crs = placing.epsg(tree, *(f"{at}@epsg_code" for at in (posixpath.dirname(group), group, "")))
        source = replace(source.with_metadata(transform=transform, crs=crs), geolocation=None)
    mask, read = tree.datasets.get(f"{group}/nodata_pixels"), source.read
    if mask is None or mask.shape != cube.shape[:2] or cube.dtype.kind != "f":
        return source
    fill = -9999.0 if cube.nodata is None else cube.nodata

    def masked(window: Window) -> Stored:
        return np.where(mask[window.slices][..., None] != 0, cube.dtype.type(fill), read(window))

    return replace(source.with_metadata(nodata=fill), read=masked)


def _aviris(tree: Tree, name: str, source: Source) -> Source:
    """A swath has a grid too, but for its lookup table."""
    mapping = cf.mapping_name(tree.text(f"{name}@grid_mapping"))
    stated, table = (
        placing.grid_mapping(tree, mapping if mapping in tree.datasets else "transverse_mercator"),
        "geolocation_lookup_table",
    )
    sizes = tuple(
        tree.shapes.get(axis, (size,))[0]
        for axis, size in zip(("northing", "easting"), source.shape, strict=False)
    )
    if (
        sizes != source.shape[:2]
        or table in tree.groups
        or (source.geolocation and "easting" not in tree.datasets)
    ):
        return replace(source, lookup=placing.lookup(tree, f"{table}/line", f"{table}/sample", stated))
    stated["transform"] = stated["transform"] or cf.regular_grid(
        tree.numbers("easting"), tree.numbers("northing")
    )
    return replace(source.with_metadata(**stated), geolocation=None)


def _emit(tree: Tree, _name: str, source: Source) -> Source:
    about = {"GeoTransform": tree.numbers("@geotransform"), "spatial_ref": tree.text("@spatial_ref")}
    if "location/glt_x" not in tree.datasets:
        return source
    place = {"transform": cf.stated_grid(about), "crs": cf.coordinate_system(about) or "EPSG:4326"}
    return replace(source, lookup=placing.lookup(tree, "location/glt_y", "location/glt_x", place))


def _pace(tree: Tree, name: str, source: Source) -> Source:
    """The cube's own list may be in whole nanometres, and the instrument's in full."""
    centres = source.cube.wavelengths
    for address in (f"{posixpath.dirname(name)}/wavelength", f"{_BANDS}/wavelength", "wavelength"):
        if (full := np.array(tree.numbers(address) or ())).size == source.cube.bands and not centres:
            return source.with_metadata(wavelengths=tuple(full.tolist()))
        if centres and full.size and not np.any(np.mod(centres, 1)):
            nearest = full[np.abs(np.subtract.outer(centres, full)).argmin(1)]
            if np.abs(nearest - centres).max() <= 1 and np.any(nearest % 1):
                return source.with_metadata(wavelengths=tuple(float(f"{each:.7g}") for each in nearest))
    return source


def _neon_radiance(tree: Tree, name: str, source: Source) -> Source:
    """It is stored as a whole part and a fraction."""
    other = name.replace("Integer", "Decimal")
    if tree.shapes.get(other) != tree.shapes[name]:
        raise CtvError(f'{tree.path} has "{name}", but no "{posixpath.basename(other)}" of the same size.')
    fraction = array_source(
        tree.path, Variable(tree.datasets[other]), "yxb", value_fields(tree, other, source.cube.bands)
    )
    divisor, parts = tree.number(f"{other}@Scale_Factor", f"{other}@Scale") or 50000, (source, fraction)

    def read(window: Window) -> Stored:
        whole, rest = (read_floats(part, window) for part in parts)
        return np.nan_to_num(whole + rest / np.float32(divisor), nan=DEFAULT_NODATA)

    placed = _neon(tree, name, source).with_metadata(
        dtype=np.dtype(np.float32), scales=None, nodata=DEFAULT_NODATA
    )
    return replace(placed, read=read, resident_bytes=source.resident_bytes + fraction.resident_bytes)


_BANDS = "sensor_band_parameters"
_GEOLOCATION = "{parent}/Geolocation Fields"
LAYOUTS = (
    Layout(
        "EMIT", "reflectance|radiance", "yxb", f"{_BANDS}/wavelengths", f"{_BANDS}/fwhm",
        f"{_BANDS}/good_wavelengths", "location/lat", "location/lon", requires=_BANDS, finish=_emit,
    ),
    Layout(
        "NEON", r"[^/]+/Reflectance/Reflectance_Data", "yxb", "{group}/Metadata/Spectral_Data/Wavelength",
        "{group}/Metadata/Spectral_Data/FWHM", finish=_neon,
    ),
    Layout(
        "NEON", r"[^/]+/Radiance/RadianceIntegerPart", "yxb", "{group}/Metadata/Spectral_Data/Wavelength",
        "{group}/Metadata/Spectral_Data/FWHM", finish=_neon_radiance,
    ),
    Layout(
        "Tanager", "HDFEOS/(SWATHS|GRIDS)/HYP/Data Fields/(toa_radiance|surface_reflectance)", "byx",
        "{cube}@wavelengths", "{cube}@fwhm", "{cube}@good_wavelengths", f"{_GEOLOCATION}/Latitude",
        f"{_GEOLOCATION}/Longitude", finish=_tanager,
    ),
    Layout(
        "AVIRIS", "reflectance/reflectance|radiance/radiance", "byx", "{group}/wavelength", "{group}/fwhm",
        latitude="lat", longitude="lon", finish=_aviris,
    ),
    Layout(
        "PACE", "geophysical_data/(Rrs|rhos)", "yxb", f"{_BANDS}/wavelength_3d",
        latitude="navigation_data/latitude", longitude="navigation_data/longitude", finish=_pace,
    ),
    *(
        Layout(
            "PACE", f"observation_data/(rhot|Lt)_{part}", "byx", f"{_BANDS}/{part}_wavelength",
            f"{_BANDS}/{part}_bandpass", latitude="geolocation_data/latitude",
            longitude="geolocation_data/longitude", joined=True,
        )
        for part in ("blue", "red", "SWIR")
    ),
)  # fmt: skip


def product_cubes(tree: Tree) -> list[str]:
    """The main cubes, if the file is a known product. Those that are joined count as one."""
    cubes = [name for name, shape in tree.shapes.items() if len(shape) == 3]
    joined = _joined(tree) or [name for name in cubes if prisma.CUBES.fullmatch(name)]
    return joined[:1] or [name for name in cubes if _layout(tree, name)]


def _joined(tree: Tree) -> list[str]:
    found = {name: row for name in tree.shapes if (row := _layout(tree, name)) and row.joined}
    return sorted(found, key=lambda name: LAYOUTS.index(found[name]))


def _layout(tree: Tree, name: str) -> Layout | None:
    return next(
        (row for row in LAYOUTS if re.fullmatch(row.cube, name) and row.requires in tree.groups), None
    )


def open_product(tree: Tree, name: str, axes: str | None, *, named: bool) -> Source | None:
    """None if the dataset is no product's main cube. One of several that are joined comes alone only if
    `named`."""
    if prisma.CUBES.fullmatch(name):
        return prisma.open_cubes(
            tree, [name] if named else [other for other in tree.datasets if prisma.CUBES.fullmatch(other)]
        )
    layout, dataset = _layout(tree, name), Variable(tree.datasets[name])
    if layout is None or len(dataset.shape) != 3:
        return None
    if layout.joined and not named:
        parts = [part for other in _joined(tree) if (part := open_product(tree, other, axes, named=True))]
        whole = stacked([replace(part, files=(tree.path,)) for part in parts]).with_metadata(band_names=None)
        return replace(
            whole,
            format=parts[0].format,
            dataset=" + ".join(posixpath.basename(each) for each in _joined(tree)),
        )
    group = posixpath.dirname(name)

    def at(address: str) -> str:
        return address.format(cube=name, group=group, parent=posixpath.dirname(group))

    axes = axes or layout.axes
    unit = tree.text(f"{at(layout.wavelengths)}@units", f"{name}@wavelengths_units")
    metadata = spectral_fields(tree.numbers(at(layout.wavelengths)), tree.numbers(at(layout.fwhm)), unit)
    metadata |= value_fields(tree, name, dataset.shape[axes.index("b")])
    metadata["good_bands"] = as_flags(tree.numbers(at(layout.good_bands)))
    source = array_source(tree.path, dataset, axes, metadata)
    geolocation = placing.geolocation(tree, at(layout.latitude), at(layout.longitude), source.cube)
    source = replace(source, format=f"HDF5 ({layout.name})", dataset=name, geolocation=geolocation)
    return layout.finish(tree, name, source)


class _Products:
    def cubes(self, tree: Tree) -> list[str]:
        return product_cubes(tree)

    def open(self, tree: Tree, name: str, options: ReadOptions) -> Source | None:
        return open_product(tree, name, options.axes, named=options.variable is not None)


def open_cube(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    return open_file(path, options, stack, _Products())
