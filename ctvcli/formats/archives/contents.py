"""Finds what to open in an archive, through the folders and further archives that wrap it."""

import atexit
import gc
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ctvcli.errors import CtvError
from ctvcli.formats.archives.kinds import has_archive_name, is_archive, is_zip, stem, without_ending
from ctvcli.formats.choice import Named, chosen, matching
from ctvcli.formats.listing import cubes_in, files_under, folders_in, holds_cubes, without_pictures
from ctvcli.formats.signatures import driver_for

if TYPE_CHECKING:
    from ctvcli.formats.archives.members import Allowance

# An order holds an archive for each scene, and someone may have packed the order again.
_MOST_DEPTH = 3
_PAPERS = (
    ".png", ".jpg", ".jpeg", ".gif", ".txt", ".md", ".pdf", ".htm", ".html", ".xml",
    ".xsd", ".xsl", ".json", ".kml",
)  # fmt: skip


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

    def contents(self, product: str | None) -> tuple[Path, str | None]:
        """Unpack it. Return the folder or file to open, and `product` unless that has made its choice."""
        from ctvcli.formats.archives.members import Allowance, unpack

        allowance = Allowance(self.archive, shutil.disk_usage(self.root).free)
        unpack(self.archive, self.root, allowance)
        folder, product = self._without_archives(self.root, product, allowance, 1)
        while not driver_for(folder):
            here = cubes_in(folder)
            below = [each for each in folders_in(folder) if holds_cubes(each)]
            if len(below) != 1 or without_pictures(here):
                if not here and not below:
                    raise CtvError(f"The archive {self.archive} holds no rasters that ctv knows.")
                break
            folder = below[0]
        return folder, product

    def _without_archives(
        self, folder: Path, product: str | None, allowance: "Allowance", depth: int
    ) -> tuple[Path, str | None]:
        from ctvcli.formats.archives.members import unpack

        inner = sorted(path for path in folder.rglob("*") if has_archive_name(path) and _may_hold_cubes(path))
        if inner and depth >= _MOST_DEPTH:
            raise CtvError(f"{self.archive} holds archives more than the limit of {_MOST_DEPTH} deep.")
        alone = bool(product and len(_matching(inner, product)) == 1) or not holds_cubes(folder)
        if alone and inner:
            only, product = choose(self.archive, inner, product)
            inner = [only]
        for path in _matching(inner, product) or inner:
            packed = path.rename(path.with_name(f".{path.name}"))  # its folder takes its name
            try:
                unpack(packed, path, allowance)
            except CtvError as error:
                error.args = (str(error).replace(str(packed), str(path)),)
                raise
            packed.unlink()
            found = self._without_archives(path, product, allowance, depth + 1)
            if alone:
                return found
        return folder, product


def alone_in(folder: Path) -> list[Path]:
    """The archives in a folder and its subfolders, unless it holds rasters too."""
    if without_pictures(cubes_in(folder)):
        return []
    named = (path for files in files_under(folder).values() for path in files if has_archive_name(path))
    found = sorted(filter(_may_hold_cubes, named))
    return [] if found and holds_cubes(folder) else found


def choose(holder: Path, archives: Sequence[Path], product: str | None) -> tuple[Path, str | None]:
    """The only archive, or the one that `product` names; and `product` unless that has made its choice."""
    if len(archives) == 1 and not _matching(archives, product):
        return archives[0], product
    return chosen(holder, _named(archives), product and without_ending(product)), None


def _named(paths: Sequence[Path]) -> Named[Path]:
    return [(stem(path), path) for path in paths]


def _matching(paths: Sequence[Path], product: str | None) -> list[Path]:
    return [path for _, path in matching(_named(paths), product and without_ending(product))]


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
