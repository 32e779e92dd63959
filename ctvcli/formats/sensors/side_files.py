"""Metadata that travels in a file beside the cube: EnMAP's XML, DESIS's header, AVIRIS's lists, GDAL's."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ctvcli.errors import CtvError
from ctvcli.formats import gdal_xml
from ctvcli.formats.cube import PER_BAND, Cube
from ctvcli.formats.envi import find_header, has_raw_data, header_text, keys, siblings
from ctvcli.formats.place import crs
from ctvcli.formats.source import Source
from ctvcli.formats.units import spectral_fields

Found = Iterator[tuple[Path, dict[str, Any]]]

_ENMAP_FIELDS = {
    "wavelengths": "wavelengthCenterOfBand", "fwhm": "FWHMOfBand",
    "scales": "GainOfBand", "offsets": "OffsetOfBand",
}  # fmt: skip


def complete(source: Source) -> Source:
    """Fill in what an ENVI or TIFF file does not say itself. A damaged sidecar gets a note.

    GDAL's own sidecar outranks the file, as it does in GDAL.
    """
    path = source.files[0]
    finders = (_enmap, _aviris) if source.format == "ENVI" else (_gdal, _enmap, _header, _world_file)
    for finder in finders:
        try:
            for sidecar, fields in finder(path, source.cube):
                source = _merged(source, sidecar, fields, overrides=finder is _gdal)
        except (ValueError, SyntaxError, IndexError) as error:
            note = f"A metadata file beside {path.name} cannot be read, so it is ignored: {error}"
            source = replace(source, notes=(*source.notes, note))
    return source


def _merged(source: Source, sidecar: Path, fields: dict[str, Any], *, overrides: bool) -> Source:
    cube = source.cube
    fields = {key: value for key, value in fields.items() if value is not None}
    if any(len(fields[key]) != cube.bands for key in PER_BAND if key in fields):
        note = f"{sidecar.name} does not describe {cube.bands} bands, so it is ignored."
        return replace(source, notes=(*source.notes, note))
    new = {
        key: value
        for key, value in fields.items()
        if key != "extra" and (overrides or getattr(cube, key) is None)
    }
    extra = {**fields.get("extra", {}), **cube.extra}
    return replace(source, cube=replace(cube, extra=extra, **new), files=(*source.files, sidecar))


def _enmap(path: Path, cube: Cube) -> Found:
    match = re.match(r"(.*)-SPECTRAL_IMAGE(_VNIR|_SWIR)?", path.name, re.IGNORECASE)
    if not match or not (sidecar := siblings(path, match[1]).get("-metadata.xml")):
        return
    root = gdal_xml.parse_xml(header_text.read_text(sidecar))
    bands = [band for band in root.iterfind(".//{*}bandCharacterisation/{*}bandID") if len(band)]
    if match[2]:  # level 1B keeps each spectrometer's bands in a file of their own
        bands = bands[: cube.bands] if match[2].upper() == "_VNIR" else bands[-cube.bands :]
    fields: dict[str, Any] = {}
    for key, tag in _ENMAP_FIELDS.items():
        texts = [band.findtext("{*}" + tag) or "" for band in bands]
        fields[key] = tuple(map(float, texts)) if texts and all(texts) else None
    background = root.findtext(".//{*}backgroundValue")
    if bands:
        yield (
            sidecar,
            fields
            | {"nodata": float(background) if background else -32768 if cube.dtype == "int16" else None},
        )


def _header(path: Path, cube: Cube) -> Found:
    """An ENVI header that describes a TIFF, unless it has raw data of its own."""
    if (sidecar := find_header(path)) and not has_raw_data(sidecar):
        header = header_text.parse(sidecar, header_text.read_text(sidecar))
        if header.integer("bands", cube.bands) != cube.bands:
            raise CtvError(f"{sidecar.name} describes {header.integer('bands')} bands, not {cube.bands}.")
        yield sidecar, keys.from_header(header, cube.bands)[0]


def _gdal(path: Path, cube: Cube) -> Found:
    if sidecar := siblings(path, path.name).get(".aux.xml"):
        root = gdal_xml.parse_xml(header_text.read_text(sidecar))
        fields = gdal_xml.from_xml(root, cube.bands) | {"crs": crs.normalise(root.findtext("SRS"))}
        if text := root.findtext("GeoTransform"):
            c, a, b, f, d, e = map(float, text.split(","))
            fields["transform"] = (a, b, c, d, e, f)
        if text := root.findtext("PAMRasterBand/NoDataValue"):
            fields["nodata"] = float(text)
        yield sidecar, fields


def _world_file(path: Path, cube: Cube) -> Found:
    beside = siblings(path, path.stem)
    if cube.transform is None and (
        sidecar := beside.get(".tfw") or beside.get(".tifw") or beside.get(".wld")
    ):
        a, d, b, e, x, y = map(header_text.to_number, header_text.read_text(sidecar).split())
        yield (
            sidecar,
            {"transform": (a, b, x - (a + b) / 2, d, e, y - (d + e) / 2)},
        )  # from the pixel's centre


def _aviris(path: Path, _cube: Cube) -> Found:
    """Classic AVIRIS radiance: NAME.spc and NAME.gain, where the cube's name starts with NAME."""
    if not re.match(r"f\d{6}t\d\d.*rdn.*img", path.name):
        return
    for sidecar in siblings(path, path.name[:10]).values():
        if not path.name.startswith(sidecar.stem):
            continue
        if sidecar.suffix == ".spc":
            from spectral.io.aviris import read_aviris_bands

            bands = read_aviris_bands(str(sidecar))
            yield sidecar, spectral_fields(bands.centers, bands.bandwidths, None)
        elif sidecar.suffix == ".gain":
            gains = [
                float(line.split()[0]) for line in header_text.read_text(sidecar).split("\n") if line.strip()
            ]
            yield sidecar, {"scales": tuple(1 / gain for gain in gains) if all(gains) else None}
