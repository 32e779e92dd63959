"""Several files opened as the bands of one cube, with their product's metadata and on one grid."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.files import open_file
from ctvcli.formats.listing import rasters_in
from ctvcli.formats.sensors.band_files import Product, products_among
from ctvcli.formats.sensors.one_grid import commonest, on_one_grid
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.stack import stacked
from ctvcli.formats.values import with_usable_nodata
from ctvcli.window import Window
from ctvcli.wording import first_few

# An open raster holds up to this many files, and the rest of a run needs some too.
_FILES_EACH, _FILES_SPARE = 3, 128


def open_product(product: Product, options: ReadOptions, stack: ExitStack) -> Source:
    if not product.kind.table:
        return joined([open_file(product.paths[0], options, stack)], options.resolution)
    metres = options.resolution
    if any(len(files) > 1 for files in product.bands.values()):
        metres = metres or commonest(min(files) for files in product.bands.values())
    files = product.files_at(metres)
    parts = open_all(list(files.values()), options, stack)
    if deep := next((part for part in parts if part.cube.bands > 1), None):
        raise CtvError(f"{deep.name} is named as one band of {product.name}, but has {deep.cube.bands}.")
    source = joined(_with_metadata(product, files, parts, whole=True), metres)
    stems = {path.stem for path in product.paths}
    others = [
        path.name
        for folder in dict.fromkeys(path.parent for path in files.values())
        for path in rasters_in(folder)
        if path.stem not in stems
    ]
    notes = (f"These layers are no spectral bands of the product, and are left out: {first_few(others)}.",)
    return replace(source, notes=notes * bool(others) + source.notes)


def _with_metadata(
    product: Product, files: Mapping[str, Path], parts: Sequence[Source], *, whole: bool
) -> list[Source]:
    """What a band's own file says comes first."""
    described, result = product.describe(files), []
    notes = described.notes
    if described.unscaled and not all(part.cube.scales for part in parts):
        notes += (described.unscaled,)
    if whole and (missing := [f"B{band}" for band in dict.fromkeys(described.listed) if band not in files]):
        notes += (f"The metadata lists bands that are not among these files: {first_few(missing)}.",)
    for band, part in zip(files, parts, strict=True):
        centre, width = product.kind.table[band]
        fields = {"wavelengths": (centre,), "fwhm": (width,), **described.bands.get(band, {})}
        known = {key: value for key, value in fields.items() if getattr(part.cube, key) is None}
        papers = (described.file,) if described.file else ()
        source = replace(part.with_metadata(**known), files=part.files + papers, notes=part.notes + notes)
        result.append(with_usable_nodata(source))
    return result


def joined(parts: Sequence[Source], metres: float | None, *, regrid: bool = True) -> Source:
    parts, notes = on_one_grid(parts, metres) if regrid or metres else (parts, ())
    source = parts[0] if len(parts) == 1 and parts[0].cube.bands > 1 else stacked(parts)
    return replace(source, notes=source.notes + notes)


def named_files(paths: Sequence[Path], options: ReadOptions, stack: ExitStack) -> Source:
    """They may be of several products, and each takes the metadata of its own."""
    parts = open_all(paths, options, stack)
    plain, known = dict(zip(paths, parts, strict=True)), dict[Path, Source]()
    for product in products_among(path for path in plain if plain[path].cube.bands == 1):
        if product.kind.table:
            for size in {size for files in product.bands.values() for size in files}:
                files = {band: each[size] for band, each in product.bands.items() if size in each}
                own = _with_metadata(product, files, [plain[path] for path in files.values()], whole=False)
                known.update(zip(files.values(), own, strict=True))
    if len(known) == len(plain):
        return joined([known[path] for path in paths], options.resolution)
    return joined(parts, options.resolution, regrid=False)


def open_all(paths: Sequence[Path], options: ReadOptions, stack: ExitStack) -> list[Source]:
    """Those that the system's limit on open files leaves no room for are opened anew for each read."""
    room, options = _room_for(len(paths)), replace(options, flat=True)
    held = [open_file(path, options, stack) for path in paths[:room]]
    return held + [_reopening(path, options) for path in paths[room:]]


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


def _reopening(path: Path, options: ReadOptions) -> Source:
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
