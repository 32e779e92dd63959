"""ENVI's "map info", "projection info" and "coordinate system string", read and written as GDAL does."""

import math
import re
from collections.abc import Mapping
from typing import Any

from ctvcli.formats.cube import Cube, Transform
from ctvcli.formats.envi.header_text import Header, list_items, listed
from ctvcli.formats.place import crs as systems

KEYS = {"map info", "coordinate system string", "ctv transform"}
# A projection that ctv cannot name keeps its words from "map info" under this key.
UNNAMED = "ctv map projection"

# By the letters and digits of the name: the geographic EPSG code, and those of UTM zone 0 north and south.
_DATUMS = {
    "wgs84": (4326, 32600, 32700),
    "wgs72": (4322, 32200, 32300),
    "northamerica1983": (4269, 26900, None),
    "nad83": (4269, 26900, None),
    "northamerica1927": (4267, 26700, None),
    "nad27": (4267, 26700, None),
    "european1950": (4230, 23000, None),
    "etrs89": (4258, 25800, None),
    "geocentricdatumofaustralia1994": (4283, None, 28300),
    "australiangeodetic1984": (4203, None, 20300),
    "ordnancesurveyofgreatbritain36": (4277, None, None),
    "sad69brazil": (4618, None, None),
}
# "projection info": the PROJ name for each ENVI code, and the parameters after the axes, origin and offsets.
_PROJECTIONS = {
    3: ("tmerc", "k"), 4: ("lcc", "lat_1", "lat_2"), 7: ("stere", "k"), 9: ("aea", "lat_1", "lat_2"),
    10: ("poly",), 11: ("laea",), 12: ("aeqd",),
}  # fmt: skip
_UNITS = {"feet": "ft", "km": "km", "yards": "yd", "miles": "mi"}


def from_header(header: Header) -> tuple[dict[str, Any], dict[str, str], list[str]]:
    """Fields of `Cube`, keys to keep, and notes."""
    notes, keep = [], {}
    wkt = header.text("coordinate system string")
    crs = systems.normalise(wkt.replace("\n", "")) if wkt else None
    if wkt and not crs:
        notes.append('The "coordinate system string" cannot be understood, so it is left out.')
    exact = header.numbers("ctv transform", 6)
    transform = exact if exact and len(exact) == 6 else None
    if text := header.text("map info"):
        try:
            transform, words, unit = parse_map_info(text)
        except (ValueError, IndexError):
            raise header.fault("map info", "should hold a projection's name and then six numbers") from None
        if crs is None and words[0].lower() not in ("arbitrary", "pixel based"):
            crs = named_crs(words, unit, list_items(header.values.get("projection info", "")))
            if crs is None:
                keep[UNNAMED] = listed([*words, *([f"units={unit}"] if unit else [])])
                notes.append(
                    f'The projection "{", ".join(words)}" is unknown, so only ENVI output will have it.'
                )
            elif len(words) == 3 and words[0].lower() == "utm":
                notes.append('"map info" names no datum, so NAD27 is assumed, as ENVI and GDAL do.')
    return {"transform": transform, "crs": crs}, keep, notes


def parse_map_info(text: str) -> tuple[Transform, list[str], str]:
    """The grid, the words that name the projection (name, zone, hemisphere, datum), and the unit."""
    if re.search(r",\s", text) and len(spaced := re.split(r"\s*,\s+", text)) >= 7:
        text = ",".join(
            re.sub(r"(?<=\d),(?=\d)", ".", item) if item.count(",") == 1 else item for item in spaced
        )
    items = list_items(text)
    column, row, x, y, width, height = numbers = [float(item) for item in items[1:7]]
    options = [re.fullmatch(r"(units|rotation)[\s=]+(.*)", item, re.IGNORECASE) for item in items[7:]]
    named = {match[1].lower(): match[2] for match in options if match}
    words = [items[0], *(item for item, match in zip(items[7:], options, strict=True) if item and not match)]
    degrees = float(named.get("rotation", 0))
    if not all(map(math.isfinite, [*numbers, degrees])):
        raise ValueError(text)
    # The reference pixel counts from 1, and its shift to the corner is not rotated.
    x, y = x - (column - 1) * width, y + (row - 1) * height
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    transform = (width * cos, width * sin, x, height * sin, -height * cos, y)
    if abs(degrees) == 180:  # which means south-up, not turned round
        transform = (width, 0.0, x, 0.0, height, y)
    return transform, words, named.get("units", "")


