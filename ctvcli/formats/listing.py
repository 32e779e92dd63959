"""What lies in a folder, by name: the rasters, a product's metadata, and the files beside a file."""

import os
import re
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ctvcli.errors import CtvError
from ctvcli.formats.signatures import driver_for

PICTURES = (".png", ".jpg")
_RASTERS = (".tif", ".tiff", ".jp2", ".hdr", ".img", ".nc", ".h5", ".png", ".jpg", ".asc", ".pix", ".cub")
# These are never one band among others in a folder.
_CUBES = (".mat", ".hdf5", ".he5", ".hdf", ".l1r", ".nc4", ".ntf", ".vrt")
# These are what a folder or an archive is opened for only if it holds no other cube.
_ARRAYS = (".npy", ".hspy")
_PRODUCT_FILE = re.compile(
    r"MTD_MSIL(1C|2A)\.XML|MANIFEST\.SAFE|(ENMAP|DESIS).*-METADATA\.XML|(L[COTEM]\d|EO1H).*_MTL(_L1\w+)?\.(TXT|XML|JSON|L1T)"
    r"|L[COTE]0\d_L1\w\w_\d{6}_\d{8}_\d{8}_01_\w\w\.XML",
    re.IGNORECASE,
)
# An order's archive, a scene's archive and a Sentinel-2 product's own folders nest about ten deep.
_DEEPEST = 12
_MOST_FOLDERS = 5000

_LISTED: ContextVar[dict[Path, list[tuple[str, str]]]] = ContextVar("listed")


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


def cubes_in(folder: Path) -> list[Path]:
    """The rasters, other cubes and products' metadata files that lie directly in it."""
    files = [path for path in sorted(folder.iterdir()) if path.is_file()]
    found = rasters_in(folder) + [
        path for path in files if is_product_file(path) or path.suffix.lower() in _CUBES
    ]
    return found or [path for path in files if path.suffix.lower() in _ARRAYS]


def folders_in(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if path.is_dir() and not path.is_symlink()]


def without_pictures(paths: list[Path]) -> list[Path]:
    return [path for path in paths if path.suffix.lower() not in PICTURES]


def holds_cubes(folder: Path) -> bool:
    """At any depth. Pictures are only previews."""
    return bool(driver_for(folder) or without_pictures(cubes_in(folder))) or any(
        map(holds_cubes, folders_in(folder))
    )


def files_under(top: Path) -> dict[Path, list[Path]]:
    """By folder, without what Finder and other programs hide there."""
    tree: dict[Path, list[Path]] = {}
    for name, folders, files in os.walk(top):
        folder = Path(name)
        tree[folder] = [folder / file for file in files if file[0] != "."]
        deeper = len(folder.relative_to(top).parts) < _DEEPEST
        folders[:] = sorted(each for each in folders if deeper and each[0] != "." and each != "__MACOSX")
        if len(tree) > _MOST_FOLDERS:
            if rasters_in(top):
                return {top: tree[top]}
            raise CtvError(f"{top} holds over {_MOST_FOLDERS:,} folders. Give the product's own folder.")
    return tree


@contextmanager
def listed_once() -> Iterator[None]:
    """Within it `siblings` reads a folder once. Opening n files of one folder would otherwise take n²
    steps."""
    token = _LISTED.set({})
    try:
        yield
    finally:
        _LISTED.reset(token)


def siblings(path: Path, stem: str) -> dict[str, Path]:
    """The files beside `path` whose names start with `stem`, by the rest of the name in lower case.

    Letter case is ignored, but an exact match wins.
    """
    known, folder, start = _LISTED.get({}), path.parent, stem.lower()
    if folder not in known:
        with os.scandir(folder) as entries:
            known[folder] = sorted((each.name.lower(), each.name) for each in entries)
    first, stop = (bisect_left(known[folder], (each,)) for each in (start, start + "\U0010ffff"))
    names = sorted(
        (name for _, name in known[folder][first:stop]), key=lambda name: (name.startswith(stem), name)
    )
    return {name[len(stem) :].lower(): folder / name for name in names if (folder / name).is_file()}
