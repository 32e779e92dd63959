"""Landsat and Sentinel-2, which come as a file for each band among quality layers."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ctvcli.formats import gdal_xml
from ctvcli.formats.envi import header_text
from ctvcli.formats.source import Source

# Each band's limits in nm, as the USGS gives them.
_TM = {(
    "1"
): (450, 520), (
    "2"
): (520, 600), (
    "3"
): (630, 690), "4": (760, 900), "5": (1550, 1750), "6": (10400, 12500), "7": (2080, 2350)}  # fmt: skip
_ETM = _TM | {"4": (770, 900), "7": (2090, 2350), "8": (520, 900)}
_OLI = {
    "1": (430, 450), "2": (450, 510), "3": (530, 590), "4": (640, 670), "5": (850, 880), "6": (1570, 1650),
    "7": (2110, 2290), "8": (500, 680), "9": (1360, 1380), "10": (10600, 11190), "11": (11500, 12510),
}  # fmt: skip
# Each band's centre and width on Sentinel-2A; those of the other satellites lie within a few nm, or 17 in
# B12.
_MSI = {
    "1": (442.7, 21), "2": (492.4, 66), "3": (559.8, 36), "4": (664.6, 31), "5": (704.1, 15),
    "6": (740.5, 15), "7": (782.8, 20), "8": (832.8, 106), "8A": (864.7, 21), "9": (945.1, 20),
    "10": (1373.5, 31), "11": (1613.7, 91), "12": (2202.4, 175),
}  # fmt: skip
_LANDSAT = (
    (r"L[COT]0[89]_L[12]|L[CO]8\d{13}|HLS\.L30\.", _OLI),
    (r"LE07_L[12]|LE7\d{13}", _ETM),
    (r"LT0[45]_L[12]|LT[45]\d{13}", _TM),
)
_SENTINEL = r"(L2A_)?T\d\d[A-Z]{3}_\d{8}T|S2[A-D]_|HLS\.S30\."
_BAND = re.compile(r"(?:^|[_.])B(?:AND)?0?(\d\d?A?)(?:_\d\dM|_VCID_\d)?$")
# How far above a band's file a Sentinel-2 product keeps its metadata.
_LEVELS = 5


def _band(path: Path) -> str | None:
    match = _BAND.search(path.stem.upper())
    return match[1] if match else None


def _table(paths: Sequence[Path]) -> dict[str, tuple[float, float]] | None:
    """Each band's centre and width, if the files are of a known product."""
    names = [path.name.upper() for path in paths]
    for pattern, limits in _LANDSAT:
        if any(re.match(pattern, name) for name in names):
            return {band: ((low + high) / 2, float(high - low)) for band, (low, high) in limits.items()}
    folder = paths[0].absolute().parent.name.upper()
    if any(re.match(_SENTINEL, name) for name in (*names, folder)) or "8A" in map(_band, paths):
        return dict(_MSI)
    return None


def without_quality_layers(paths: Sequence[Path]) -> tuple[list[Path], tuple[str, ...]]:
    """A known product's bands, in its own order, and a note on the rest."""
    table = _table(paths)
    if table is None or not (bands := [path for path in paths if _band(path) in table]):
        return list(paths), ()
    others = ", ".join(path.name for path in paths if path not in bands)
    bands.sort(key=lambda path: list(table).index(_band(path) or ""))
    return bands, (f"These layers are no spectral bands, and are left out: {others}.",) * bool(others)


def with_product_metadata(source: Source, paths: Sequence[Path]) -> Source:
    table, cube, bands = _table(paths), source.cube, [_band(path) or "" for path in paths]
    if table is None or cube.bands != len(paths) or not set(bands) <= set(table):
        return source
    fields: dict[str, Any] = {
        "wavelengths": tuple(table[band][0] for band in bands),
        "fwhm": tuple(table[band][1] for band in bands),
    }
    folder, files = paths[0].absolute().parent, source.files
    landsat = [path for path in folder.glob("*_MTL.txt") if paths[0].name.startswith(path.name[:-8])]
    sentinel = [path for above in (folder, *folder.parents)[:_LEVELS] for path in above.glob("MTD_MSIL*.xml")]
    for sidecar, reader in [
        *((path, _from_mtl) for path in landsat),
        *((path, _from_mtd) for path in sentinel),
    ][:1]:
        fields |= reader(header_text.read_text(sidecar), bands)
        files = (*files, sidecar)
    known = {key: value for key, value in fields.items() if getattr(cube, key) is None}
    return replace(source.with_metadata(**known), files=files)


def _from_mtl(text: str, bands: list[str]) -> dict[str, Any]:
    """The first factor that is listed for a band is that of the product's own level."""
    fields: dict[str, Any] = {"nodata": 0}
    for key, word in (("scales", "MULT"), ("offsets", "ADD")):
        found = [
            re.search(rf"(?:REFLECTANCE|TEMPERATURE)_{word}_BAND_(?:ST_B)?{band} = (\S+)", text)
            or re.search(rf"RADIANCE_{word}_BAND_{band} = (\S+)", text)
            for band in bands
        ]
        fields[key] = tuple(float(match[1]) for match in found if match) if all(found) else None
    return fields


def _from_mtd(text: str, bands: list[str]) -> dict[str, Any]:
    root, fields = gdal_xml.parse_xml(text), dict[str, Any](nodata=0)
    centres = {
        each.get("physicalBand"): each.findtext(".//{*}CENTRAL")
        for each in root.iterfind(".//{*}Spectral_Information")
    }
    if all(found := [centres.get(f"B{band}") for band in bands]):
        fields["wavelengths"] = tuple(float(each) for each in found if each)
    if divisor := root.findtext(".//{*}BOA_QUANTIFICATION_VALUE") or root.findtext(
        ".//{*}QUANTIFICATION_VALUE"
    ):
        shifts = {
            each.get("band_id"): each.text
            for tag in ("BOA", "RADIO")
            for each in root.iterfind(f".//{{*}}{tag}_ADD_OFFSET")
        }
        fields["scales"] = (1 / float(divisor),) * len(bands)
        fields["offsets"] = tuple(
            float(shifts.get(str(list(_MSI).index(band))) or 0) / float(divisor) for band in bands
        )
    return fields
