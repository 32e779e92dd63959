"""Finds what to open in an archive, through the folders and further archives that wrap it."""

import atexit
import gc
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ctvcli.errors import CtvError
from ctvcli.formats.archives.kinds import has_archive_name, is_archive, is_zip, stem
from ctvcli.formats.signatures import driver_for
from ctvcli.wording import first_few

if TYPE_CHECKING:
    from ctvcli.formats.archives.members import Allowance

# An order holds an archive for each scene, and someone may have packed the order again.
_MOST_DEPTH = 3
_PICTURES = (".png", ".jpg", ".jpeg")
_PAPERS = (
    *_PICTURES,
    ".gif",
    ".txt",
    ".md",
    ".pdf",
    ".htm",
    ".html",
    ".xml",
    ".xsd",
    ".xsl",
    ".json",
    ".kml",
)

Finder = Callable[[Path], Sequence[Path]]


@dataclass(frozen=True)
class Unpacked:
    archive: Path
    root: Path  # the temporary folder

    def renamed(self, text: str) -> str:
        """The user knows the archive, not the temporary folder."""
        for root in (self.root.resolve(), self.root):
            text = text.replace(str(root), str(self.archive))
        return text.replace(self.root.name, self.archive.name)

    @contextmanager
    def named(self) -> Iterator[None]:
        try:
            yield
        except CtvError as error:
            error.args = (self.renamed(str(error)),)
            raise

    def contents(self, product: str | None, cubes_in: Finder) -> tuple[Path, str | None]:
        """Unpack it. Return the folder or file to open, and `product` unless that has made its choice.

        `cubes_in` lists the rasters and products' metadata files that lie directly in a folder.
        """
        from ctvcli.formats.archives.members import Allowance, unpack

        allowance = Allowance(self.archive, shutil.disk_usage(self.root).free)
        unpack(self.archive, self.root, allowance)
        folder, product = self._without_archives(self.root, product, cubes_in, allowance, 1)
        while not driver_for(folder):
            here = cubes_in(folder)
            below = [each for each in _folders(folder) if _holds_cubes(each, cubes_in)]
            if len(below) != 1 or _data(here):
                if not here and not below:
                    raise CtvError(f"The archive {self.archive} holds no rasters that ctv knows.")
                break
            folder = below[0]
        return folder, product

    def _without_archives(
        self, folder: Path, product: str | None, cubes_in: Finder, allowance: "Allowance", depth: int
    ) -> tuple[Path, str | None]:
        from ctvcli.formats.archives.members import unpack

        inner = sorted(path for path in folder.rglob("*") if has_archive_name(path) and _may_hold_cubes(path))
        if inner and depth >= _MOST_DEPTH:
            raise CtvError(f"{self.archive} holds archives more than the limit of {_MOST_DEPTH} deep.")
        named = _named(inner, product)
        alone = len(named) == 1 or not _holds_cubes(folder, cubes_in)
        if alone and len(named or inner) > 1:
            raise _several(self.archive, [stem(path) for path in named or inner], product)
        for path in named or inner:
            packed = path.rename(path.with_name(f".{path.name}"))  # its folder takes its name
            try:
                unpack(packed, path, allowance)
            except CtvError as error:
                error.args = (str(error).replace(str(packed), str(path)),)
                raise
            packed.unlink()
            found = self._without_archives(path, product, cubes_in, allowance, depth + 1)
            if alone:
                return found[0], None if named else found[1]
        return folder, product


def alone_in(folder: Path, cubes_in: Finder) -> list[Path]:
    """The archives in a folder and its subfolders, one deep, unless it holds rasters too."""
    named = (path for pattern in ("*", "*/*") for path in folder.glob(pattern) if has_archive_name(path))
    found = sorted(filter(_may_hold_cubes, named))
    return [] if found and _holds_cubes(folder, cubes_in) else found


def chosen(holder: Path, archives: Sequence[Path], product: str | None) -> tuple[Path, str | None]:
    """The only archive, or the one that `product` names; and `product` unless that has made its choice."""
    named = _named(archives, product)
    if len(left := named or archives) > 1:
        raise _several(holder, [stem(path) for path in left], product)
    return left[0], None if named else product


def _named(paths: Sequence[Path], product: str | None) -> list[Path]:
    """A whole name wins over those that it is a part of."""
    text = (product or "").casefold()
    whole = [path for path in paths if stem(path).casefold() == text]
    return whole or [path for path in paths if text and text in path.name.casefold()]


def _several(archive: Path, names: Sequence[str], product: str | None) -> CtvError:
    advice = f'--product "{product}" does not single one out.' if product else "Choose one with --product."
    return CtvError(
        f"{archive} holds {len(names)} products: {first_few(names)}. {advice} It takes a part of one name."
    )


@contextmanager
def _temporary() -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix="ctv-"))
    try:
        yield folder
    finally:
        try:
            shutil.rmtree(folder, ignore_errors=True)
        finally:
            if os.path.lexists(folder):  # Ctrl-C came, or Windows keeps a file that is still mapped
                gc.collect()
                shutil.rmtree(folder, ignore_errors=True)
                atexit.register(shutil.rmtree, folder, ignore_errors=True)


def unpacked(archive: Path, stack: ExitStack) -> Unpacked:
    return Unpacked(archive, stack.enter_context(_temporary()))


def _folders(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if path.is_dir() and not path.is_symlink()]


def _data(paths: Sequence[Path]) -> list[Path]:
    return [path for path in paths if path.suffix.lower() not in _PICTURES]


def _holds_cubes(folder: Path, cubes_in: Finder) -> bool:
    """Pictures are only previews."""
    if driver_for(folder) or _data(cubes_in(folder)):
        return True
    return any(_holds_cubes(each, cubes_in) for each in _folders(folder))


def _may_hold_cubes(path: Path) -> bool:
    from ctvcli.formats.archives.members import names_in_zip

    if not is_archive(path):
        return False
    try:
        return not is_zip(path) or not all(
            name.lower().endswith(("/", *_PAPERS)) for name in names_in_zip(path)
        )
    except Exception:  # unpacking it will say what is wrong
        return True