def named_crs(words: list[str], unit: str, projection: list[str]) -> str | None:
    name, utm = words[0].lower(), words[0].lower() == "utm"
    datum_word = next(iter(words[3 if utm else 1 :]), "NAD27" if utm else "WGS-84")
    geographic, *zone_zero = _DATUMS.get(re.sub(r"[^a-z0-9]", "", datum_word.lower()), (None, None, None))
    if name.startswith("geographic"):
        return f"EPSG:{geographic}" if geographic else None
    parameters: dict[str, Any] = {"units": _UNITS.get(unit.lower(), "m")}
    try:
        if utm:
            zone, south = int(float(words[1])), words[2].lower() in ("south", "s")
            if not 1 <= zone <= 60 or geographic is None:
                return None
            if geographic == 4326 and parameters["units"] == "m":  # the usual case needs no look-up
                return f"EPSG:{(zone_zero[south] or 0) + zone}"
            parameters |= {"proj": "utm", "zone": zone, "south": south}
        else:
            kind, *extras = _PROJECTIONS[int(projection[0])]
            keys = ["a", "b", "lat_0", "lon_0", "x_0", "y_0", *extras]
            parameters |= {"proj": kind} | dict(
                zip(keys, map(float, projection[1 : len(keys) + 1]), strict=True)
            )
    except (ValueError, IndexError, KeyError, OverflowError):
        return None
    return systems.projected(parameters, geographic)


def to_header(cube: Cube) -> tuple[dict[str, object], tuple[str, ...]]:
    """Keys, and notes on what ENVI cannot hold."""
    values: dict[str, object] = {}
    notes: tuple[str, ...] = ()
    if cube.transform and (grid := _grid_items(cube.transform)):
        name, *rest = _projection_words(cube.crs, cube.extra)
        values["map info"] = listed([name, 1, 1, *grid[:4], *rest, *grid[4:]]).replace("\n", " ")
    elif cube.transform:
        values["ctv transform"] = listed(cube.transform)
        notes = (
            "ENVI cannot describe this grid (sheared, or rotated with oblong pixels), so only ctv will find "
            "the output's place on the map. Write a .tif for other programs.",
        )
    if cube.crs and (wkt := systems.esri_wkt(cube.crs)):
        values["coordinate system string"] = "{" + wkt + "}"
    return values, notes


def _grid_items(transform: Transform) -> list[object] | None:
    a, b, x, d, e, y = transform
    if b == d == 0:
        return [x, y, a, e, "rotation=180"] if a > 0 and e > 0 else [x, y, a, -e]
    angle = math.atan2(b, a)
    width, height = math.hypot(a, b), d * math.sin(angle) - e * math.cos(angle)
    if abs(d * math.cos(angle) + e * math.sin(angle)) > 1e-9 * width:
        return None
    return [x, y, float(f"{width:.15g}"), float(f"{height:.15g}"), f"rotation={math.degrees(angle):.15g}"]


def _projection_words(crs: str | None, extra: Mapping[str, str]) -> list[str]:
    code = systems.epsg_code(crs) or 0
    if code == 4326:
        return ["Geographic Lat/Lon", "WGS-84", "units=Degrees"]
    if code // 100 in (326, 327) and 1 <= code % 100 <= 60:
        return ["UTM", str(code % 100), "North" if code < 32700 else "South", "WGS-84", "units=Meters"]
    return list_items(extra[UNNAMED]) if crs is None and UNNAMED in extra else ["Arbitrary"]
