"""Writes cubes and tables into their workspaces."""

import csv
import math
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ctvcli import formats
from ctvcli.arrays import Floats
from ctvcli.core.parallel import Progress
from ctvcli.core.status import MEANINGS, PASSED
from ctvcli.formats.cube import UNITS_KEY
from ctvcli.formats.place import ortho
from ctvcli.formats.source import Source, WriteOptions
from ctvcli.formats.values import DEFAULT_NODATA, Cast, as_stored
from ctvcli.pipeline.memory import Budget, spell, streaming_bytes
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs.checks import Files
from ctvcli.pipeline.outputs.transaction import flushing
from ctvcli.pipeline.outputs.workspace import Workspace
from ctvcli.window import Window
from ctvcli.wording import printable

# A file held whole is worth a warning when it takes this share of the budget.
_NOTABLE_SHARE = 0.05
# Fractions rounded to fewer levels than this were never meant to be integers.
_FEW_LEVELS = 32
# A file of this many bytes keeps a disk busy for long enough to start early.
_SLOW_TO_FLUSH = 2**26


def cube_files(path: Path, options: WriteOptions) -> Files:
    return formats.output_format(path, options).files(path)


def prepare(
    source: Source,
    output: Path,
    dtype: DTypeLike,
    options: WriteOptions,
    budget: Budget,
    monitor: Monitor,
    held: int = 0,
) -> WriteOptions:
    """Give the writer what memory is left, and say now if a large file cannot be streamed."""
    if options.ortho:
        ortho.lookup_of(source)
    options = replace(options, memory=max(1, budget.spare(source) - streaming_bytes(source) - held))
    announce_resident(source, budget, monitor)
    size = source.cube.size * np.dtype(dtype).itemsize
    if formats.output_format(output, options).name == "MAT" and size > _NOTABLE_SHARE * budget.total:
        from ctvcli.formats.mat import fits_v5

        how = "is put together in memory" if fits_v5(size, options) else "is written as MAT v7.3"
        monitor.announce(f"MAT v5 cannot be written in parts, so {output} {how}.")
    return options


def announce_resident(source: Source, budget: Budget, monitor: Monitor) -> None:
    if source.format.startswith("MAT") and source.resident_bytes > _NOTABLE_SHARE * budget.total:
        monitor.announce(
            f"{source.name} ({source.format}) cannot be read in parts, so it takes up to "
            f"{spell(source.resident_bytes)} of memory. Any other format would stream."
        )


def as_difference(source: Source) -> Source:
    """A difference has no offset, and 0 is a true value of it, so its no-data is NaN."""
    return source.with_metadata(offsets=None, nodata=None if source.cube.nodata is None else math.nan)


def further_cube(role: str, noisy: Source, source: Source) -> Source:
    """The residual of a result, or its flags or uncertainty, with the metadata that suits each."""
    extra = dict(source.cube.extra)
    if role == "flags":
        legend = "; ".join(f"{bit} {phrase}" for bit, (_, phrase) in MEANINGS.items())
        extra = {
            key: value for key, value in extra.items() if key not in (UNITS_KEY, "reflectance scale factor")
        }
        extra["flag_masks"] = " ".join(map(str, MEANINGS))
        extra["flag_meanings"] = " ".join(word for word, _ in MEANINGS.values())
        text = f"What ctv did to each value, as a sum of bits: {legend}."
        return source.with_metadata(
            dtype=np.dtype(np.uint8), nodata=None, scales=None, offsets=None, description=text, extra=extra
        )
    if role == "uncertainty":
        text = (
            "The standard error of each value of ctv's result, in its units. Neighbouring errors are "
            "correlated."
        )
        return source.with_metadata(offsets=None, nodata=math.nan, description=text)
    return residual(noisy, source)


def residual(noisy: Source, clean: Source) -> Source:
    def read(window: Window) -> Floats:
        with np.errstate(invalid="ignore"):  # a bad band may hold infinities
            return noisy.read(window) - clean.read(window)

    return replace(as_difference(clean), read=read)


def write_cube(
    workspace: Workspace,
    source: Source,
    dtype: DTypeLike,
    options: WriteOptions,
    progress: Progress,
    *,
    computed: bool = True,
) -> tuple[int, tuple[str, ...]]:
    """Return how many values were clipped to fit `dtype`, and notes for the user."""
    path = workspace.files[0]
    kind = formats.output_format(path, options)
    if options.ortho:
        source, fill = _with_fill(source, computed)
        source = ortho.on_map_grid(source, fill, workspace.folder)
    cast = Cast(replace(source, notes=()), dtype, computed=computed)

    def read(window: Window) -> Floats:
        progress(window.row / source.cube.rows)
        return cast.source.read(window)

    early = options.threads > 1 and source.cube.size * cast.source.cube.dtype.itemsize > _SLOW_TO_FLUSH
    with flushing(workspace.drafts) if early else nullcontext():
        notes = cast.source.notes + formats.write_cube(
            kind, workspace.drafts, replace(cast.source, read=read), options
        )
    if cast.clipped:
        notes += (
            f"{cast.clipped:,} values did not fit {cast.source.cube.dtype} and were clipped in {path}.",
        )
    if 0 <= cast.rounded_range[1] - cast.rounded_range[0] < _FEW_LEVELS:
        notes += (
            f"The values lie between {cast.rounded_range[0]:.3g} and {cast.rounded_range[1]:.3g}, so "
            "rounding them to "
            f"{cast.source.cube.dtype} has lost most of what {path} should hold. Leave out --dtype to "
            "keep it.",
        )
    if source.mask and kind.name != "TIFF":
        notes += (
            f"Only a .tif can hold the input's mask, so in {path} the pixels that it hides look valid.",
        )
    held = {"latitudes and longitudes": source.geolocation, "lookup table": source.lookup}
    if kind.name not in ("HDF5", "netCDF") and (lost := [name for name, has in held.items() if has]):
        advice = " --ortho would put it on its map grid." * bool(source.lookup)
        notes += (
            f"Only .h5 and .nc can hold the swath's {', or its '.join(lost)}, so {path} has no "
            f"place.{advice}",
        )
    return cast.clipped, notes


def _with_fill(source: Source, computed: bool) -> tuple[Source, float]:
    """With a no-data value for the map's corners; and what to put there."""
    cube = source.cube
    if "flag_masks" in cube.extra:
        return source, PASSED
    nodata = as_stored(cube.nodata, cube.dtype)
    if nodata is None:
        nodata = as_stored(DEFAULT_NODATA, cube.dtype) or np.iinfo(cube.dtype).max
    return source.with_metadata(nodata=nodata), math.nan if computed and cube.dtype.kind == "f" else nodata


def write_csv(
    path: Path, rows: Iterable[Mapping[str, object]], columns: Iterable[str], encoding: str = "utf-8"
) -> None:
    with path.open("w", newline="", encoding=encoding, errors="replace") as file:
        writer = csv.DictWriter(file, list(columns))
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.8g}"
    if isinstance(value, str):
        text = printable(value).replace("\n", " ")
        return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text  # or a spreadsheet would run it
    return value
