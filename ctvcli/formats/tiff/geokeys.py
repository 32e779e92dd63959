"""GeoTIFF's tags. GDAL spells them, in a file of one pixel, and they are copied from there."""

import io
import json
import warnings
from typing import Any

import numpy as np
import tifffile

from ctvcli.formats import gdal
from ctvcli.formats.cube import Cube
from ctvcli.formats.gdal_xml import rpc_tags

Tag = tuple[int, Any, int, Any, bool]

_DIRECTORY, _DOUBLES, _TEXTS = 34735, 34736, 34737
PLACE_TAGS = (33550, 33922, 34264, _DIRECTORY, _DOUBLES, _TEXTS, 50844)
_PIXEL = {"driver": "GTiff", "width": 1, "height": 1, "count": 1, "dtype": "uint8"}


def place_tags(cube: Cube) -> tuple[list[Tag], bool]:
    """The tags, and whether they hold all of the cube's place."""
    if not (cube.transform or cube.crs or cube.points or cube.rpcs):
        return [], True
    rasterio = gdal.rasterio()
    place = {"crs": cube.crs, "transform": cube.transform and rasterio.Affine(*cube.transform)}
    if cube.points and not cube.transform:
        points = [rasterio.control.GroundControlPoint(*point) for point in cube.points]
        place = {"gcps": points, "crs": cube.points_crs or rasterio.CRS()}
    with (
        rasterio.Env(GDAL_PAM_ENABLED="NO"),
        rasterio.MemoryFile() as file,
        warnings.catch_warnings(action="ignore"),
    ):
        with file.open(**_PIXEL, **place) as dataset:
            dataset.update_tags(ns="RPC", **rpc_tags(cube))
        with file.open() as dataset:
            whole = bool(dataset.crs or not cube.crs) and not (cube.points and cube.transform)
        with tifffile.TiffFile(io.BytesIO(file.read())) as tiff:
            found = [tag for tag in tiff.pages.first.tags.values() if tag.code in PLACE_TAGS]
            return [(tag.code, tag.dtype, tag.count, _raw(tiff, tag), True) for tag in found], whole


def _raw(tiff: tifffile.TiffFile, tag: Any) -> Any:
    """As stored, since tifffile decodes some."""
    tiff.filehandle.seek(tag.valueoffset)
    data = tiff.filehandle.read(tag.valuebytecount)
    return data if tag.code == _TEXTS else np.frombuffer(data, tiff.byteorder + tag.dataformat[-1]).tolist()


def crs_of_keys(text: str) -> str | None:
    """From a JSON list of (key, value), which is how format version 1 kept a system that it could not
    name."""
    keys = dict(json.loads(text))
    directory, texts = [1, 1, 0, len(keys)], ""
    doubles: list[float] = []
    for key, value in sorted(keys.items()):
        if isinstance(value, str):
            directory += [key, _TEXTS, len(value) + 1, len(texts)]
            texts += value.encode("ascii", "replace").decode() + "|"
        elif isinstance(value, int):
            directory += [key, 0, 1, value]
        else:
            directory += [key, _DOUBLES, np.size(value), len(doubles)]
            doubles += np.ravel(value).tolist()
    lists = ((_DIRECTORY, "H", directory), (_DOUBLES, "d", doubles), (_TEXTS, "s", texts))
    tags: list[Any] = [(code, kind, len(values), values, True) for code, kind, values in lists if values]
    tifffile.imwrite(data := io.BytesIO(), np.zeros((1, 1), np.uint8), extratags=tags)
    with (
        gdal.rasterio().MemoryFile(data.getvalue()) as file,
        warnings.catch_warnings(action="ignore"),
        file.open(driver="GTiff") as dataset,
    ):
        return gdal.fields_of(dataset, 1)["crs"]
