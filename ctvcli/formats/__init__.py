"""One door to every file format. A format is a module with `open_cube` and `write_cube`, and a row here."""

import errno
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError, UsageError, VariableError
from ctvcli.formats import envi, subset
from ctvcli.formats.envi import described_tiff, find_header
from ctvcli.formats.sensors import side_files
from ctvcli.formats.source import ReadOptions, Source, WriteOptions
from ctvcli.formats.video.container import is_video
from ctvcli.window import Window

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Format:
    name: str
    module_name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[Path, bytes], bool]
    interleaves: tuple[str, ...] = ()
    files: Callable[[Path], tuple[Path, ...]] = lambda path: (path,)
    reader: str | None = None  # if another module opens it


def _module(name: str) -> ModuleType:
    """Imported when needed, so that one format does not pay for another's libraries."""
    return import_module(f"{__name__}.{name}")


# In the order they are tried on an input: MAT v7.3 is HDF5 too, and ENVI data has no signature.
FORMATS = (
    Format(
        "MAT", "mat", (".mat",), lambda _, start: start[:6] == b"MATLAB" and start[126:128] in (b"IM", b"MI")
    ),
    Format(
        "HDF5",
        "hdf5",
        (".h5", ".hdf5"),
        lambda _, start: any(start.startswith(_HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048)),
        reader="sensors.products",
    ),
    Format(
        "TIFF",
        "tiff",
        (".tif", ".tiff"),
        lambda _, start: start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
        ("bsq", "bip"),
    ),
    Format(
        "ENVI",
        "envi",
        (".hdr",),
        lambda path, start: envi.is_header(path, start[:64]) or find_header(path) is not None,
        ("bsq", "bil", "bip"),
        envi.output_files,
    ),
)
SUFFIXES = frozenset(suffix for kind in FORMATS for suffix in kind.suffixes)


def input_format(path: Path) -> Format:
    """By content, whatever the extension."""
    if not path.exists():
        raise CtvError(f"{path} does not exist. Check the name and the folder.")
    if not path.is_file():
        raise CtvError(
            f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}. Give a cube's file; "
            "frames go to ctv separate, and masks to ctv evaluate --truth."
        )
    with _explained(path, "a file"), path.open("rb") as file:
        start = file.read(4096)
        if not start:
            raise CtvError(f"{path} is empty (0 bytes).")
        for candidate in FORMATS:
            if candidate.recognises(path, start):
                return candidate
    if is_video(path):
        raise CtvError(f"{path} is a video, not a cube. Give it to ctv separate.")
    if start.startswith((b"CDF", b"\x0e\x03\x13\x01")):
        raise CtvError(f"{path} is netCDF-3 or HDF4. Convert it to netCDF-4 or GeoTIFF with gdal_translate.")
    raise CtvError(
        f"{path} is not a TIFF, HDF5 or MAT file, and has no ENVI header ({path.stem}.hdr) beside it."
    )


def output_format(path: Path, options: WriteOptions) -> Format:
    """By extension."""
    for candidate in FORMATS:
        if path.suffix.lower() in candidate.suffixes:
            if options.interleave and options.interleave not in candidate.interleaves:
                choices = " or ".join(candidate.interleaves)
                advice = (
                    f"Choose {choices}." if choices else "Its order of axes is fixed; leave the option out."
                )
                raise UsageError(
                    f"{candidate.name} cannot be written with --interleave {options.interleave}. {advice}"
                )
            return candidate
    raise UsageError(
        f"The extension of {path} does not name a format. End it in .hdr (ENVI), .tif, .h5 or .mat."
    )


@contextmanager
def open_cube(path: Path, options: ReadOptions) -> Iterator[Source]:
    """Read and check the metadata; values are read later, by windows."""
    if path.is_file():
        path = described_tiff(path) or path
    kind = input_format(path)
    with ExitStack() as stack:
        with _explained(path, kind.name):
            source: Source = _module(kind.reader or kind.module_name).open_cube(path, options, stack)
            if kind.name in ("ENVI", "TIFF"):
                source = side_files.complete(source)
        if options.variable and source.dataset is None:
            raise VariableError(
                f"{path} is {kind.name}, which holds one cube and no named arrays. Leave out --var."
            )

        def read(window: Window) -> Stored:
            with _explained(path, kind.name):
                return source.read(window)

        yield subset.apply(replace(source, read=read), options)


def write_cube(kind: Format, files: Sequence[Path], source: Source, options: WriteOptions) -> tuple[str, ...]:
    """Write `source` into `files`, which stand for `kind.files(path)`, and return notes for the user."""
    return _module(kind.module_name).write_cube(files, source, options)


@contextmanager
def _explained(path: Path, kind: str) -> Iterator[None]:
    """The libraries raise almost anything on a damaged file; here it all becomes one kind of error."""
    try:
        yield
    except (CtvError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise CtvError(f"{error.filename} cannot be read: {error.strerror}.") from error
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise CtvError(
                f"There is no room to unpack {path}. Set TMPDIR to a folder on a larger disk."
            ) from error
        raise CtvError(
            f"{path} cannot be read as {kind}: {error or type(error).__name__}. It may be damaged or cut "
            "short."
        ) from error
