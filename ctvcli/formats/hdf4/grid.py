"""Where an HDF-EOS 2 grid lies, from the text of its StructMetadata."""

import math
import re
from typing import Any

from ctvcli.formats.place import crs

_WGS84, _CLARKE_1866 = "12", "0"  # GCTP's codes


def place(text: str, name: str, rows: int, columns: int) -> dict[str, Any]:
    """Fields of `Cube`, for the array of that name. The CRS is known if geographic, UTM or sinusoidal."""
    for _, block in re.findall(r"(?s)\bGROUP=(GRID_\d+)\b(.*?)END_GROUP=\1\b", text):
        keys = dict(re.findall(r"(\w+)=\(?([^\n)]*)", block))
        if f'"{name}"' not in block or (keys.get("YDim"), keys.get("XDim")) != (str(rows), str(columns)):
            continue
        try:
            corners = [
                float(n) for key in ("UpperLeftPointMtrs", "LowerRightMtrs") for n in keys[key].split(",")
            ]
            left, top, right, bottom = map(_degrees, corners) if keys["Projection"] == "GCTP_GEO" else corners
            system = _system(keys)
        except (KeyError, ValueError, IndexError):
            break
        if keys.get("GridOrigin", "HDFE_GD_UL") == "HDFE_GD_UL":
            transform = (right - left) / columns, 0.0, left, 0.0, (bottom - top) / rows, top
            return {"transform": transform, "crs": system}
    return {}


def _degrees(packed: float) -> float:
    """From DDDMMMSSS.SS."""
    degrees, rest = divmod(abs(packed), 1e6)
    minutes, seconds = divmod(rest, 1e3)
    return math.copysign(degrees + minutes / 60 + seconds / 3600, packed)


def _system(keys: dict[str, str]) -> str | None:
    projection, sphere = keys["Projection"], keys.get("SphereCode", _WGS84)
    if projection == "GCTP_GEO":
        return "EPSG:4326"
    if projection == "GCTP_UTM" and 1 <= abs(zone := int(keys["ZoneCode"])) <= 60:
        if sphere == _WGS84:
            return f"EPSG:{(32600 if zone > 0 else 32700) + abs(zone)}"
        if sphere == _CLARKE_1866:
            return crs.normalise({"proj": "utm", "zone": abs(zone), "south": zone < 0, "ellps": "clrk66"})
    if projection == "GCTP_SNSOID" and (terms := [float(n) for n in keys["ProjParams"].split(",")])[0] > 0:
        return crs.normalise(
            {"proj": "sinu", "R": terms[0], "lon_0": _degrees(terms[4]), "x_0": terms[6], "y_0": terms[7]}
        )
    return None
