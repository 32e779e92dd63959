"""Options that several commands share, each defined once, and their parsing."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from ctvcli.errors import UsageError
from ctvcli.formats.source import AXIS_NAMES, ReadOptions, WriteOptions
from ctvcli.pipeline.references import References, parse_panel
from ctvcli.window import Window

READING, WRITING, MACHINE, MESSAGES = "Reading", "Writing", "Memory and cores", "Messages"
REFERENCES = "From counts to reflectance"

_DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64")
_AXIS_SPELLINGS = {name: axis for axis, name in AXIS_NAMES.items()} | {
    "lines": "y", "samples": "x", "cols": "x", "frames": "b",
}  # fmt: skip


def option(group: str | None, *names: str, help: str, metavar: str | None = None, **more: Any) -> Any:
    """Defaults are told in the help's own words."""
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=group, show_default=False, **more)


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, show_default=False)


class Interleave(StrEnum):
    bsq = "bsq"
    bil = "bil"
    bip = "bip"


Input = Annotated[
    list[Path],
    argument(
        "INPUT",
        "A cube in ENVI, TIFF, HDF, netCDF, MAT or a format of GDAL's; or a folder, .zip or .tar.",
    ),
]
Output = Annotated[
    Path,
    option(
        None, "--output", "-o", metavar="PATH", help="The file to write: .hdr (ENVI), .tif, .h5, .nc or .mat."
    ),
]
Var = Annotated[
    str | None,
    option(
        READING,
        "--var",
        metavar="NAME",
        help="The array to read from an HDF5 or MAT file that holds several.",
    ),
]
Axes = Annotated[
    str | None,
    option(
        READING,
        "--axes",
        metavar="ORDER",
        help="The stored order of axes, such as bands,rows,columns, if the file does not give it.",
    ),
]
Bands = Annotated[
    str | None,
    option(READING, "--bands", metavar="LIST", help="Only these bands, counted from 1, such as 1-100,120-."),
]
Region = Annotated[
    str | None,
    option(
        READING,
        "--window",
        metavar="COL,ROW,WIDTH,HEIGHT",
        help="Only this rectangle of pixels, counted from 0.",
    ),
]
Bounds = Annotated[
    str | None,
    option(
        READING, "--bounds", metavar="W,S,E,N", help="Only this rectangle, in the file's own coordinates."
    ),
]
Stack = Annotated[
    bool, option(READING, "--stack", help="The inputs are the bands of one cube, in the order given.")
]
Nodata = Annotated[
    str | None,
    option(
        READING,
        "--nodata",
        metavar="VALUE",
        help='The value that marks missing data, whatever the file says; "none" if no value marks it.',
    ),
]
Product = Annotated[
    str | None,
    option(
        READING,
        "--product",
        metavar="TEXT",
        help="Of several products in a folder or an archive, the one whose name holds this text.",
    ),
]
Resolution = Annotated[
    float | None,
    option(
        READING,
        "--resolution",
        metavar="METRES",
        help="The grid for a product whose bands have several pixel sizes. Default: that of most bands.",
    ),
]
Dark = Annotated[
    Path | None,
    option(
        REFERENCES,
        "--dark",
        metavar="FILE",
        help="Frames with no light, of the scene's columns and bands. Their mean is taken off.",
    ),
]
White = Annotated[
    Path | None,
    option(
        REFERENCES,
        "--white",
        metavar="FILE",
        help="Frames of a white panel. The result is reflectance: (scene - dark) / (white - dark).",
    ),
]
Panel = Annotated[
    str | None,
    option(
        REFERENCES,
        "--panel",
        metavar="X",
        help="The panel's reflectance: a number, or a text file of wavelength and reflectance. Default: 1.",
    ),
]
WhiteDark = Annotated[
    Path | None,
    option(
        REFERENCES,
        "--white-dark",
        metavar="FILE",
        help="Frames with no light at the white's own exposure. Default: --dark.",
    ),
]
ExposureRatio = Annotated[
    float | None,
    option(
        REFERENCES,
        "--exposure-ratio",
        metavar="X",
        help="The white's exposure over the scene's, which multiplies the reflectance. Default: 1.",
    ),
]
PerPixel = Annotated[
    bool,
    option(
        REFERENCES,
        "--per-pixel",
        help="The references are a frame camera's: they have the scene's rows too, and apply pixel by pixel.",
    ),
]
Dtype = Annotated[
    str | None,
    option(
        WRITING,
        "--dtype",
        metavar="TYPE",
        help="The type to store, such as int16, uint16 or float32. Integers are rounded and clipped.",
    ),
]
Layout = Annotated[
    Interleave | None,
    option(
        WRITING,
        "--interleave",
        metavar="bsq|bil|bip",
        case_sensitive=False,
        help="The layout of ENVI or TIFF output (TIFF has no bil). Default: bsq.",
    ),
]
Compress = Annotated[bool, option(WRITING, "--compress", help="Compress the output, without loss.")]
Cog = Annotated[bool, option(WRITING, "--cog", help="Write a .tif as a Cloud Optimized GeoTIFF.")]
Ortho = Annotated[
    bool, option(WRITING, "--ortho", help="Put a swath on its map grid by its own lookup table, as EMIT's.")
]
Overwrite = Annotated[bool, option(WRITING, "--overwrite", help="Replace outputs that exist.")]
Ram = Annotated[
    str | None,
    option(
        MACHINE,
        "--ram",
        metavar="SIZE",
        help="The most memory to use, such as 800M or 4G. Default: 60% of what is free, within a job's "
        "limits.",
    ),
]
Threads = Annotated[
    int | None,
    option(
        MACHINE,
        "--threads",
        metavar="N",
        min=1,
        max=1024,
        help="Cores to use. Default: all that the job may.",
    ),
]
Json = Annotated[
    bool, option(MESSAGES, "--json", help="Print the result as one line of JSON for each input.")
]
Quiet = Annotated[bool, option(MESSAGES, "--quiet", "-q", help="No progress, notes or summary.")]
Verbose = Annotated[
    bool, option(MESSAGES, "--verbose", "-v", help="More detail, and a traceback on failure.")
]


