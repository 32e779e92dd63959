"""A cube that is stored as one array for each band: Band1, Band2, ... or rhos_443, rhos_483, ..."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.units import LEAST_NANOMETRES, as_flags, from_band_names, spectral_fields
from ctvcli.formats.values import DEFAULT_NODATA, as_stored, is_missing
from ctvcli.formats.variables import WAVELENGTH_NAMES, Shapes
from ctvcli.window import Window

# A stem, a number, and an ending. Sentinel-2 has a band 8A and ASTER a 3N, and MODIS counts layers after the
# band.
_MEMBER = re.compile(r"((?:.*/)?[^/\d]+?)[_ ]?(\d+(?:\.\d+)?)([aAN]?)(|nm|_[^/]+)")
_GDAL_LABEL = re.compile(r"GDAL Band Number \d+")


def members(path: Path, shapes: Shapes, options: ReadOptions) -> tuple[str, list[str]] | None:
    """The series that --var names, or the only one in a file with no cube: its name, and its arrays."""
    groups: dict[tuple[str, str, tuple[int, ...]], list[tuple[float, str]]] = {}
    for name, shape in shapes.items():
        if len(shape) == 2 and min(shape) > 1 and (match := _MEMBER.fullmatch(name)):
            groups.setdefault((match[1], match[4], shape), []).append((float(match[2]), name))
    found, sized = dict[str, list[str]](), dict[str, list[str]]()
    for (stem, ending, shape), each in groups.items():
        if len(each) > 1:
            label, names = f"{stem}*{ending}" if ending else stem, [name for _, name in sorted(each)]
            found[label + f"@{shape[0]}" * (label in found)] = sized[f"{label}@{shape[0]}"] = names
    if options.variable is not None:
        asked = options.variable.strip("/")
        found = {
            label: names
            for label, names in (found | sized).items()
            if asked not in shapes and f"/{label}".endswith("/" + asked.rstrip("_*"))
        }
    elif any(len(shape) > 2 for shape in shapes.values()):
        return None
    if len(found) > 1:
        listing = ", ".join(f"{label} ({len(names)} bands)" for label, names in found.items())
        raise CtvError(f"{path} holds several sets of bands: {listing}. Choose one with --var NAME.")
    return next(iter(found.items()), None)


def joined(label: str, parts: Sequence[Source], attributes: Callable[[str], Mapping[str, Any]]) -> Source:
    """Sources of one band each, whose `dataset` is a name that `attributes` knows."""
    cubes, names = [part.cube for part in parts], [part.dataset or "" for part in parts]
    dtype, nodata = np.result_type(*{cube.dtype for cube in cubes}), cubes[0].nodata
    if differ := len({str(cube.nodata) for cube in cubes}) > 1:  # one's no-data may be a value in another
        dtype = np.result_type(dtype, np.float32)
        nodata = as_stored(DEFAULT_NODATA, dtype)

    def plane(part: Source, window: Window) -> Stored:
        values = part.read(window)
        return (
            np.where(is_missing(values, part.cube.nodata), dtype.type(nodata), values) if differ else values
        )

    fields = _spectrum(names, [{k.lower(): v for k, v in attributes(name).items()} for name in names])
    for key, unsaid in (("scales", 1.0), ("offsets", 0.0)):
        lists = [getattr(cube, key) for cube in cubes]
        fields[key] = tuple(each[0] if each else unsaid for each in lists) if any(lists) else None
    fields["extra"] = {k: v for k, v in cubes[0].extra.items() if all(c.extra.get(k) == v for c in cubes)}
    return replace(
        parts[0],
        cube=replace(cubes[0], bands=len(parts), dtype=dtype, nodata=nodata, band_tags={}, **fields),
        read=lambda window: np.concatenate([plane(part, window) for part in parts], 2, dtype=dtype),
        dataset=label,
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        resident_bytes=max(part.resident_bytes for part in parts),
    )


def top_down(source: Source) -> Source:
    """With its rows in the opposite order."""
    rows, read = source.cube.rows, source.read
    if source.cube.transform:
        a, b, c, d, e, f = source.cube.transform
        source = source.with_metadata(transform=(a, -b, c + b * rows, d, -e, f + e * rows))
    return replace(
        source,
        read=lambda w: np.ascontiguousarray(
            read(Window(rows - w.row - w.rows, w.column, w.rows, w.columns))[::-1]
        ),
        geolocation=None,
    )


def _spectrum(names: list[str], about: list[dict[str, Any]]) -> dict[str, Any]:
    def numbers(*keys: str) -> list[float] | None:
        texts = [next((str(each[key]) for key in keys if key in each), "") for each in about]
        try:
            return [float(text.split()[0]) for text in texts]
        except (ValueError, IndexError):
            return None

    labels = [str(each.get("long_name", "")) for each in about]
    if len(set(labels)) < len(labels) or any(map(_GDAL_LABEL.fullmatch, labels)):
        labels = [name.rpartition("/")[2] for name in names]
    counted = [float(match[2]) for match in map(_MEMBER.fullmatch, names) if match]
    unit = about[0].get("wavelength_units") or about[0].get("wavelength_unit")
    centres = numbers(*WAVELENGTH_NAMES, "wave_nm", "radiation_wavelength", "central_wavelength")
    spectral = (
        spectral_fields(centres, numbers("fwhm", "bandwidth"), unit and str(unit))
        if centres and min(centres) > 0
        else from_band_names(labels)
        or spectral_fields(counted if min(counted) >= LEAST_NANOMETRES else None, None, "nm")
    )
    flags = numbers("bbl")
    return {
        "wavelengths": None,
        "fwhm": None,
        **spectral,
        "band_names": tuple(labels),
        "good_bands": as_flags(flags),
    }
