"""From what a user names to a cube: unpack it, list the files, recognise the products, choose one, and open
it."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats import archives, assembly, listing, subset
from ctvcli.formats.choice import Named, chosen
from ctvcli.formats.files import explained, input_format, open_file
from ctvcli.formats.listing import PICTURES, cubes_in, is_product_file, rasters_in
from ctvcli.formats.sensors.band_files import Product, products_among
from ctvcli.formats.signatures import driver_for
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.window import Window
from ctvcli.wording import first_few


@contextmanager
def open_cube(path: Path, options: ReadOptions) -> Iterator[Source]:
    """Read and check the metadata; values are read later, by windows."""
    with ExitStack() as stack:
        yield subset.apply(_open(path, options, stack), options)


def files_of(path: Path, options: ReadOptions) -> tuple[Path, ...]:
    """Those that a cube is read from, found without unpacking it. Of a bad input, only `path`."""
    with suppress(CtvError):
        if packed := _archive_in(path, options.product):
            return tuple(dict.fromkeys((path, packed[0])))
        if input_format(path).name not in ("MAT", "HDF5"):
            with ExitStack() as stack:
                return _open(path, options, stack).files
    return (path,)


def _open(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    if not options.stack and (packed := _archive_in(path, options.product)):
        source = _open_archive(packed[0], replace(options, product=packed[1]), stack)
        return replace(source, files=tuple(dict.fromkeys((path, packed[0]))))
    with explained(path, "a product"), listing.listed_once():
        if options.stack:
            return _open_named([path, *options.stack], options, stack)
        if _is_folder(path) or is_product_file(path):
            source = _open_folder(path, options, stack)
            return replace(source, files=tuple(dict.fromkeys((path, *source.files))))
        return _without_choices(open_file(path, options, stack), options, f"{path.name}, which is one cube")


def _is_folder(path: Path) -> bool:
    """A Zarr store is one cube."""
    return path.is_dir() and not driver_for(path)


def _archive_in(path: Path, product: str | None) -> tuple[Path, str | None] | None:
    """`path` itself, or the chosen one in a folder that has nothing else to read; and what is left to
    choose."""
    if archives.is_archive(path):
        return path, product
    with explained(path, "a folder"):
        packed = archives.alone_in(path) if _is_folder(path) else []
    return archives.choose(path, packed, product) if packed else None


def _open_archive(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    with explained(path, "an archive"):
        unpacked = archives.unpacked(path, stack)
    with unpacked.named():
        with explained(path, "an archive"):
            inside, product = unpacked.contents(options.product)
            found = [] if driver_for(inside) else cubes_in(inside)
        if len(found) == 1 and not any(each.is_dir() and cubes_in(each) for each in inside.rglob("*")):
            inside = inside if is_product_file(found[0]) else found[0]
        source = _open(inside, replace(options, product=product), stack)

    def read(window: Window) -> Stored:
        with unpacked.named():
            return source.read(window)

    notes = tuple(map(unpacked.renamed, source.notes))
    return replace(source, read=read, format=f"{source.format}, in an archive", notes=notes)


def _open_named(paths: Sequence[Path], options: ReadOptions, stack: ExitStack) -> Source:
    if packed := next(filter(archives.is_archive, paths), None):
        raise CtvError(f"--stack takes files of bands, and {packed} is an archive. Give it alone.")
    source = assembly.named_files(paths, options, stack)
    return _without_choices(source, replace(options, resolution=None), "files named with --stack")


def _without_choices(source: Source, options: ReadOptions, what: str) -> Source:
    """A note, not a refusal: the other inputs of a batch or a comparison may need the option."""
    given = {"--product": options.product, "--resolution": options.resolution}
    notes = tuple(f"{name} has no effect on {what}." for name, value in given.items() if value)
    return replace(source, notes=source.notes + notes)


def _open_folder(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    """`path` is the folder, or a product's metadata file in it."""
    folder = path if path.is_dir() else path.parent
    tree = listing.files_under(folder)
    products = products_among(file for files in tree.values() for file in files)
    if path != folder:
        products = _described_by(path, products)
    elif not products or (not options.product and _has_bands_of_its_own(folder, products)):
        return _open_unknown(folder, list(tree), options, stack)
    return assembly.open_product(chosen(path, _by_name(folder, products), options.product), options, stack)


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
        each for each in found if (paper := each.describe(each.files_at(None)).file) and paper.samefile(file)
    ]
    if not own and (not found or name.startswith("mtd_")):
        raise CtvError(
            f"{file} is a product's metadata, but its images are not beside it. Unpack the whole product."
        )
    return own or found


def _by_name(folder: Path, products: Sequence[Product]) -> Named[Product]:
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
    return list(named.items())


def _open_unknown(top: Path, folders: Sequence[Path], options: ReadOptions, stack: ExitStack) -> Source:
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
            paths, text = chosen(top, list(found.items()), text), None
        else:
            (paths,) = found.values()
    if not text and all("-QL_" in path.name for path in paths):
        raise CtvError(
            f"{paths[0].parent} holds only a product's masks and previews. Its SPECTRAL_IMAGE is missing."
        )
    parts, notes = assembly.open_all(paths, options, stack), tuple[str, ...]()
    deep = [part for part in parts if part.cube.bands > 1]
    if text:
        named = {part.files[0].name: [part] for part in deep} or {paths[0].absolute().parent.name: parts}
        parts = chosen(top, list(named.items()), text)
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
    source = assembly.joined(parts, options.resolution, regrid=False)
    return replace(source, notes=notes + source.notes)
