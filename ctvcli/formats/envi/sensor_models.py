"""ENVI's "geo points" and "rpc info", which place an image that has no grid."""

from typing import Any

from ctvcli.formats.cube import Cube
from ctvcli.formats.envi.header_text import Header, listed

_SCALARS = [
    f"{axis}_{kind}" for kind in ("off", "scale") for axis in ("line", "samp", "lat", "long", "height")
]
_POLYNOMIALS = [f"{axis}_{part}_coeff" for axis in ("line", "samp") for part in ("num", "den")]
_TERMS = 20


def from_header(header: Header) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if (numbers := header.numbers("geo points", 0)) and len(numbers) % 4 == 0:
        # Column and row from 1, latitude, longitude.
        columns, rows, y, x = (numbers[start::4] for start in range(4))
        points = tuple(
            (row - 1, column - 1, *place, 0.0)
            for row, column, *place in zip(rows, columns, x, y, strict=True)
        )
        fields |= {"points": points, "points_crs": "EPSG:4326"}
    numbers, count = header.numbers("rpc info", 93) or (), len(_SCALARS)
    if len(numbers) >= count + _TERMS * len(_POLYNOMIALS):
        rpcs: dict[str, tuple[float, ...]] = {
            key: (value,) for key, value in zip(_SCALARS, numbers, strict=False)
        }
        rpcs |= {key: numbers[count + _TERMS * n :][:_TERMS] for n, key in enumerate(_POLYNOMIALS)}
        # Two more numbers say where this image starts in the one that the model is of.
        for key, shift in zip(("line_off", "samp_off"), numbers[90:92], strict=False):
            rpcs[key] = (rpcs[key][0] - shift,)
        fields["rpcs"] = rpcs
    return fields


def to_header(cube: Cube) -> dict[str, object]:
    """Control points in any other system go to GDAL's sidecar alone."""
    values: dict[str, object] = {}
    if cube.points and cube.points_crs == "EPSG:4326":
        values["geo points"] = listed(
            n for row, column, x, y, _ in cube.points for n in (column + 1, row + 1, y, x)
        )
    if cube.rpcs:
        values["rpc info"] = listed(
            [*(n for key in _SCALARS + _POLYNOMIALS for n in cube.rpcs[key]), 0, 0, 1]
        )
    return values
