"""A folder, a product's metadata file or a list of files, opened as one cube."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ctvcli.errors import CtvError
from ctvcli.formats.sensors.band_files import Product, products_among
from ctvcli.formats.sensors.one_grid import commonest, on_one_grid
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.stack import PICTURES, OpenFile, open_all, rasters_in, stacked
from ctvcli.formats.values import with_usable_nodata
from ctvcli.wording import first_few

Choice = TypeVar("Choice")

# An order's archive, a scene's archive and a Sentinel-2 product's own folders nest about ten deep.
_DEEPEST = 12
_MOST_FOLDERS = 5000


def open_cube(path: Path, options: ReadOptions, stack: ExitStack, open_file: OpenFile) -> Source:
    def opened(paths: Sequence[Path]) -> list[Source]:
        return open_all(paths, replace(options, flat=True), stack, open_file)

    if options.stack:
        return _named_files([path, *options.stack], options, opened)
    folder = path if path.is_dir() else path.parent
    tree = _files_under(folder)
    products = products_among(file for files in tree.values() for file in files)
    if path != folder:
        products = _described_by(path, products)
    elif not options.product and _has_bands_of_its_own(folder, products):
        products = []
    if products:
        product = _chosen(path, _by_name(folder, products), options.product)
        if product.kind.table:
            source = _product(product, options, opened)
        else:
            source = _joined([open_file(product.paths[0], options, stack)], options.resolution)
    else:
        source = _unknown(folder, list(tree), options, opened)
    return replace(source, files=tuple(dict.fromkeys((path, *source.files))))


def _files_under(top: Path) -> dict[Path, list[Path]]:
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


def _has_bands_of_its_own(folder: Path, products: Sequence[Product]) -> bool:
    """Whether it holds rasters of no known product, which those in its subfolders must not displace."""
    top = folder.absolute()
    if any(top in (each.home, each.paths[0].absolute().parent) for each in products):
        return False
    return sum(path.suffix.lower() not in PICTURES for path in rasters_in(folder)) > 1


def _described_by(file: Path, products: Sequence[Product]) -> list[Product]:
    name = file.name.casefold()
    found = [each for each in products if each.home == file.absolute().parent]
    if not name.startswith(("mtd_", "manifest")):
        found = [each for each in found if each.scene and name.startswith(each.scene.casefold())]
    own = [
        each
        for each in found
        if (paper := each.describe(_files_for(each, None)).file) and paper.samefile(file)
    ]
    if not own and (not found or name.startswith("mtd_")):
        raise CtvError(
            f"{file} is a product's metadata, but its images are not beside it. Unpack the whole product."
        )
    return own or found


def _by_name(folder: Path, products: Sequence[Product]) -> dict[str, Product]:
    """Products of one name are told apart by their folders."""
    counts, named = Counter(each.name for each in products), {}
    for each in products:
        name = each.name
        if counts[name] > 1:
            where = Path(os.path.relpath(each.home, folder))
            name = (
                where / (each.scene + name.removeprefix(each.scene).removeprefix(each.home.name))
            ).as_posix()
        named[name] = each
    return named


def _chosen(path: Path, named: Mapping[str, Choice], text: str | None) -> Choice:
    wanted = (text or "").casefold()
    fitting = [name for name in named if wanted == name.casefold()] or [
        name for name in named if wanted in name.casefold()
    ]
    if len(fitting) == 1:
        return named[fitting[0]]
    names = first_few(fitting or list(named))
    if not fitting:
        raise CtvError(f'--product "{text}" is in the name of no product in {path}. It holds: {names}.')
    which = f' with "{text}" in their names' if text else ""
    raise CtvError(
        f"{path} holds {len(fitting)} products{which}: {names}. Choose one with --product and a part of "
        "its name."
    )


def _files_for(product: Product, metres: float | None) -> dict[str, Path]:
    """Of a band that comes at several pixel sizes: the coarsest that is fine enough, or else the finest."""
    return {
        band: files[max((size for size in files if size <= (metres or 0)), default=min(files))]
        for band, files in product.bands.items()
    }


def _product(
    product: Product, options: ReadOptions, opened: Callable[[Sequence[Path]], list[Source]]
) -> Source:
    metres = options.resolution
    if any(len(files) > 1 for files in product.bands.values()):
        metres = metres or commonest(min(files) for files in product.bands.values())
    files = _files_for(product, metres)
    parts = opened(list(files.values()))
    if deep := next((part for part in parts if part.cube.bands > 1), None):
        raise CtvError(f"{deep.name} is named as one band of {product.name}, but has {deep.cube.bands}.")
    source = _joined(_with_metadata(product, files, parts, whole=True), metres)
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


def _joined(parts: Sequence[Source], metres: float | None, *, regrid: bool = True) -> Source:
    parts, notes = on_one_grid(parts, metres) if regrid or metres else (parts, ())
    source = parts[0] if len(parts) == 1 and parts[0].cube.bands > 1 else stacked(parts)
    return replace(source, notes=source.notes + notes)


def _named_files(
    paths: Sequence[Path], options: ReadOptions, opened: Callable[[Sequence[Path]], list[Source]]
) -> Source:
    """They may be of several products, and each takes the metadata of its own."""
    parts = opened(paths)
    plain, known = dict(zip(paths, parts, strict=True)), dict[Path, Source]()
    for product in products_among(path for path in plain if plain[path].cube.bands == 1):
        if product.kind.table:
            for size in {size for files in product.bands.values() for size in files}:
                files = {band: each[size] for band, each in product.bands.items() if size in each}
                own = _with_metadata(product, files, [plain[path] for path in files.values()], whole=False)
                known.update(zip(files.values(), own, strict=True))
    if len(known) == len(plain):
        return _joined([known[path] for path in paths], options.resolution)
    return _joined(parts, options.resolution, regrid=False)


def _unknown(
    top: Path, folders: Sequence[Path], options: ReadOptions, opened: Callable[[Sequence[Path]], list[Source]]
) -> Source:
    """Rasters of no known product: those in the folder, or else in one of its subfolders."""
    text, paths = options.product, rasters_in(top)
    if not paths:
        found = {each.relative_to(top).as_posix(): files for each in folders if (files := rasters_in(each))}
        found = {
            name: files for name, files in found.items() if files[0].suffix.lower() not in PICTURES
        } or found
        if not found:
            raise CtvError(
                f"The folder {top} holds no rasters. Give a cube's file, or the folder that holds its bands."
            )
        if len(found) > 1:
            paths, text = _chosen(top, found, text), None
        else:
            (paths,) = found.values()
    if not text and all("-QL_" in path.name for path in paths):
        raise CtvError(
            f"{paths[0].parent} holds only a product's masks and previews. Its SPECTRAL_IMAGE is missing."
        )
    parts, notes = opened(paths), tuple[str, ...]()
    deep = [part for part in parts if part.cube.bands > 1]
    if text:
        named = {part.files[0].name: [part] for part in deep} or {paths[0].absolute().parent.name: parts}
        parts = _chosen(top, named, text)
    elif deep and 2 * len(deep) < len(parts):  # such as a preview, or an earlier result
        names = ", ".join(part.files[0].name for part in deep)
        notes = (f"These have several bands, and are left out: {names}.",)
        parts = [part for part in parts if part.cube.bands == 1]
    elif deep and len(parts) > 1:
        raise CtvError(
            f"A folder is read as the bands of one cube, but {deep[0].name} has {deep[0].cube.bands} of its "
            f"own. Name the files, as in {paths[0].parent / ('*' + deep[0].files[0].suffix)}, or choose with "
            f"--product among {first_few([part.files[0].name for part in deep])}; frames go to ctv separate."
        )
    source = _joined(parts, options.resolution, regrid=False)
    return replace(source, notes=notes + source.notes)
