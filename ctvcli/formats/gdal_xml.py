"""GDAL's XML metadata, as in TIFF tag 42112, to and from `Cube`."""

import re
from collections import defaultdict
from collections.abc import Iterable
from html import escape, unescape
from typing import Any
from xml.etree import ElementTree

from ctvcli.formats.cube import RAW_KEYS, UNITS_KEY, Cube
from ctvcli.formats.envi import to_number
from ctvcli.formats.units import spectral_fields

# Facts about the file that would be false of its copy.
_NOT_CARRIED = re.compile(r"area_or_point|tifftag_.*|band_\d+|ovr_.*|wavelength_units", re.IGNORECASE)


def parse_xml(document: str) -> ElementTree.Element:
    if "<!ENTITY" in document:  # which could expand without limit
        raise ValueError("its XML declares entities")
    return ElementTree.fromstring(document.strip("\0 \n"))


def from_xml(root: ElementTree.Element, bands: int) -> dict[str, Any]:
    """Fields of `Cube` from a <GDALMetadata> or a <PAMDataset>."""
    by_band: dict[str, dict[int, str]] = defaultdict(dict)
    whole: dict[str, str] = {}
    for band, name, text in _items(root):
        if band is None:
            whole[name] = text
        else:
            by_band[name.lower()][band] = text

    def numbers(name: str, default: float | None = None) -> tuple[float, ...] | None:
        texts = by_band.get(name)
        if not texts or (default is None and any(band not in texts for band in range(bands))):
            return None
        values = tuple(to_number(texts.get(band, str(default))) for band in range(bands))
        return None if default is not None and set(values) == {default} and name != "bbl" else values

    unit = by_band["wavelength_units"].get(0) or whole.get("wavelength_units")
    spectral = spectral_fields(numbers("central_wavelength_um"), numbers("fwhm_um"), "um")
    spectral |= spectral_fields(numbers("wavelength"), numbers("fwhm"), unit)
    names, flags = by_band["description"], numbers("bbl", 1)
    if len(units := set(by_band["unittype"].values())) == 1:
        whole[UNITS_KEY] = units.pop()
    return {
        **spectral,
        "band_names": tuple(names.get(band, "") for band in range(bands)) if names else None,
        "good_bands": flags and tuple(flag != 0 for flag in flags),
        "scales": numbers("scale", 1),
        "offsets": numbers("offset", 0),
        "description": whole.pop("description", None),
        "history": whole.pop("ctv_history", None),
        "extra": {name: text for name, text in whole.items() if not _NOT_CARRIED.fullmatch(name)},
    }


def _items(root: ElementTree.Element) -> Iterable[tuple[int | None, str, str]]:
    """(band from 0 or None, name, text). GDAL escapes a tag's text twice, and a sidecar's once."""
    for item in root.findall("Item"):
        if item.get("domain", "") in ("", "IMAGERY"):
            sample = item.get("sample")
            yield None if sample is None else int(sample), item.get("name", ""), unescape(item.text or "")
    for parent in (root, *root.findall("PAMRasterBand")):
        band = None if parent is root else int(parent.get("band", 1)) - 1
        for block in parent.findall("Metadata"):
            if block.get("domain", "") in ("", "IMAGERY"):
                yield from ((band, item.get("key", ""), item.text or "") for item in block.findall("MDI"))
        for name in ("Description", "Scale", "Offset"):
            if band is not None and (text := parent.findtext(name)):
                yield band, name, text


def to_xml(cube: Cube) -> str:
    whole = {**cube.extra, "description": cube.description, "ctv_history": cube.history}
    items = [_item(name, text) for name, text in whole.items() if text and name != RAW_KEYS]
    lists = {
        "wavelength": cube.wavelengths,
        "wavelength_units": ("Nanometers",) * cube.bands if cube.wavelengths or cube.fwhm else None,
        "fwhm": cube.fwhm,
        "bbl": cube.good_bands and [int(good) for good in cube.good_bands],
        "SCALE": cube.scales,
        "OFFSET": cube.offsets,
        "UNITTYPE": (cube.extra[UNITS_KEY],) * cube.bands if UNITS_KEY in cube.extra else None,
        "DESCRIPTION": cube.band_names,
    }
    for name, values in lists.items():
        role = f' role="{name.lower()}"' if name.isupper() else ""
        items += [
            _item(name, str(value), f' sample="{band}"{role}') for band, value in enumerate(values or ())
        ]
    document = "<GDALMetadata>\n" + "".join(items) + "</GDALMetadata>"
    return document.encode("ascii", "xmlcharrefreplace").decode()


def _item(name: str, text: str, attributes: str = "") -> str:
    name, text = (re.sub("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", part) for part in (name, text))
    return (
        f'  <Item name="{escape(name)}"{attributes}>{escape(escape(text, quote=False), quote=False)}</Item>\n'
    )
