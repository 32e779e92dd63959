"""The ArcGIS style of header ("NROWS 540", no "="), put into ENVI's words."""

import re
from pathlib import Path

from ctvcli.errors import CtvError
from ctvcli.formats.envi.header_text import Header, read_text
from ctvcli.formats.listing import siblings

_RENAMED = {
    "nrows": "lines", "ncols": "samples", "nbands": "bands", "layout": "interleave",
    "nodata": "data ignore value", "nodata_value": "data ignore value",
    "skipbytes": "header offset", "wavelengths": "wavelength",
}  # fmt: skip
_TYPES = {("u", 8): 1, ("s", 16): 2, ("s", 32): 3, ("f", 32): 4, ("f", 64): 5, ("u", 16): 12, ("u", 32): 13}
_CONSUMED = {
    "nbits", "pixeltype", "byteorder", "bandrowbytes", "totalrowbytes", "bandgapbytes", "wavelengths_end",
    "ulxmap", "ulymap", "xdim", "ydim", "xllcorner", "yllcorner", "cellsize",
}  # fmt: skip


def is_arcgis(text: str) -> bool:
    return re.search(r"^[ \t]*nrows[ \t]+\d", text, re.IGNORECASE | re.MULTILINE) is not None


def parse(path: Path, text: str) -> Header:
    words: dict[str, list[str]] = {}
    key = ""
    for first, *rest in filter(None, map(str.split, text.split("\n"))):
        if first[0].isalpha():
            key = first.lower()
            words[key] = rest
        elif key == "wavelengths":
            words[key] += [first, *rest]
    given = Header(path, {key: " ".join(parts) for key, parts in words.items()})
    values = {"bands": "1", "interleave": "bil"}
    values |= {_RENAMED.get(key, key): value for key, value in given.values.items() if key not in _CONSUMED}
    # ArcGIS's own float grids leave out the type.
    floats = ".flt" in siblings(path, path.stem)
    bits, kind = given.integer("nbits", 32 if floats else 8), given.keyword("pixeltype")[:1] or "uf"[floats]
    if (kind, bits) not in _TYPES:
        raise CtvError(f"{path} describes {bits}-bit values of a PIXELTYPE that ctv cannot read.")
    values["data type"] = str(_TYPES[kind, bits])
    values["byte order"] = "1" if given.keyword("byteorder").startswith("m") else "0"
    row_bytes = given.integer("ncols") * bits // 8
    for key, unpadded in (
        ("bandrowbytes", [row_bytes]),
        ("totalrowbytes", [row_bytes, row_bytes * given.integer("nbands", 1)]),
        ("bandgapbytes", [0]),
    ):
        if given.integer(key, unpadded[0]) not in unpadded:
            raise CtvError(
                f"{path} has padding ({key.upper()}), which ctv cannot honour. Save the cube without it."
            )
    return Header(path, values | _place(given))


def _place(given: Header) -> dict[str, str]:
    size = given.number("cellsize") or 1
    width, height = given.number("xdim") or size, given.number("ydim") or size
    x, y, left, bottom = map(given.number, ("ulxmap", "ulymap", "xllcorner", "yllcorner"))
    if x is not None and y is not None:  # the centre of the first pixel
        values = {"map info": f"Arbitrary, 1.5, 1.5, {x}, {y}, {width}, {height}"}
    elif left is not None and bottom is not None:
        values = {
            "map info": f"Arbitrary, 1, {given.integer('nrows') + 1}, {left}, {bottom}, {width}, {height}"
        }
    else:
        return {}
    if projection := siblings(given.path, given.path.stem).get(".prj"):
        values["coordinate system string"] = read_text(projection).strip()
    return values
