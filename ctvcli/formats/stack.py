"""Files as the bands of one cube: those that --stack names, or those in a folder."""

import re
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.cube import Cube
from ctvcli.formats.gdal import LIBRARY_BYTES
from ctvcli.formats.place import same_grid
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.values import DEFAULT_NODATA, as_stored, is_missing
from ctvcli.window import Window
from ctvcli.wording import first_few

OpenFile = Callable[[Path, ReadOptions, ExitStack], Source]

PICTURES = (".png", ".jpg")
_RASTERS = (".tif", ".tiff", ".jp2", ".hdr", ".img", ".nc", ".h5", ".png", ".jpg", ".asc", ".pix", ".cub")
# What a band that does not say is taken to have; None if nothing can stand in.
_UNSAID = {"wavelengths": None, "fwhm": None, "good_bands": True, "scales": 1.0, "offsets": 0.0}
_MOST_NAMED = 4
# An open raster holds up to this many files, and the rest of a run needs some too.
_FILES_EACH, _FILES_SPARE = 3, 128
_PRODUCT_FILE = re.compile(
    r"MTD_MSIL(1C|2A)\.XML|MANIFEST\.SAFE|(ENMAP|DESIS).*-METADATA\.XML|(L[COTEM]\d|EO1H).*_MTL(_L1\w+)?\.(TXT|XML|JSON|L1T)"
    r"|L[COTE]0\d_L1\w\w_\d{6}_\d{8}_\d{8}_01_\w\w\.XML",
    re.IGNORECASE,
)


def is_product_file(path: Path) -> bool:
    """Whether it is a product's metadata file, by its name. Such a file opens as its product."""
    return bool(_PRODUCT_FILE.fullmatch(path.name)) and path.is_file()


def natural_key(path: Path) -> list[tuple[int, str]]:
    """B2 comes before B10."""
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [(int(part), "") if place % 2 else (-1, part) for place, part in enumerate(parts)]


def rasters_in(folder: Path) -> list[Path]:
    """A header beside another file of its name only describes that, and a picture is only a preview."""
    found = [p for p in folder.iterdir() if p.suffix.lower() in _RASTERS and p.is_file() and p.name[0] != "."]
    named = {name for p in found if p.suffix.lower() != ".hdr" for name in (p.stem, p.name)}
    found = [p for p in found if p.suffix.lower() != ".hdr" or p.stem not in named]
    found = [p for p in found if p.suffix.lower() not in PICTURES] or found
    return sorted(found, key=lambda path: (natural_key(path), path.name))


def open_all(
    paths: Sequence[Path], options: ReadOptions, stack: ExitStack, open_file: OpenFile
) -> list[Source]:
    """Those that the system's limit on open files leaves no room for are opened anew for each read."""
    room = _room_for(len(paths))
    held = [open_file(path, options, stack) for path in paths[:room]]
    return held + [_reopening(path, options, open_file) for path in paths[room:]]


def _room_for(rasters: int) -> int:
    """How many may stay open, once the soft limit is raised as far as is needed and allowed."""
    if sys.platform == "win32":
        return rasters
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return rasters
    used = 0
    with suppress(OSError):
        used = sum(1 for _ in Path("/dev/fd").iterdir())
    wanted = used + _FILES_SPARE + _FILES_EACH * rasters
    if wanted > soft:
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            soft = wanted
    return max(0, (soft - used - _FILES_SPARE) // _FILES_EACH)


def _reopening(path: Path, options: ReadOptions, open_file: OpenFile) -> Source:
    def read(window: Window) -> Stored:
        with ExitStack() as stack:
            return np.array(open_file(path, options, stack).read(window))

    def mask(window: Window) -> Stored:
        with ExitStack() as stack:
            hidden = open_file(path, options, stack).mask
            return hidden(window) if hidden else np.zeros((window.rows, window.columns), bool)

    with ExitStack() as stack:
        source = open_file(path, options, stack)
    return replace(source, read=read, mask=mask if source.mask else None, geolocation=None, lookup=None)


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
