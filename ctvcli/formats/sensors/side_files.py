"""Metadata that travels in a file beside the cube: EnMAP's and DESIS's XML, a header, AVIRIS's lists,
GDAL's."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ctvcli.errors import CtvError
from ctvcli.formats import gdal_xml
from ctvcli.formats.cube import PER_BAND, Cube
from ctvcli.formats.envi import described_file, find_header, header_text, is_header_file, keys
from ctvcli.formats.listing import siblings
from ctvcli.formats.source import Source, array_source
from ctvcli.formats.units import spectral_fields

Found = Iterator[tuple[Path, dict[str, Any]]]

# Each field's tag in EnMAP's XML, and in DESIS's.
_BAND_FIELDS = {
    "wavelengths": ("wavelengthCenterOfBand",), "fwhm": ("FWHMOfBand", "wavelengthWidthOfBand"),
    "scales": ("GainOfBand", "gainOfBand"), "offsets": ("OffsetOfBand", "offsetOfBand"),
}  # fmt: skip


def complete(source: Source, stack: ExitStack) -> Source:
    """Fill in what a raster does not say itself. A damaged sidecar gets a note.

    GDAL's own sidecar outranks the file, as it does in GDAL, which has already read it for all but ENVI.
    """
    path = source.files[0]
    finders: tuple[Callable[[Path, Cube], Found], ...] = (_dlr, _header)
    if source.format == "ENVI":
        path = source.files[1] if is_header_file(path) else path
        source, finders = _with_mask(source, path, stack), (_gdal, _dlr, _aviris)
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
        if key != "extra" and value != {} and (overrides or getattr(cube, key) in (None, {}))
    }
    extra = {**fields.get("extra", {}), **cube.extra}
    return replace(source, cube=replace(cube, extra=extra, **new), files=(*source.files, sidecar))


def _dlr(path: Path, cube: Cube) -> Found:
    match = re.match(r"(.*)-SPECTRAL_IMAGE(_VNIR|_SWIR)?", path.name, re.IGNORECASE)
    if not match or not (sidecar := siblings(path, match[1]).get("-metadata.xml")):
        return
    root = gdal_xml.parse_xml(header_text.read_text(sidecar))
    bands = [band for band in root.iterfind(".//{*}bandCharacterisation/*") if len(band)]
    if match[2]:  # level 1B keeps each spectrometer's bands in a file of their own
        bands = bands[: cube.bands] if match[2].upper() == "_VNIR" else bands[-cube.bands :]
    fields: dict[str, Any] = {}
    for key, tags in _BAND_FIELDS.items():
        texts = ["".join(band.findtext("{*}" + tag) or "" for tag in tags) for band in bands]
        fields[key] = tuple(map(float, texts)) if texts and all(texts) else None
    background = root.findtext(".//{*}backgroundValue")
    if bands:
        yield (
            sidecar,
            fields
            | {"nodata": float(background) if background else -32768 if cube.dtype == "int16" else None},
        )


def _header(path: Path, cube: Cube) -> Found:
    """An ENVI header that describes a file of another format, unless it has raw data of its own."""
    if path.is_file() and (sidecar := find_header(path)) and described_file(sidecar) == path:
        header = header_text.parse(sidecar, header_text.read_text(sidecar))
        if header.integer("bands", cube.bands) != cube.bands:
            raise CtvError(f"{sidecar.name} describes {header.integer('bands')} bands, not {cube.bands}.")
        yield sidecar, keys.from_header(header, cube.bands)[0]


def _gdal(path: Path, cube: Cube) -> Found:
    if sidecar := siblings(path, path.name).get(".aux.xml"):
        from ctvcli.formats import gdal

        fields = gdal.described_by_sidecar(sidecar, cube)
        if cube.wavelengths or cube.band_names:  # GDAL saves names of its own making, and rounds wavelengths
            fields = {
                key: value
                for key, value in fields.items()
                if key not in ("band_names", "wavelengths", "fwhm")
            }
        yield sidecar, fields | {"extra": {}}


def _with_mask(source: Source, data: Path, stack: ExitStack) -> Source:
    if not (sidecar := siblings(data, data.name).get(".msk")):
        return source
    from ctvcli.formats import gdal

    dataset = gdal.open_dataset(sidecar, "GTiff", stack)
    mask = array_source(sidecar, array := gdal.GdalArray(dataset), array.axes, {})
    if dataset.shape != source.shape[:2]:
        return replace(source, notes=(*source.notes, f"{sidecar.name} is of another size, so it is ignored."))
    return replace(
        source,
        files=(*source.files, sidecar),
        mask=lambda window: mask.read(window)[..., 0] == 0,
        resident_bytes=source.resident_bytes + gdal.LIBRARY_BYTES,
    )


def _aviris(path: Path, _cube: Cube) -> Found:
    """Classic AVIRIS radiance: NAME.spc and NAME.gain, where the cube's name starts with NAME."""
    if not re.match(r"f\d{6}t\d\d(.*rdn.*|p\d\dr\d\d[a-z_]*sc\d\d(_ort)?[._])img", path.name):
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
