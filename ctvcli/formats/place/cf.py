"""Grids and coordinate systems in the terms of the CF conventions."""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.formats.cube import Cube, Transform
from ctvcli.formats.place import crs as systems

# Coordinates are often float32, so their steps may stray by this share.
_UNEVEN = 0.05
_PLAIN_KEYS = (
    "crs_wkt", "spatial_ref", "crs", "epsg", "epsg_code", "proj:epsg", "proj:code", "proj4", "proj4_string",
    "proj4text", "projection", "coordinate_system_string", "srs",
)  # fmt: skip


def mapping_name(text: object) -> str:
    """Of "crs", or of the long form "crs: x y"."""
    return re.split(r"[:\s]", str(text or "").strip())[0]


def coordinate_system(attributes: Mapping[str, Any]) -> str | None:
    for key in ("crs_wkt", "spatial_ref", "esri_pe_string"):
        if isinstance(text := attributes.get(key), str) and (crs := systems.normalise(text)):
            return crs
    if "grid_mapping_name" in attributes:
        from pyproj import CRS
        from pyproj.exceptions import CRSError

        try:
            return systems.normalise(
                CRS.from_cf({k: v for k, v in attributes.items() if k not in ("crs_wkt", "spatial_ref")})
            )
        except (CRSError, KeyError):
            pass
    code = re.search(r"\d{4,6}", str(attributes.get("epsg_code") or attributes.get("epsg") or ""))
    return f"EPSG:{code[0]}" if code else plain_system(attributes)


def plain_system(*holders: Mapping[str, Any]) -> str | None:
    """From an attribute of a variable or a file, where no grid mapping gives one."""
    for attributes in holders:
        lowered = {key.lower(): value for key, value in attributes.items()}
        for value in (lowered[key] for key in _PLAIN_KEYS if key in lowered):
            text = re.sub(r"(?i)^(\+init=)?(epsg:)?(\d{4,6})(\.0)?$", r"EPSG:\3", str(value).strip())
            # PROJ would take any other word for the name of a system, and pick the nearest.
            if re.match(r"EPSG:|ESRI:|urn:|\+\w+=|\w+\[", text) and (crs := systems.normalise(text)):
                return crs
    return None


def unpacked(values: Any, attributes: Mapping[str, Any]) -> Any:
    """Coordinates as they are meant, if they are stored with a scale or an offset."""
    if "scale_factor" not in attributes and "add_offset" not in attributes:
        return values
    scale, offset = (np.ravel(attributes.get(*each))[0] for each in (("scale_factor", 1), ("add_offset", 0)))
    missing = np.isin(values, attributes.get("_FillValue", []))
    if values.dtype.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower():
        values = values.view(values.dtype.str.replace("i", "u"))
    return np.where(missing, np.nan, values * np.float64(scale) + np.float64(offset))


def stated_grid(attributes: Mapping[str, Any]) -> Transform | None:
    stated = attributes.get("GeoTransform")
    numbers = re.findall(r"[-+.\deE]+", stated) if isinstance(stated, str) else np.ravel(stated or ())
    if len(numbers) != 6:
        return None
    c, a, b, f, d, e = map(float, numbers)
    return a, b, c, d, e, f


def regular_grid(*centres: Sequence[float] | None) -> Transform | None:
    """From the pixels' centres along x and along y."""
    steps = []
    for values in centres:
        if not values or len(values) < 2:
            return None
        step = (values[-1] - values[0]) / (len(values) - 1)
        rounding = (
            2.4e-7
            * max(abs(values[0]), abs(values[-1]))
            * (np.array(values, np.float32) == np.array(values)).all()
        )
        if not np.all(np.abs(np.diff(values) - step) < min(abs(step), _UNEVEN * abs(step) + rounding)):
            return None
        steps.append((step, values[0] - step / 2))
    (width, left), (height, top) = steps
    return width, 0.0, left, 0.0, height, top


def centres(cube: Cube) -> tuple[Floats, Floats] | None:
    """Along x and along y, unless the grid is rotated or there is none."""
    if not cube.transform or cube.transform[1] or cube.transform[3]:
        return None
    a, _, c, _, e, f = cube.transform
    return c + a * (np.arange(cube.columns) + 0.5), f + e * (np.arange(cube.rows) + 0.5)


def grid_attributes(
    crs: str | None, transform: Transform | None
) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Those of a grid mapping, and of the coordinates x and y."""
    parsed = systems.parse(crs) if crs else None
    mapping: dict[str, Any] = {}
    if parsed:
        # A projection that lacks a parameter, or has one that CF lacks, has only its WKT.
        with suppress(KeyError, UserWarning), warnings.catch_warnings(action="error", category=UserWarning):
            mapping = {key: value for key, value in parsed.to_cf().items() if value is not None}
        mapping["spatial_ref"] = mapping.setdefault("crs_wkt", parsed.to_wkt())
    if transform:
        a, b, c, d, e, f = transform
        mapping["GeoTransform"] = " ".join(map(repr, map(float, (c, a, b, f, d, e))))
    if parsed and parsed.is_geographic:
        x, y = (
            {"standard_name": name, "units": f"degrees_{way}"}
            for name, way in (("longitude", "east"), ("latitude", "north"))
        )
    else:
        x, y = ({"standard_name": f"projection_{axis}_coordinate"} for axis in "xy")
        if parsed and parsed.axis_info:
            metres = parsed.axis_info[0].unit_conversion_factor
            x["units"] = y["units"] = (
                "m"
                if metres == 1
                else "US_survey_foot"
                if abs(metres - 1200 / 3937) < 1e-9
                else f"{metres!r} m"
            )
    return mapping, x | {"axis": "X"}, y | {"axis": "Y"}
