"""Coordinate systems. Inside ctv one is "EPSG:n" if it has a code, and otherwise WKT."""

import math
import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyproj import CRS


def parse(text: Any) -> "CRS | None":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(text)
    except CRSError:
        return None


def epsg_code(crs: str | None) -> int | None:
    match = re.fullmatch(r"EPSG:(\d{1,9})", crs or "")
    return int(match[1]) if match else None


def normalise(text: Any) -> str | None:
    """From WKT or anything else that PROJ reads; None if it reads as nothing."""
    if isinstance(text, str) and epsg_code(text.strip()):
        return text.strip()
    crs = parse(text) if text else None
    if crs is None:
        return None
    crs = _without_false_datum(crs)
    for match in crs.list_authority("EPSG", min_confidence=25):
        # A likeness is not enough: a code is given only if it means the same coordinates.
        known = parse(f"EPSG:{match.code}")
        if known and (
            match.confidence >= 90 or _esri(known) == _esri(crs) or _same_in_any_axis_order(known, crs)
        ):
            return f"EPSG:{match.code}"
    return crs.to_wkt()


def _without_false_datum(crs: "CRS") -> "CRS":
    """A GeoTIFF may name a datum and override its ellipsoid. Whoever saw the name would restore the old
    one."""
    base = crs.geodetic_crs.to_json_dict() if crs.geodetic_crs else {}
    code = base.get("id", {}).get("code")
    named = parse(f"EPSG:{code}") if code and base["id"].get("authority") == "EPSG" else None
    if not (named and named.ellipsoid and crs.ellipsoid) or crs.is_bound or crs.is_compound:
        return crs
    axes = [(each.semi_major_metre, each.semi_minor_metre) for each in (named.ellipsoid, crs.ellipsoid)]
    if math.dist(*axes) < 0.01:
        return crs
    ellipsoid = {"name": "unnamed", "semi_major_axis": axes[1][0], "semi_minor_axis": axes[1][1]}
    base = {key: value for key, value in base.items() if key not in ("id", "datum_ensemble")}
    base |= {
        "name": "unnamed",
        "datum": {"type": "GeodeticReferenceFrame", "name": "unnamed", "ellipsoid": ellipsoid},
    }
    whole = {key: value for key, value in crs.to_json_dict().items() if key != "id"}
    return parse(whole | {"base_crs": base} if crs.is_projected else base) or crs


def _same_in_any_axis_order(known: "CRS", crs: "CRS") -> bool:
    east_first = parse(_esri(known))
    return east_first is not None and east_first.equals(crs, ignore_axis_order=True)


def _esri(crs: "CRS") -> str | None:
    from pyproj.exceptions import CRSError

    for version in ("WKT1_ESRI", "WKT1_GDAL"):
        try:
            if text := crs.to_wkt(version):
                return text
        except CRSError:
            continue
    return None


def esri_wkt(text: str) -> str | None:
    """The dialect that ENVI and GeoTIFF can carry."""
    crs = parse(text)
    return None if crs is None else _esri(crs.sub_crs_list[0] if crs.is_compound else crs)


def short_name(text: str) -> str:
    match = re.match(r'\w+\["([^"]*)"', text)
    return f"{match[1]} (no EPSG code)" if match else text


def projected(parameters: dict[str, Any], geographic: Any) -> str | None:
    """PROJ parameters on a geographic system: anything PROJ reads, or None if they give the axes."""
    from pyproj.crs import ProjectedCRS

    bare = parse({"ellps": "WGS84"} | parameters if "a" not in parameters else parameters)
    base = parse(geographic) if geographic else None
    if bare is None or not bare.is_projected or (geographic and (base is None or not base.is_geographic)):
        return None
    if base is None:
        return normalise(bare)
    return normalise(ProjectedCRS(bare.coordinate_operation, "unnamed", bare.coordinate_system, base))
