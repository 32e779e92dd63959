"""GeoTIFF's tags and keys, to and from a grid and a coordinate system."""

import json
from collections.abc import Mapping
from typing import Any

from ctvcli.formats.cube import RAW_KEYS, Cube, Transform
from ctvcli.formats.place import crs as systems

Tag = tuple[int, str, int, Any, bool]

_SCALE, _TIE_POINTS, _MATRIX, _DIRECTORY, _DOUBLES, _TEXTS, _RPC = (
    33550,
    33922,
    34264,
    34735,
    34736,
    34737,
    50844,
)
_MODEL, _RASTER, _CITATION, _GEOGRAPHIC, _PROJECTED, _PROJECTED_CITATION = 1024, 1025, 1026, 2048, 3072, 3073
_DATUM, _ELLIPSOID, _SEMI_MAJOR, _SEMI_MINOR, _FLATTENING = 2050, 2056, 2057, 2058, 2059
_CONVERSION, _METHOD, _LINEAR_UNIT, _LINEAR_UNIT_SIZE = 3074, 3075, 3076, 3077
_CUSTOM = 32767
_WKT_PREFIX = "ESRI PE String = "

# PROJ's name for each of GeoTIFF's coordinate transformations.
_METHODS = {
    1: "tmerc", 7: "merc", 8: "lcc", 9: "lcc", 10: "laea", 11: "aea", 12: "aeqd", 13: "eqdc", 14: "stere",
    15: "stere", 16: "sterea", 17: "eqc", 18: "cass", 19: "gnom", 20: "mill", 21: "ortho", 22: "poly",
    23: "robin", 24: "sinu", 25: "vandg", 26: "nzmg", 28: "cea",
}  # fmt: skip
# Each PROJ parameter, and the keys that may hold it.
_PARAMETERS = {
    "lat_1": (3078,), "lat_2": (3079,), "lon_0": (3080, 3084, 3088, 3095), "lat_0": (3081, 3085, 3089),
    "x_0": (3082, 3086, 3090), "y_0": (3083, 3087, 3091), "k_0": (3092, 3093),
}  # fmt: skip
_METRES = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937, 9036: 1000.0}


def from_tags(
    tags: Mapping[int, Any],
) -> tuple[Transform | None, str | None, dict[str, str], tuple[str, ...]]:
    """The grid, the coordinate system, header keys to keep, and notes."""
    keys = _keys(tags)
    transform = _transform(tags, point=keys.get(_RASTER) == 2)
    if transform is None and (_TIE_POINTS in tags or _RPC in tags):
        return (
            None,
            None,
            {},
            ("The file is placed by control points or RPCs, which ctv does not carry over.",),
        )
    crs = _crs(keys)
    if crs is None and keys.keys() - {_MODEL, _RASTER}:
        note = "The file's custom coordinate system is not understood, so only TIFF output will have it."
        return transform, None, {RAW_KEYS: json.dumps(sorted(keys.items()))}, (note,)
    return transform, crs, {}, ()


def _sequence(value: Any) -> list[Any]:
    return list(value) if hasattr(value, "__len__") else [value]


def _keys(tags: Mapping[int, Any]) -> dict[int, Any]:
    directory = _sequence(tags.get(_DIRECTORY, ()))
    keys: dict[int, Any] = {}
    for start in range(4, len(directory) - 3, 4):
        key, place, count, value = map(int, directory[start : start + 4])
        if place == _TEXTS:
            keys[key] = str(tags.get(_TEXTS, ""))[value : value + count].rstrip("|")
        elif place == _DOUBLES:
            numbers = [float(number) for number in _sequence(tags.get(_DOUBLES, ()))[value : value + count]]
            keys[key] = numbers[0] if len(numbers) == 1 else numbers
        elif place == 0 and key:
            keys[key] = value
    return keys


def _transform(tags: Mapping[int, Any], point: bool) -> Transform | None:
    if _SCALE in tags and _TIE_POINTS in tags:
        (width, height, *_), (column, row, _, x, y, *_) = tags[_SCALE], tags[_TIE_POINTS]
        height = abs(height)  # as GDAL reads it; a south-up grid comes as a matrix
        a, b, c, d, e, f = width, 0.0, x - column * width, 0.0, -height, y + row * height
    elif _MATRIX in tags:
        a, b, _, c, d, e, _, f = tags[_MATRIX][:8]
    else:
        return None
    if point:  # the tie point is a pixel's centre
        c, f = c - (a + b) / 2, f - (d + e) / 2
    return float(a), float(b), float(c), float(d), float(e), float(f)


def _coded(keys: Mapping[int, Any], key: int) -> int | None:
    code = keys.get(key)
    return code if isinstance(code, int) and 0 < code < _CUSTOM else None


