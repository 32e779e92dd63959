"""Writes an archive's members into a folder: plain files only, inside it only, and within limits."""

import re
import shutil
import stat
import sys
import tarfile
import zipfile
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import IO, Any, BinaryIO, cast

from ctvcli.errors import CtvError
from ctvcli.formats.archives.kinds import TAR_BLOCK, compressor, is_zip, open_tar

# Imagery packs to between a half and a twentieth of its size, and only a run of one value to a thousandth.
MOST_GROWTH, ALWAYS_ALLOWED = 100, 500_000_000
# A product has hundreds of files, and a Zarr store some thousands.
MOST_MEMBERS = 20_000
_PIECE = 2**20
_NOT_ON_WINDOWS = re.compile(r'.*[<>:"|?*].*|.*[. ]|(con|prn|aux|nul|com\d|lpt\d)(\..*)?', re.IGNORECASE)
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_BY_HAND = "If you trust it, unpack it yourself and give the folder."


@dataclass
class Allowance:
    """What an archive, with all those inside it, may unpack to."""

    archive: Path
    free: int  # bytes of disk
    used: int = 0
    members: int = 0

    def charge(self, size: int) -> None:
        self.used, self.members = self.used + max(0, size), self.members + 1
        limit = max(ALWAYS_ALLOWED, MOST_GROWTH * self.archive.stat().st_size)
        if self.used > limit:
            raise CtvError(
                f"{self.archive} unpacks to more than the limit of {limit / 1e6:,.0f} MB ({MOST_GROWTH} "
                f"times its size, and at least {ALWAYS_ALLOWED / 1e6:,.0f} MB). {_BY_HAND}"
            )
        if self.members > MOST_MEMBERS:
            raise CtvError(f"{self.archive} holds more than the limit of {MOST_MEMBERS:,} files. {_BY_HAND}")
        if self.used > self.free:
            raise CtvError(
                f"There is no room to unpack {self.archive}: the temporary folder has {self.free / 1e6:,.0f} "
                "MB free. Set TMPDIR to a folder on a larger disk."
            )


def unpack(archive: Path, folder: Path, allowance: Allowance) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (_unzip if is_zip(archive) else _untar)(archive, folder, allowance)


def names_in_zip(archive: Path) -> list[str]:
    with zipfile.ZipFile(archive) as file:
        return file.namelist()


def _unzip(archive: Path, folder: Path, allowance: Allowance) -> None:
    try:
        file = zipfile.ZipFile(archive)
    except zipfile.BadZipFile as error:
        raise _cut_short(archive) from error
    with file:
        wanted = []
        for member in file.infolist():
            plain = stat.S_IFMT(member.external_attr >> 16) in (0, stat.S_IFREG, stat.S_IFDIR)
            target = _target(archive, folder, member.filename, plain)
            allowance.charge(member.file_size)  # zipfile gives no more than this, whatever the data hold
            if member.flag_bits & 1 or member.compress_type not in _ZIP_METHODS:
                why = "has a password" if member.flag_bits & 1 else "is compressed in a way unknown to ctv"
                raise CtvError(f"{archive} {why}. Unpack it yourself and give the folder.")
            if target and not member.filename.endswith(("/", "\\")):
                wanted.append((member, target))
        for member, target in wanted:
            with file.open(member) as data:
                _write(archive, member.filename, data, target)


class _Watched:
    """tarfile takes a missing or damaged header for the end, and reads a header of any length whole."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.at_end_mark = file, False

    def read(self, size: int) -> bytes:
        if not 0 <= size <= 16 * _PIECE:
            raise tarfile.ReadError("a member's header is too long")
        data = self._file.read(size)
        self.at_end_mark = data == bytes(TAR_BLOCK)
        return data

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


def _untar(archive: Path, folder: Path, allowance: Allowance) -> None:
    try:
        with open_tar(archive) as raw:
            watched = _Watched(raw)
            with tarfile.open(fileobj=cast(BinaryIO, watched), mode="r:") as file:

                def checked(member: tarfile.TarInfo) -> tuple[tarfile.TarInfo, Path | None]:
                    target = _target(archive, folder, member.name, member.isfile() or member.isdir())
                    allowance.charge(member.size)
                    return member, target

                # A plain tar is checked whole before anything is written; a compressed one is read only once.
                members = map(checked, file)
                for member, target in members if compressor(archive) else _listed(members, watched):
                    if target and (data := file.extractfile(member)):
                        _write(archive, member.name, data, target)
            if compressor(archive):
                if not watched.at_end_mark:
                    raise EOFError
                while rest := raw.read(_PIECE):  # the checksum comes last
                    allowance.charge(len(rest))
    except (EOFError, tarfile.ReadError) as error:
        raise _cut_short(archive) from error


def _listed(members: "map[Any]", watched: _Watched) -> list[Any]:
    listed = list(members)
    if not watched.at_end_mark:
        raise EOFError
    return listed


def _cut_short(archive: Path) -> CtvError:
    return CtvError(f"The archive {archive} is cut short or damaged. Download it again.")


def _target(archive: Path, folder: Path, name: str, plain: bool) -> Path | None:
    """None for what macOS adds. Either slash divides a name, since both do on Windows."""
    parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".")]
    if PureWindowsPath(name).anchor or ".." in parts:
        raise CtvError(f"{archive} is refused: its member {name} would lie outside the archive's folder.")
    if not plain:
        raise CtvError(f"{archive} is refused: its member {name} is a link or a device, not a file.")
    if sys.platform == "win32" and any(map(_NOT_ON_WINDOWS.fullmatch, parts)):
        raise CtvError(f"{archive} is refused: Windows cannot have a file named as its member {name}.")
    if not parts or "__MACOSX" in parts or parts[-1].startswith("._"):
        return None
    return folder.joinpath(*parts)


def _write(archive: Path, name: str, data: IO[bytes], target: Path) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            shutil.copyfileobj(data, file, _PIECE)
    except (FileExistsError, NotADirectoryError) as error:
        raise CtvError(f"{archive} holds two members named {name}. {_BY_HAND}") from error
