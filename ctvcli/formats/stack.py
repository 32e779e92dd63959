"""Files as the bands of one cube: those that --stack names, or those in a folder."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.cube import Cube
from ctvcli.formats.gdal import LIBRARY_BYTES
from ctvcli.formats.place import same_grid
from ctvcli.formats.source import Source
from ctvcli.formats.values import DEFAULT_NODATA, as_stored, is_missing
from ctvcli.window import Window
from ctvcli.wording import first_few

# What a band that does not say is taken to have; None if nothing can stand in.
_UNSAID = {"wavelengths": None, "fwhm": None, "good_bands": True, "scales": 1.0, "offsets": 0.0}
_MOST_NAMED = 4


def stacked(parts: Sequence[Source]) -> Source:
    _check_alike(parts)
    cubes = [part.cube for part in parts]
    dtype = np.result_type(*(cube.dtype for cube in cubes))
    fills = {str(cube.nodata): cube.nodata for cube in cubes}
    nodata = cubes[0].nodata
    if differ := len(fills) > 1 or any(part.mask for part in parts):
        # One band's no-data may be a value in another, so the type must have one to spare.
        dtype = dtype if dtype.kind == "f" else np.result_type(dtype, np.float32)
        nodata = as_stored(DEFAULT_NODATA, dtype)

    def read(window: Window) -> Stored:
        planes = []
        for part in parts:
            values = part.read(window)
            if differ:
                missing = is_missing(values, part.cube.nodata) | (
                    part.mask(window)[..., None] if part.mask else False
                )
                values = np.where(missing, dtype.type(nodata), values)
            planes.append(values)
        return np.concatenate(planes, 2, dtype=dtype)

    libraries = sum(part.resident_bytes >= LIBRARY_BYTES for part in parts)
    return replace(
        parts[0],
        cube=replace(
            cubes[0], bands=sum(cube.bands for cube in cubes), dtype=dtype, nodata=nodata, **_lists(parts)
        ),
        read=read,
        format=f"{len(parts)} files of {' and '.join(dict.fromkeys(part.format for part in parts))}",
        files=tuple(dict.fromkeys(path for part in parts for path in part.files)),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        resident_bytes=sum(part.resident_bytes for part in parts) - max(0, libraries - 1) * LIBRARY_BYTES,
        mask=None,
    )


def _lists(parts: Sequence[Source]) -> dict[str, Any]:
    cubes, fields = [part.cube for part in parts], dict[str, Any]()
    for key, unsaid in _UNSAID.items():
        items = [item for cube in cubes for item in getattr(cube, key) or (unsaid,) * cube.bands]
        fields[key] = (
            tuple(items) if None not in items and any(getattr(cube, key) for cube in cubes) else None
        )
    own = [name for cube in cubes for name in cube.band_names or ()]
    distinct = len(set(own)) == sum(cube.bands for cube in cubes)
    fields["band_names"] = (
        tuple(own)
        if distinct
        else tuple(
            part.files[0].stem + f" {band + 1}" * (part.cube.bands > 1)
            for part in parts
            for band in range(part.cube.bands)
        )
    )
    fields["band_tags"] = {
        name: tuple(text for cube in cubes for text in cube.band_tags.get(name, ("",) * cube.bands))
        for name in dict.fromkeys(name for cube in cubes for name in cube.band_tags)
    }
    fields["extra"] = {
        key: text
        for key, text in cubes[0].extra.items()
        if all(cube.extra.get(key) == text for cube in cubes)
    }
    return fields


def _check_alike(parts: Sequence[Source]) -> None:
    groups: list[tuple[Cube, list[str]]] = []
    for part in parts:
        cube = part.cube
        names = next(
            (names for like, names in groups if like.shape[:2] == cube.shape[:2] and same_grid(like, cube)),
            None,
        )
        if names is None:
            groups.append((cube, names := []))
        names.append(part.files[0].name)
    if len(groups) == 1:
        return

    def described(cube: Cube, names: list[str]) -> str:
        place = f" from {cube.transform[2]:.10g}, {cube.transform[5]:.10g}" if cube.transform else ""
        system = f" in {cube.crs}" * (
            (cube.crs or "").startswith("EPSG") and len({c.crs for c, _ in groups}) > 1
        )
        return f"{first_few(names, _MOST_NAMED)} ({cube.rows} x {cube.columns}{place}{system})"

    what = "size" if len({cube.shape[:2] for cube, _ in groups}) > 1 else "grid"
    raise CtvError(
        f"The bands differ in {what}: {'; '.join(described(*group) for group in groups[:_MOST_NAMED])}. Name "
        "those that agree with --stack, or first put them on one grid with gdalbuildvrt -separate or "
        "gdalwarp."
    )
