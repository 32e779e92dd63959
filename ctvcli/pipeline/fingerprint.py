"""Knows an input by its bytes, whatever its name, folder and dates, and without reading much of it."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.core.robust import spread_sample
from ctvcli.formats.signatures import driver_for
from ctvcli.formats.source import ReadOptions

# 1 MB an input: enough places to meet the ground in a flight line that is mostly fill.
_BLOCKS, _BLOCK_BYTES = 64, 2**14
# These describe the values. Viewers add and rewrite them, which makes no other scene.
_SIDE_FILES = (
    ".hdr", ".xml", ".txt", ".json", ".aux", ".ovr", ".msk", ".prj", ".tfw", ".tifw", ".wld", ".imd", ".rpb",
)  # fmt: skip


def input_files(path: Path, read: ReadOptions) -> list[Path]:
    """With those of --stack, and without folders, except that a Zarr store is one."""
    alone = ReadOptions(variable=read.variable, flat=True) if read.stack else read
    files = [file for each in (path, *read.stack) for file in formats.files_of(each, alone)]
    return [file for file in dict.fromkeys(files) if file.is_file() or (file.is_dir() and driver_for(file))]


def holding_values(files: Sequence[Path]) -> list[Path]:
    return [file for file in files if file.suffix.lower() not in _SIDE_FILES] or list(files)


def fingerprint(path: Path, read: ReadOptions) -> str | None:
    """A digest of the sizes of the files of values, and of blocks from all over them; None if unreadable.

    Histories hold it, so what goes into it must not change from one release to the next.
    """
    try:
        files = [part for file in holding_values(input_files(path, read)) for part in _parts(file)]
        sizes = [file.stat().st_size for file in files]
        digest = hashlib.sha256(repr(sizes).encode())
        starts = np.cumsum([0, *(-(-size // _BLOCK_BYTES) for size in sizes)])
        blocks = spread_sample(np.arange(starts[-1]), _BLOCKS)
        owners = np.searchsorted(starts, blocks, "right") - 1
        for owner in np.unique(owners).tolist():
            with files[owner].open("rb", buffering=0) as file:
                for block in (blocks[owners == owner] - starts[owner]).tolist():
                    file.seek(block * _BLOCK_BYTES)
                    digest.update(file.read(_BLOCK_BYTES))
    except OSError:
        return None
    return digest.hexdigest()[:32] if files else None


def _parts(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return holding_values(sorted(each for each in path.rglob("[!.]*") if each.is_file()))