def read_options(
    var: str | None,
    axes: str | None,
    bands: str | None,
    window: str | None,
    nodata: str | None,
    bounds: str | None,
    stack: Sequence[Path],
    product: str | None = None,
    resolution: float | None = None,
) -> ReadOptions:
    if resolution is not None and not 0 < resolution < math.inf:
        raise UsageError(f"--resolution takes a pixel size in metres, such as 20, not {resolution:g}.")
    if product is not None and not product.strip():
        raise UsageError("--product takes a part of one product's name, and cannot be empty.")
    if window is not None and bounds is not None:
        raise UsageError("--window and --bounds both choose a rectangle. Give one of them.")
    ignore = nodata is not None and nodata.lower() == "none"
    return ReadOptions(
        variable=var,
        axes=None if axes is None else _axes(axes),
        bands=None if bands is None else band_ranges("--bands", bands),
        window=None if window is None else _window(window),
        nodata=None if nodata is None or ignore else _nodata(nodata),
        ignore_nodata=ignore,
        bounds=None if bounds is None else _bounds(bounds),
        stack=tuple(stack),
        product=product,
        resolution=resolution,
    )


def references(
    dark: Path | None,
    white: Path | None,
    panel: str | None,
    white_dark: Path | None,
    exposure_ratio: float | None,
    per_pixel: bool,
) -> References:
    parsed = None if panel is None else parse_panel(panel)
    return References(dark, white, parsed, white_dark, exposure_ratio, per_pixel)


def further_bands(paths: Sequence[Path], stack: bool) -> Sequence[Path]:
    if len(paths) > 1 and not stack:
        raise UsageError(
            f"There are {len(paths)} inputs. Give one, or add --stack if they are the bands of one cube."
        )
    return paths[1:]


def write_options(
    dtype: str | None,
    interleave: Interleave | None,
    compress: bool,
    overwrite: bool,
    cog: bool,
    ortho: bool = False,
) -> WriteOptions:
    if dtype is not None and dtype.lower() not in _DTYPES:
        raise UsageError(f'--dtype cannot be "{dtype}". Choose from {", ".join(_DTYPES)}.')
    return WriteOptions(
        dtype and dtype.lower(), interleave and interleave.value, compress, overwrite, cog, ortho
    )


def check_suffix(name: str, path: Path | None, *suffixes: str) -> None:
    if path and path.suffix.lower() not in suffixes:
        raise UsageError(f"{name} writes a {suffixes[0]} file, so {path} must end in {suffixes[0]}.")


def size(text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,9}(?:[.,]\d+)?) ?([kmgt])(?:i?b)?", text.strip().lower())
    number = match and int(float(match[1].replace(",", ".")) * 1024 ** ("kmgt".index(match[2]) + 1))
    if not number:
        raise UsageError(f'--ram takes a size with its unit, such as 800M or 4G, not "{text}".')
    return number


def _axes(text: str) -> str:
    axes = "".join(_AXIS_SPELLINGS.get(name.strip().lower(), "?") for name in text.split(","))
    if sorted(axes) != sorted(AXIS_NAMES):
        raise UsageError(
            f'--axes takes bands, rows and columns once each, as in bands,rows,columns, not "{text}".'
        )
    return axes


def band_ranges(option: str, text: str) -> tuple[tuple[int, int | None], ...]:
    ranges = []
    for part in text.replace(" ", "").split(","):
        match = re.fullmatch(r"(\d{0,9})(-?)(\d{0,9})", part)
        if match and (match[1] or match[3]):
            first = int(match[1] or 1)
            last = (int(match[3]) if match[3] else None) if match[2] else first
            if first >= 1 and (last is None or first <= last):
                ranges.append((first, last))
                continue
        raise UsageError(
            f'{option} takes rising ranges counted from 1, as in 1-100,120-; "{part}" is not one.'
        )
    return tuple(ranges)


def _window(text: str) -> Window:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) != 4 or not all(part.isdecimal() for part in parts) or 0 in map(int, parts[2:]):
        raise UsageError(f'--window takes COL,ROW,WIDTH,HEIGHT in pixels, as in 0,0,100,100, not "{text}".')
    column, row, columns, rows = map(int, parts)
    return Window(row, column, rows, columns)


def _bounds(text: str) -> tuple[float, float, float, float]:
    with suppress(ValueError):
        west, south, east, north = map(float, text.split(","))
        if -math.inf < west < east < math.inf and -math.inf < south < north < math.inf:
            return west, south, east, north
    raise UsageError(
        f'--bounds takes west,south,east,north, with west under east and south under north, not "{text}".'
    )


def _nodata(text: str) -> float:
    try:
        return int(text) if re.fullmatch(r"-?\d{1,19}", text) else float(text)
    except ValueError:
        raise UsageError(f'--nodata takes a number, such as -9999, or "none"; "{text}" is neither.') from None
