"""One file in any format. A format is a module with `open_cube` and `write_cube`, and a row here."""

import errno
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError, UsageError, VariableError
from ctvcli.formats import archives, envi
from ctvcli.formats.cube import RAW_KEYS
from ctvcli.formats.envi import described_file, find_header
from ctvcli.formats.gdal_xml import write_sidecar
from ctvcli.formats.listing import is_product_file
from ctvcli.formats.sensors import side_files
from ctvcli.formats.signatures import BLOCKED, NAMES, driver_for
from ctvcli.formats.source import ReadOptions, Source, WriteOptions
from ctvcli.formats.values import with_usable_nodata
from ctvcli.formats.video.container import is_video
from ctvcli.window import Window

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SHARING_VIOLATIONS = (32, 33)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NEVER_RAW = (*BLOCKED, "VRT", "netCDF")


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
    return import_module(f"{__package__}.{name}")


def _is_hdf5(path: Path) -> bool:
    """Its signature may follow a user block of 512 bytes, or that doubled any number of times."""
    with path.open("rb") as file:
        for offset in (0, *(512 << n for n in range(path.stat().st_size.bit_length() - 9))):
            file.seek(offset)
            if file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
                return offset <= 2048 or find_header(path) is None
    return False


# In the order they are tried on an input: MAT v7.3 is HDF5 too, and ENVI data has no signature.
FORMATS = (
    Format(
        "MAT", "mat", (".mat",), lambda _, start: start[:6] == b"MATLAB" and start[126:128] in (b"IM", b"MI")
    ),
    Format("HDF4", "hdf4", (), lambda path, _: envi.is_hdf4(path)),
    Format(
        "HDF5",
        "hdf5",
        (".h5", ".hdf5"),
        lambda path, _: _is_hdf5(path),
        reader="sensors.products",
    ),
    Format("netCDF", "netcdf", (".nc",), lambda *_: False),  # it is read as HDF5, or by GDAL
    Format(
        "TIFF",
        "tiff",
        (".tif", ".tiff"),
        lambda _, start: start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
        ("bsq", "bip"),
    ),
    Format("NumPy", "npy", (), lambda path, start: start[:6] == b"\x93NUMPY" and not envi.is_offset(path)),
    Format(
        "ENVI",
        "envi",
        (".hdr",),
        lambda path, start: (
            envi.is_header(path, start[:64])
            or (driver_for(path) not in _NEVER_RAW and find_header(path) is not None)
        ),
        ("bsq", "bil", "bip"),
        envi.output_files,
    ),
    Format("a raster", "gdal", (), lambda path, _: driver_for(path) is not None),
)
SUFFIXES = frozenset(suffix for kind in FORMATS for suffix in kind.suffixes)


def input_format(path: Path) -> Format:
    """By content, whatever the extension."""
    if not path.exists():
        raise CtvError(f"{path} does not exist. Check the name and the folder.")
    if path.is_dir() or archives.is_archive(path) or is_product_file(path):
        return FORMATS[-1]
    if not path.is_file():
        raise CtvError(f"{path} is not a regular file. Give a cube's file.")
    with explained(path, "a file"), path.open("rb") as file:
        start = file.read(4096)
        if not start:
            raise CtvError(f"{path} is empty (0 bytes).")
        for candidate in FORMATS:
            if candidate.recognises(path, start):
                return candidate
    if is_video(path):
        raise CtvError(f"{path} is a video, not a cube. Give it to ctv separate.")
    raise CtvError(
        f"{path} is not TIFF, HDF5, MAT or another raster that ctv knows, and has no ENVI header "
        f"({path.stem}.hdr) beside it."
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
            if options.cog and (candidate.name != "TIFF" or options.interleave == "bsq"):
                raise UsageError(
                    "--cog writes a .tif by pixel, so it does not go with "
                    f"{'--interleave bsq' if candidate.name == 'TIFF' else path}."
                )
            return candidate
    raise UsageError(
        f"The extension of {path} does not name a format. End it in .hdr (ENVI), .tif, .h5, .nc or .mat."
    )


def open_file(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    if path.is_file():
        with explained(path, "a header"):
            path = described_file(path) or path
    kind = input_format(path)
    name = NAMES[driver_for(path) or ""] if kind.module_name == "gdal" else kind.name
    with explained(path, name):
        source: Source = _module(kind.reader or kind.module_name).open_cube(path, options, stack)
        if kind.name not in ("MAT", "HDF5", "HDF4", "NumPy"):
            source = side_files.complete(source, stack)
        source = with_usable_nodata(_migrated(source))
    if options.variable and source.dataset is None:
        raise VariableError(f"{path} is {name}, which holds one cube and no named arrays. Leave out --var.")

    def read(window: Window) -> Stored:
        with explained(path, name):
            return source.read(window)

    return replace(source, read=read)


def _migrated(source: Source) -> Source:
    extra = dict(source.cube.extra)
    if (keys := extra.pop(RAW_KEYS, None)) is None:
        return source
    return source.with_metadata(extra=extra, crs=source.cube.crs or _module("tiff").crs_of_keys(keys))


def write_cube(kind: Format, files: Sequence[Path], source: Source, options: WriteOptions) -> tuple[str, ...]:
    """Write `source` into `files`, which stand for `kind.files(path)`, and return notes for the user."""
    notes: tuple[str, ...] = _module(kind.module_name).write_cube(files, source, options)
    if kind.name == "ENVI":  # whose header holds all the rest
        write_sidecar(files[1], replace(source.cube, transform=None, crs=None, rpcs=None))
    return notes


@contextmanager
def explained(path: Path, kind: str) -> Iterator[None]:
    """The libraries raise almost anything on a damaged file; here it all becomes one kind of error."""
    try:
        yield
    except (CtvError, MemoryError):
        raise
    except Exception as error:
        if getattr(error, "winerror", None) in _SHARING_VIOLATIONS:
            raise CtvError(f"{path} is in use: another program has it open. Close it there first.") from error
        if isinstance(error, OSError) and (
            error.errno in _NO_ROOM or "usable temporary directory" in str(error)
        ):
            raise CtvError(
                f"There is no room to unpack {path} in the temporary folder ({error.strerror}). Set TMPDIR "
                "to a folder on a larger disk."
            ) from error
        if isinstance(error, OSError) and error.filename:
            raise CtvError(f"{error.filename} cannot be read: {error.strerror}.") from error
        raise CtvError(
            f"{path} cannot be read as {kind}: "
            f"{str(error.__cause__ or error).rstrip('.') or type(error).__name__}. It may be damaged or cut "
            "short."
        ) from error
