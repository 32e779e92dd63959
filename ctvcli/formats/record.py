"""The metadata that ctv stores beside `data` in HDF5 and MAT files: named vectors and strings."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.cube import Cube

# Raise this when older releases would misread a new file, and keep reading every earlier version.
FORMAT_VERSION = 1
VERSION_KEY = "ctv_format_version"

_VECTORS = ("wavelengths", "fwhm", "scales", "offsets", "transform")
_TEXTS = ("crs", "points_crs", "description", "history")
_MAPPINGS = ("extra", "band_tags", "rpcs")


def to_record(cube: Cube) -> dict[str, Stored | str]:
    record: dict[str, Stored | str] = {
        key: np.array(getattr(cube, key), float) for key in _VECTORS if getattr(cube, key)
    }
    texts = {key: getattr(cube, key) for key in _TEXTS}
    texts["band_names"] = cube.band_names and json.dumps(cube.band_names)
    texts |= {key: json.dumps(dict(value)) for key in _MAPPINGS if (value := getattr(cube, key))}
    if cube.points:
        record["points"] = np.ravel(cube.points).astype(float)
    record |= {key: text.replace("\0", " ") for key, text in texts.items() if text}
    if cube.good_bands:
        record["good_bands"] = np.array(cube.good_bands, np.uint8)
    if cube.nodata is not None:
        record["nodata"] = np.array([cube.nodata])
    return record


def from_record(name: object, version: int, get: Callable[[str], Any]) -> dict[str, Any]:
    """Fields of `Cube`. `get` gives a vector, a string or None."""
    if version > FORMAT_VERSION:
        raise CtvError(
            f"{name} was written by a newer ctv (format version {version}). Upgrade ctv to read it."
        )
    fields = {key: tuple(map(float, np.ravel(value))) for key in _VECTORS if (value := get(key)) is not None}
    flags, nodata, names = get("good_bands"), get("nodata"), get("band_names")
    points = get("points")
    lists = {
        key: {name: tuple(items) for name, items in json.loads(get(key) or "{}").items()}
        for key in _MAPPINGS[1:]
    }
    return {
        **fields,
        **{key: get(key) for key in _TEXTS},
        "band_names": names and tuple(json.loads(names)),
        "extra": json.loads(get("extra") or "{}"),
        "band_tags": lists["band_tags"],
        "rpcs": lists["rpcs"] or None,
        "points": None if points is None else tuple(map(tuple, np.reshape(points, (-1, 5)).tolist())),
        "good_bands": None if flags is None else tuple(map(bool, np.ravel(flags))),
        "nodata": None if nodata is None else np.ravel(nodata)[0].item(),
    }
