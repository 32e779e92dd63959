"""How an archive is known."""

import re
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

_ENDING = re.compile(r"(\.safe)?\.(zip|tar|tgz|tbz2?|txz|tar\.(gz|bz2|xz))$", re.IGNORECASE)
_COMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "lzma"}
TAR_BLOCK = 512


def has_archive_name(path: Path) -> bool:
    return bool(_ENDING.search(path.name))


def without_ending(name: str) -> str:
    return _ENDING.sub("", name)


def stem(path: Path) -> str:
    """X, of X.tar.gz and of X.SAFE.zip too."""
    return without_ending(path.name) if has_archive_name(path) else path.stem


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(TAR_BLOCK)


def is_zip(path: Path) -> bool:
    return _start(path).startswith((b"PK\x03\x04", b"PK\x05\x06"))


def compressor(path: Path) -> str | None:
    start = _start(path)
    return next((name for magic, name in _COMPRESSORS.items() if start.startswith(magic)), None)


def open_tar(path: Path) -> BinaryIO:
    """Its bytes, uncompressed."""
    name = compressor(path)
    return import_module(name).open(path, "rb") if name else path.open("rb")


def is_archive(path: Path) -> bool:
    """By content. ENVI data may be gzipped too, so a compressed file needs a tar's name or a tar inside."""
    with suppress(Exception):  # whatever is wrong with the file, the other readers will name it
        if not path.is_file():
            return False
        if is_zip(path) or (compressor(path) and has_archive_name(path)):
            return True
        with open_tar(path) as file:
            return file.read(TAR_BLOCK)[257:263] in (b"ustar\0", b"ustar ")
    return False
