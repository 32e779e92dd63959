"""The meaning of an ENVI header's keys, to and from `Cube`."""

from typing import Any
from urllib.parse import quote, unquote

from ctvcli.formats.cube import Cube
from ctvcli.formats.envi import map_info, sensor_models
from ctvcli.formats.envi.header_text import Header, braced, list_items, listed, to_number, unbraced
from ctvcli.formats.units import as_flags, spectral_fields

_LAYOUT_KEYS = {
    "samples", "lines", "bands", "header offset", "file type", "data type", "interleave", "byte order",
    "file compression", "major frame offsets", "minor frame offsets",
}  # fmt: skip
_SPECTRAL_KEYS = {"wavelength", "fwhm", "wavelength units"}
_KNOWN_KEYS = _LAYOUT_KEYS | map_info.KEYS | {
    "description", "band names", "bbl", "data gain values", "data offset values", "data ignore value",
    "ctv history",
}  # fmt: skip
_DIVISOR = "reflectance scale factor"


def from_header(header: Header, bands: int) -> tuple[dict[str, Any], list[str]]:
    """Fields of `Cube`, and notes on what could not be used."""
    place, kept, notes = map_info.from_header(header)
    wavelengths, unit = header.numbers("wavelength", bands), header.text("wavelength units")
    spectral = spectral_fields(wavelengths, header.numbers("fwhm", bands), unit)
    known = _KNOWN_KEYS | _SPECTRAL_KEYS
    models = sensor_models.from_header(header)
    if wavelengths and not spectral:
        notes.append(f'"{unit}" is not a unit of wavelength, so that list is kept only as a header key.')
        known = _KNOWN_KEYS
    known = known | {
        key for key, field in (("geo points", "points"), ("rpc info", "rpcs")) if field in models
    }
    flags, divisor = header.numbers("bbl", bands), header.number(_DIVISOR)
    scales = header.numbers("data gain values", bands)
    if scales is None and divisor and divisor != 1:
        scales = (1 / divisor,) * bands
    names = list_items(header.values["band names"]) if header.text("band names") else None
    if names and len(names) != bands:
        names = [name for name in names if name]
    return {
        **spectral,
        **place,
        **models,
        "band_names": names and tuple(names),
        "good_bands": as_flags(flags),
        "scales": scales,
        "offsets": header.numbers("data offset values", bands),
        "nodata": header.number("data ignore value"),
        "description": header.text("description"),
        "history": unquote(header.text("ctv history") or "") or None,
        "extra": {key: value for key, value in header.values.items() if key not in known and unbraced(value)}
        | kept,
    }, notes


def to_header(cube: Cube) -> tuple[dict[str, object], tuple[str, ...]]:
    """Every key but those of the layout, and notes on what ENVI cannot hold."""
    lists = {
        "wavelength": cube.wavelengths,
        "fwhm": cube.fwhm,
        "bbl": cube.good_bands and [int(good) for good in cube.good_bands],
        "band names": cube.band_names,
        "data gain values": None if _divisor_gives_scales(cube) else cube.scales,
        "data offset values": cube.offsets,
    }
    values, notes = map_info.to_header(cube)
    values |= sensor_models.to_header(cube)
    if cube.description:
        values["description"] = braced(cube.description)
    if cube.nodata is not None:
        values["data ignore value"] = cube.nodata
    if cube.wavelengths or cube.fwhm:
        values["wavelength units"] = "Nanometers"
    values |= {key: listed(items) for key, items in lists.items() if items}
    if cube.history:
        # JSON's braces would end the value, so they are percent-encoded.
        values["ctv history"] = braced(quote(cube.history, safe=' ":,[]/'))
    for key, value in cube.extra.items():
        name = " ".join(key.lower().translate(str.maketrans("={};", "    ")).split())
        if name and name not in _KNOWN_KEYS and name not in values and name != map_info.UNNAMED:
            values[name] = value
    return values, notes


def _divisor_gives_scales(cube: Cube) -> bool:
    """If so, writing gains as well would have some readers scale the values twice."""
    try:
        return set(cube.scales or ()) == {1 / to_number(unbraced(cube.extra[_DIVISOR]))}
    except (KeyError, ValueError, ZeroDivisionError):
        return False