def _crs(keys: Mapping[int, Any]) -> str | None:
    if code := _coded(keys, _PROJECTED):
        return f"EPSG:{code}"
    for key in (_PROJECTED_CITATION, _CITATION, 2049):
        if _WKT_PREFIX in (text := str(keys.get(key, ""))):
            return systems.normalise(text.partition(_WKT_PREFIX)[2].partition("|")[0])
    if keys.get(_MODEL) == 2 and (code := _coded(keys, _GEOGRAPHIC)):
        return f"EPSG:{code}"
    if keys.get(_MODEL) not in (1, 2) or (base := _geographic(keys)) is None:
        return None
    if keys[_MODEL] == 2:
        return systems.normalise(base)
    parameters = _projection(keys)
    return parameters and systems.projected(parameters, base)


def _geographic(keys: Mapping[int, Any]) -> Any:
    from pyproj.crs import Datum, Ellipsoid, GeographicCRS

    if code := _coded(keys, _GEOGRAPHIC):
        return code
    if keys.get(2054, 9102) != 9102 or keys.get(2051, 8901) not in (8901, _CUSTOM) or keys.get(2061):
        return None  # not in degrees, or not from Greenwich
    if code := _coded(keys, _DATUM):
        return GeographicCRS(datum=Datum.from_epsg(code))
    major, minor, flattening = (keys.get(key) for key in (_SEMI_MAJOR, _SEMI_MINOR, _FLATTENING))
    if code := _coded(keys, _ELLIPSOID):
        ellipsoid = Ellipsoid.from_epsg(code)
        major, minor, flattening = (
            ellipsoid.semi_major_metre,
            ellipsoid.semi_minor_metre,
            ellipsoid.inverse_flattening,
        )
    if not major or 2062 in keys:  # a datum shift would be lost
        return None
    return {"proj": "longlat", "a": major} | ({"rf": flattening} if flattening else {"b": minor or major})


def _projection(keys: Mapping[int, Any]) -> Any:
    metres = _METRES.get(keys.get(_LINEAR_UNIT, 9001), keys.get(_LINEAR_UNIT_SIZE))
    code, method = _coded(keys, _CONVERSION) or 0, keys.get(_METHOD)
    if metres and code // 100 in (160, 161):
        return {"proj": "utm", "zone": code % 100, "south": code > 16100, "to_meter": metres}
    if not metres or method not in _METHODS:
        return None
    found = {name: keys[key] for name, places in _PARAMETERS.items() for key in places if key in keys}
    found |= {name: found[name] * metres for name in ("x_0", "y_0") if name in found}
    if method in (7, 17, 28) and "lat_1" in found:
        found["lat_ts"] = found.pop("lat_1")
    elif method == 9:
        found["lat_1"] = found.get("lat_0", 0)
    elif method == 15 and abs(latitude := found.get("lat_0", 90)) != 90:
        found |= {"lat_ts": latitude, "lat_0": 90 if latitude > 0 else -90}
    return {"proj": _METHODS[method], "to_meter": metres} | found


def to_tags(cube: Cube) -> list[Tag]:
    tags: list[Tag] = []
    if cube.transform:
        a, b, c, d, e, f = cube.transform
        if b == d == 0 and a > 0 > e:
            tags += [(_SCALE, "d", 3, (a, -e, 0), True), (_TIE_POINTS, "d", 6, (0, 0, 0, c, f, 0), True)]
        else:
            tags.append((_MATRIX, "d", 16, (a, b, 0, c, d, e, 0, f, 0, 0, 0, 0, 0, 0, 0, 1), True))
    keys = _keys_for(cube)
    if not keys:
        return tags
    directory, texts = [1, 1, 0, len(keys | {_RASTER: 1})], ""
    doubles: list[float] = []
    for key, value in sorted((keys | {_RASTER: 1}).items()):
        if isinstance(value, str):
            text = value.encode("ascii", "replace").decode() + "|"
            directory += [key, _TEXTS, len(text), len(texts)]
            texts += text
        elif isinstance(value, int):
            directory += [key, 0, 1, value]
        else:
            directory += [key, _DOUBLES, len(_sequence(value)), len(doubles)]
            doubles += _sequence(value)
    lists = ((_DIRECTORY, "H", directory), (_DOUBLES, "d", doubles), (_TEXTS, "s", texts))
    return tags + [(code, kind, len(values), values, True) for code, kind, values in lists if values]


def _keys_for(cube: Cube) -> dict[int, Any]:
    if cube.crs is None:
        return dict(json.loads(cube.extra.get(RAW_KEYS, "[]")))
    code, parsed = systems.epsg_code(cube.crs), systems.parse(cube.crs)
    if code and code < _CUSTOM and not (parsed and parsed.is_compound):
        return (
            {_MODEL: 2, _GEOGRAPHIC: code}
            if parsed and parsed.is_geographic
            else {_MODEL: 1, _PROJECTED: code}
        )
    wkt = systems.esri_wkt(cube.crs)
    return {_MODEL: _CUSTOM, _PROJECTED_CITATION: _WKT_PREFIX + wkt} if wkt else {}
