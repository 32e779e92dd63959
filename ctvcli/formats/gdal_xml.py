"""GDAL's tags, to and from `Cube`; and its XML, as in TIFF tag 42112 and in an .aux.xml."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from html import escape, unescape
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ctvcli.errors import CtvError
from ctvcli.formats.cube import ROLES_KEY, UNITS_KEY, Cube
from ctvcli.formats.envi import Header, list_items, to_number
from ctvcli.formats.place import crs as systems
from ctvcli.formats.units import as_flags, spectral_fields

# Facts about the file that would be false of its copy.
_NOT_CARRIED = re.compile(
    r"area_or_point|tifftag_.*|band_\d+|ovr_.*|wavelength_units|statistics_.*|layer_type", re.IGNORECASE
)
_INTERPRETED = {
    "wavelength", "fwhm", "central_wavelength_um", "fwhm_um", "bbl", "description", "scale", "offset",
    "unittype",
}  # fmt: skip
# Colour roles as rasterio names them. Grey is what a band is by default, and a palette is not carried.
ROLES = (
    "red", "green", "blue", "alpha", "hue", "saturation", "lightness", "cyan", "magenta", "yellow", "black",
    "pan", "coastal", "rededge", "nir", "swir", "mwir", "lwir", "tir",
)  # fmt: skip


def parse_xml(document: str) -> ElementTree.Element:
    if "<!ENTITY" in document:  # which could expand without limit
        raise ValueError("its XML declares entities")
    return ElementTree.fromstring(document.strip("\0 \n"))


def from_tags(whole: Mapping[str, str], tags: Sequence[Mapping[str, str]], bands: int) -> dict[str, Any]:
    """Fields of `Cube`, from the tags of a dataset and of each of its bands."""
    whole, by_band = dict(whole), [{name.lower(): text for name, text in each.items()} for each in tags]

    def texts(name: str) -> list[str | None]:
        return [each.get(name) for each in by_band]

    def numbers(name: str, default: float | None = None) -> tuple[float, ...] | None:
        if not any(texts(name)):
            return listed(name) if default is None or name == "bbl" else None
        if default is None and not all(texts(name)):
            return None
        items = [text or str(default) for text in texts(name)]
        if len(set(items)) == 1 and items[0].startswith("{"):  # GDAL gives each band a netCDF's whole list
            items = list_items(items[0])
        try:
            values = tuple(to_number(item.split()[0]) for item in items)
        except (ValueError, IndexError):  # a damaged tag is no reason to refuse the values
            return None
        return None if default is not None and set(values) == {default} and name != "bbl" else values

    def listed(name: str) -> tuple[float, ...] | None:
        """As one tag of the dataset, which is how a copy of an ENVI file may have it."""
        key = next((key for key in whole if key.lower() == name), name)
        with suppress(CtvError):
            if (values := Header(Path(), whole).numbers(key, bands)) and len(values) == bands:
                del whole[key]
                return values
        return None

    unit = next(filter(None, texts("wavelength_units")), None)
    unit = unit or next(
        (text for key, text in whole.items() if re.fullmatch("(?i)wavelength.units", key)), None
    )
    spectral = spectral_fields(numbers("central_wavelength_um"), numbers("fwhm_um"), "um")
    spectral |= spectral_fields(numbers("wavelength"), numbers("fwhm"), unit)
    flags = numbers("bbl", 1)
    if len(units := set(filter(None, texts("unittype")))) == 1:
        whole[UNITS_KEY] = units.pop()
    others = dict.fromkeys(name for each in tags for name in each if name.lower() not in _INTERPRETED)
    return {
        **spectral,
        "band_names": tuple(text or "" for text in texts("description"))
        if any(texts("description"))
        else None,
        "good_bands": as_flags(flags),
        "scales": numbers("scale", 1),
        "offsets": numbers("offset", 0),
        "band_tags": {
            name: tuple(each.get(name, "") for each in tags)
            for name in others
            if not _NOT_CARRIED.fullmatch(name)
        },
        "description": whole.pop("description", None),
        "history": whole.pop("ctv_history", None),
        "extra": {name: text for name, text in whole.items() if not _NOT_CARRIED.fullmatch(name)},
    }


def spectral_tags(tags: Mapping[str, str]) -> dict[str, str]:
    """What one band's ENVI domain says of its place in the spectrum."""
    named = {key.lower().replace(" ", "_"): text for key, text in tags.items()}
    return {
        key: text for key, text in named.items() if key in ("wavelength", "wavelength_units", "fwhm", "bbl")
    }


def from_envi_domain(tags: Mapping[str, str], fields: dict[str, Any], bands: int) -> dict[str, Any]:
    """`fields`, with its gaps filled from a header's keys. A list of another length is of the cube that this
    one was cut from."""
    header = Header(Path(), {key.lower().replace("_", " "): text.strip() for key, text in tags.items()})

    def numbers(key: str) -> tuple[float, ...] | None:
        with suppress(CtvError):
            if len(values := header.numbers(key, bands) or ()) == bands:
                return values
        return None

    names, flags = list_items(header.text("band names") or ""), numbers("bbl")
    found = spectral_fields(numbers("wavelength"), numbers("fwhm"), header.text("wavelength units")) | {
        "good_bands": as_flags(flags),
        "band_names": tuple(names) if len(names) == bands and any(names) else None,
    }
    return fields | {key: value for key, value in found.items() if value and not fields.get(key)}


