"""What can be known to go wrong with an output before any work is done."""

import os
import shutil
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from ctvcli.errors import CtvError, UsageError
from ctvcli.formats.envi import check_pairing
from ctvcli.formats.signatures import driver_for

Files = tuple[Path, ...]  # the files of one output; the first is the one that the user named
FRAME_MARK = ("Software", "ctv")  # a text chunk in every PNG frame


def same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.normcase(first.resolve()) == os.path.normcase(second.resolve())


def check_outputs(
    outputs: Sequence[Files], inputs: Sequence[Path], overwrite: bool, folders: Collection[Path]
) -> None:
    paths = [path for files in outputs for path in files]
    for index, path in enumerate(paths):
        if any(same_file(path, other) for other in paths[:index]):
            raise UsageError(f"Two outputs would both be written to {path}. Give them different names.")
        if any(same_file(path, source) for source in inputs):
            raise CtvError(f"{path} is part of the input, which ctv never writes to. Choose another name.")
        stores = (each for each in inputs if each.is_dir() and driver_for(each))
        if store := next((each for each in stores if path.resolve().is_relative_to(each.resolve())), None):
            raise CtvError(
                f"{path} lies inside the input {store}, which ctv never writes to. Choose another name."
            )
    for path in paths:
        if path in folders and path.is_dir():
            _check_folder(path, overwrite)
        elif path in folders and path.exists():
            raise CtvError(f"{path} is a file, where a folder of frames is to go. Choose another name.")
        elif path.exists() and not path.is_file():
            raise CtvError(
                f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}. Give a file's name."
            )
        elif path.exists() and not overwrite:
            raise CtvError(f"{path} already exists. Add --overwrite to replace it, or choose another name.")
    for files in outputs:
        if len(files) == 2 and files[0].parent.is_dir():
            check_pairing(*files)


def _check_folder(path: Path, overwrite: bool) -> None:
    """A folder is replaced whole, so it must hold nothing but frames that ctv wrote."""
    entries = [entry for entry in path.iterdir() if not _is_left_by_a_viewer(entry)]
    if same_file(path, Path.cwd()) or not all(_is_our_frame(entry) for entry in entries):
        raise CtvError(
            f"The folder {path} is in use for files that ctv did not write. Name a new one for the frames."
        )
    if entries and not overwrite:
        raise CtvError(
            f"{path} already holds frames. Add --overwrite to replace them, or choose another name."
        )


def _is_left_by_a_viewer(path: Path) -> bool:
    """Finder and Explorer write these into a folder that is only looked at."""
    name = path.name.casefold()
    return path.is_file() and (name in (".ds_store", "thumbs.db", "desktop.ini") or name.startswith("._"))


def _is_our_frame(path: Path) -> bool:
    if path.suffix != ".png" or not path.is_file():
        return False
    with path.open("rb") as file:
        return "\0".join(FRAME_MARK).encode() in file.read(128)


def check_space(needs: Mapping[Path, int]) -> None:
    """Outputs on one disk share its free space."""
    disks = {path: path.parent.stat().st_dev for path in needs}
    for path in needs:
        needed = sum(size for other, size in needs.items() if disks[other] == disks[path])
        if needed > (free := shutil.disk_usage(path.parent).free):
            raise CtvError(
                f"{path} needs about {needed / 1e6:,.0f} MB of disk, but {free / 1e6:,.0f} MB is free there. "
                "Free some, or write to another disk."
            )
