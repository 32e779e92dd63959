"""The metadata files of products that have a file for each band.

Such a file is believed only if it names the product, at its level of processing.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree.ElementTree import Element

from ctvcli.formats import gdal_xml
from ctvcli.formats.envi import header_text
from ctvcli.formats.listing import siblings

# How many folders, from that of a band upwards, may hold a Sentinel-2 product's metadata.
_LEVELS = 5
_MSI_BAND_IDS = ("1", "2", "3", "4", "5", "6", "7", "8", "8A", "9", "10", "11", "12")
_HYPERION_CALIBRATED, _HYPERION_LAST_VNIR = (*range(8, 58), *range(77, 225)), 70


@dataclass(frozen=True)
class Papers:
    """What a product's names say, and the file of each band that is to be read."""

    scene: str
    level: str
    home: Path
    files: Mapping[str, Path]

    def beside(self, *endings: str) -> Path | None:
        found = siblings(self.home / self.scene, self.scene)
        return next((found[ending] for ending in endings if ending in found), None)


@dataclass(frozen=True)
class Described:
    bands: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # fields of each band's `Cube`
    file: Path | None = None
    listed: tuple[str, ...] = ()  # the bands that the product should have
    notes: tuple[str, ...] = ()
    unscaled: str | None = None  # a note, for when the bands' own files give no scale either


def _ignored(file: Path, why: str) -> Described:
    return Described(notes=(f"{file.name} {why}, so its scales and offsets are not used.",))


def _number(text: str, key: str) -> float | None:
    """The first that is given, in an MTL file of text, XML or JSON."""
    match = re.search(rf'\b{key}"?\s*[=:>]\s*"?([^\s"<,}}]+)', text)
    return float(match[1]) if match else None


def landsat(papers: Papers) -> Described:
    file = papers.beside("_mtl.txt", "_mtl.xml", "_mtl.json")
    if papers.level:  # made from a level 1 scene, whose name and MTL file it keeps
        if own := papers.beside(".xml"):
            return _espa(own, papers)
        return _ignored(file, "describes the level 1 scene") if file else Described()
    if not file:
        return Described()
    text = header_text.read_text(file)
    named = re.findall(r'LANDSAT_(?:PRODUCT|SCENE)_ID"?\s*[=:>]\s*"?(\w+)', text)
    named = [name for name in named if "_L2" in name] or named  # level 2 names its source too
    if named and papers.scene.upper() not in named:
        return _ignored(file, f"describes {named[0]}")
    if "_L2" in papers.scene.upper():
        group = "LEVEL1_RADIOMETRIC_RESCALING"
        text = re.sub(rf"{group}.*?({group}|}})", "", text, flags=re.DOTALL)
    bands = {}
    for band in papers.files:
        keys = ("REFLECTANCE_{}_BAND_", "TEMPERATURE_{}_BAND_(?:ST_B)?", "RADIANCE_{}_BAND_")
        pairs = ([_number(text, key.format(word) + band) for word in ("MULT", "ADD")] for key in keys)
        if not (pair := next((each for each in pairs if None not in each), None)):
            notes = _ignored(file, f"has no factors for band {band}").notes
            return Described({each: {"nodata": 0} for each in papers.files}, file, notes=notes)
        bands[band] = {"scales": (pair[0],), "offsets": (pair[1],), "nodata": 0}
    listed = re.findall(rf"{re.escape(papers.scene)}(?:_S[RT])?_B(\d+(?:_VCID_\d)?)\.TIF", text)
    return Described(bands, file, tuple(listed))


def _espa(file: Path, papers: Papers) -> Described:
    """The XML of the USGS's processor for collection 1 has an entry for each file."""
    entries = {
        PurePosixPath(each.findtext("{*}file_name") or "").stem: each
        for each in gdal_xml.parse_xml(header_text.read_text(file)).iterfind(".//{*}band")
    }
    bands = {}
    for band, path in papers.files.items():
        if (entry := entries.get(path.stem)) is None:
            return _ignored(file, f"does not list {path.name}")
        scale, offset, fill = (entry.get(key) for key in ("scale_factor", "add_offset", "fill_value"))
        bands[band] = {
            "scales": (float(scale),) if scale else None,
            "offsets": (float(offset),) if offset else None,
            "nodata": float(fill) if fill else None,
        }
    return Described(bands, file)


def hyperion(papers: Papers) -> Described:
    level = papers.level.lower()
    file = papers.beside(f"_mtl_{level}.txt", f"_mtl.{level}", "_mtl.txt")
    text = header_text.read_text(file) if file else ""
    vnir, swir = _number(text, "SCALING_FACTOR_VNIR") or 40, _number(text, "SCALING_FACTOR_SWIR") or 80
    bands = {
        band: {
            "scales": (1 / (vnir if int(band) <= _HYPERION_LAST_VNIR else swir),),
            "good_bands": (int(band) in _HYPERION_CALIBRATED,),
            "nodata": 0,
        }
        for band in papers.files
    }
    return Described(bands, file, tuple(re.findall(r"\bBAND(\d+)_FILE_NAME", text)))


def sentinel(papers: Papers) -> Described:
    folder = next(iter(papers.files.values())).absolute().parent
    near = [file for above in (folder, *folder.parents)[:_LEVELS] for file in above.glob("MTD_MSIL*.xml")]
    for file in near:
        try:
            root = gdal_xml.parse_xml(header_text.read_text(file))
        except (SyntaxError, ValueError):
            if file.parent == papers.home:
                raise
            continue
        images = [
            PurePosixPath((each.text or "").strip()).name.removesuffix(".jp2").removesuffix(".tif")
            for each in root.iter()
            if re.search(r"IMAGE_(FILE|ID)(_2A)?$", each.tag)
        ]
        product = (root.findtext(".//{*}PRODUCT_URI") or "").strip().removesuffix(".SAFE")
        if all(path.stem in images for path in papers.files.values()) or (
            product and product in (papers.scene, papers.home.name.removesuffix(".SAFE"))
            and not re.match(r"T\d\d[A-Z]{3}_", papers.scene if images else "")
        ):  # fmt: skip
            listed = (match[1] for name in images if (match := re.search(r"_B0?(\d+A?)(_\d\dm)?$", name)))
            return Described({band: _msi_band(root, band) for band in papers.files}, file, tuple(listed))
    bands = {band: {"nodata": 0} for band in papers.files}  # as in every Sentinel-2 product
    if near:
        return replace(_ignored(near[0], "does not list these bands"), bands=bands)
    return Described(
        bands,
        unscaled="No MTD_MSIL*.xml lies beside these Sentinel-2 bands, so their scale and offset are "
        "unknown. Reflectance is usually the value / 10000, less 0.1 from processing baseline 04.00 (2022) "
        "on.",
    )


def _msi_band(root: Element, band: str) -> dict[str, Any]:
    fields: dict[str, Any] = {"nodata": 0}
    if centre := root.findtext(f".//{{*}}Spectral_Information[@physicalBand='B{band}']//{{*}}CENTRAL"):
        fields["wavelengths"] = (float(centre),)
    divisors = (root.findtext(f".//{{*}}{kind}QUANTIFICATION_VALUE") for kind in ("BOA_", "L2A_BOA_", ""))
    if divisor := next(filter(None, divisors), None):
        number = _MSI_BAND_IDS.index(band)
        shifts = (
            root.findtext(f".//{{*}}{kind}_ADD_OFFSET[@band_id='{number}']") for kind in ("BOA", "RADIO")
        )
        fields["scales"] = (1 / float(divisor),)
        fields["offsets"] = (float(next(filter(None, shifts), 0)) / float(divisor),)
    return fields