def colour_roles(cube: Cube) -> tuple[str, ...]:
    """Or none, if a choice or a stack of bands has repeated one. Alpha counts only as the last band."""
    roles = [role if role in ROLES else "" for role in cube.band_tags.get(ROLES_KEY, ())]
    roles = ["" if role == "alpha" else role for role in roles[:-1]] + roles[-1:]
    return tuple(roles) if any(roles) and all(roles.count(each) < 2 for each in ROLES[:4]) else ()


def from_xml(document: str, bands: int) -> dict[str, Any]:
    """From a TIFF's tag, for bands that are pages, which GDAL does not see. It escapes the text twice."""
    tags: list[dict[str, str]] = [{} for _ in range(bands + 1)]
    try:
        items = parse_xml(document).findall("Item")
    except SyntaxError:  # GDAL passes over damaged metadata too
        items = []
    envi: dict[str, str] = {}
    for item in items:
        domain, band = item.get("domain", ""), int(item.get("sample", -1))
        own = {item.get("name", ""): unescape(item.text or "")}
        if domain == "ENVI" and band < 0:
            envi |= own
        elif domain == "ENVI" and band < bands:
            tags[band] = spectral_tags(own) | tags[band]
        elif domain in ("", "IMAGERY") and band < bands:
            tags[band] |= own
    return from_envi_domain(envi, from_tags(tags[-1], tags[:-1], bands), bands)


def to_xml(cube: Cube) -> str:
    whole = {**cube.extra, "description": cube.description, "ctv_history": cube.history}
    items = [_item(name, text) for name, text in whole.items() if text]
    lists = {
        "wavelength": cube.wavelengths,
        "wavelength_units": ("Nanometers",) * cube.bands if cube.wavelengths or cube.fwhm else None,
        "fwhm": cube.fwhm,
        "bbl": cube.good_bands and [int(good) for good in cube.good_bands],
        "SCALE": cube.scales,
        "OFFSET": cube.offsets,
        "UNITTYPE": (cube.extra[UNITS_KEY],) * cube.bands if UNITS_KEY in cube.extra else None,
        "DESCRIPTION": cube.band_names,
        "COLORINTERP": [role or "undefined" for role in colour_roles(cube)],
    }
    for name, values in lists.items():
        role = f' role="{name.lower()}"' if name.isupper() else ""
        items += [
            _item(name, str(value), f' sample="{band}"{role}') for band, value in enumerate(values or ())
        ]
    for name, texts in _plain_tags(cube).items():
        items += [_item(name, text, f' sample="{band}"') for band, text in enumerate(texts) if text]
    document = "<GDALMetadata>\n" + "".join(items) + "</GDALMetadata>"
    return document.encode("ascii", "xmlcharrefreplace").decode()


def _plain_tags(cube: Cube) -> dict[str, tuple[str, ...]]:
    return {name: texts for name, texts in cube.band_tags.items() if name != ROLES_KEY}


def _item(name: str, text: str, attributes: str = "") -> str:
    return f'  <Item name="{_text(name)}"{attributes}>{escape(escape(_plain(text), False), False)}</Item>\n'


def _plain(text: str) -> str:
    return re.sub("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)


def _text(text: str) -> str:
    return escape(_plain(text))


def write_sidecar(data: Path, cube: Cube, subdataset: str | None = None, *, scaled: bool = False) -> None:
    """The .aux.xml that gives GDAL the cube's place and its bands' tags, if it has any of those.

    `scaled` adds the scales and offsets, for a format in which GDAL would not find them.
    """

    def system(crs: str | None) -> str:
        parsed = systems.parse(crs) if crs else None
        return _text(parsed.to_wkt()) if parsed else ""

    def metadata(tags: Mapping[str, str], domain: str = "") -> str:
        items = "".join(f'<MDI key="{_text(key)}">{_text(text)}</MDI>' for key, text in tags.items() if text)
        return f'<Metadata domain="{domain}">{items}</Metadata>' * bool(items)

    parts = [f"<SRS>{system(cube.crs)}</SRS>"] if cube.crs else []
    if cube.transform:
        a, b, c, d, e, f = map(float, cube.transform)
        parts.append(f"<GeoTransform>{c!r}, {a!r}, {b!r}, {f!r}, {d!r}, {e!r}</GeoTransform>")
    if cube.points:
        points = (
            f'<GCP Id="{n}" Pixel="{p[1]}" Line="{p[0]}" X="{p[2]}" Y="{p[3]}" Z="{p[4]}"/>'
            for n, p in enumerate(cube.points, 1)
        )
        parts.append(f'<GCPList Projection="{system(cube.points_crs)}">{"".join(points)}</GCPList>')
    parts.append(metadata(rpc_tags(cube), "RPC"))
    elements: dict[str, Sequence[object] | None] = {"ColorInterp": colour_roles(cube)}
    if scaled:
        elements |= {"Scale": cube.scales, "Offset": cube.offsets}
    for band in range(cube.bands):
        tags = metadata({name: texts[band] for name, texts in _plain_tags(cube).items()})
        tags += "".join(
            f"<{key}>{each[band]}</{key}>" for key, each in elements.items() if each and each[band] != ""
        )
        if tags:
            parts.append(f'<PAMRasterBand band="{band + 1}">{tags}</PAMRasterBand>')
    if any(parts):
        text = "<PAMDataset>\n" + "\n".join(filter(None, parts)) + "\n</PAMDataset>"
        if subdataset:
            text = f'<PAMDataset><Subdataset name="{subdataset}">{text}</Subdataset></PAMDataset>'
        data.with_name(data.name + ".aux.xml").write_text(text + "\n", "utf-8")


def rpc_tags(cube: Cube) -> dict[str, str]:
    return {key.upper(): " ".join(map(str, values)) for key, values in (cube.rpcs or {}).items()}
