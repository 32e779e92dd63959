"""What GDAL knows of a dataset, as fields of `Cube`."""

import math
import uuid
import warnings
from pathlib import Path
from typing import Any

from ctvcli.formats.cube import ROLES_KEY, Cube
from ctvcli.formats.envi import header_text
from ctvcli.formats.gdal.library import rasterio
from ctvcli.formats.gdal_xml import ROLES, from_envi_domain, from_tags, spectral_tags
from ctvcli.formats.place import crs as systems


def fields_of(dataset: Any, bands: int, *, envi: bool = True) -> dict[str, Any]:
    """Lists by band are left out unless GDAL sees that many `bands`. With `envi`, the metadata domain of
    that name fills gaps."""
    by_band, roles = [], [role.name for role in dataset.colorinterp]
    for number, *own in (
        zip(
            dataset.indexes, dataset.descriptions, dataset.scales, dataset.offsets, dataset.units, strict=True
        )
        if dataset.count == bands
        else ()
    ):
        named = zip(("description", "scale", "offset", "unittype"), own, strict=True)
        tags = spectral_tags(dataset.tags(number, ns="ENVI")) | dataset.tags(number, ns="IMAGERY")
        tags |= dataset.tags(number)
        if roles[number - 1] in ROLES:
            tags[ROLES_KEY] = roles[number - 1]
        by_band.append(tags | {name: str(value) for name, value in named if value is not None})
    nodata = dataset.nodata
    if nodata is not None and math.isfinite(nodata) and nodata == int(nodata) and abs(nodata) < 2**53:
        nodata = int(nodata)
    fields = from_tags(dataset.tags(), by_band, bands)
    if envi:
        fields = from_envi_domain(dataset.tags(ns="ENVI"), fields, bands)
    return fields | place_of(dataset) | {"nodata": nodata}


def place_of(dataset: Any) -> dict[str, Any]:
    points, points_crs = dataset.gcps
    rpcs = {
        key.lower(): tuple(map(float, _numbers(key, text))) for key, text in dataset.tags(ns="RPC").items()
    }
    return {
        "transform": None if dataset.transform.is_identity else tuple(dataset.transform)[:6],
        "crs": _named(dataset.crs),
        "points": tuple((p.row, p.col, p.x, p.y, p.z or 0.0) for p in points) or None,
        "points_crs": _named(points_crs) if points else None,
        "rpcs": rpcs if "line_num_coeff" in rpcs else None,
    }


def _numbers(key: str, text: str) -> list[str]:
    """A single number may have its unit after it."""
    return text.split() if key.upper().endswith("COEFF") else text.split()[:1]


def _named(crs: Any) -> str | None:
    """GDAL leaves a code on a system whose unit or ellipsoid the file has overridden, so it is checked."""
    if not crs:
        return None
    code = crs.to_epsg(confidence_threshold=100)
    if code and rasterio().CRS.from_epsg(code) == crs:
        return f"EPSG:{code}"
    return systems.normalise(crs.to_wkt(version="WKT2_2019"))


def described_by_sidecar(sidecar: Path, cube: Cube) -> dict[str, Any]:
    """What an .aux.xml says of a cube that GDAL might not open itself. An empty raster stands in for it."""
    library, names = rasterio(), {"dirname": uuid.uuid4().hex, "filename": "a.tif"}
    size = {"width": 1, "height": 1, "count": cube.bands, "dtype": "float64"}
    with library.MemoryFile(**names) as stand_in, warnings.catch_warnings(action="ignore"):
        stand_in.open(driver="GTiff", **size).close()
        with (
            library.MemoryFile(
                header_text.read_text(sidecar).encode(), **names | {"filename": "a.tif.aux.xml"}
            ),
            library.open(stand_in.name, driver="GTiff") as dataset,
        ):
            return fields_of(dataset, cube.bands, envi=False)  # the header itself is newer
