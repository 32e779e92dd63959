import math
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from ctvcli.cli import options as o
from ctvcli.cli.display import Display, table
from ctvcli.formats.detector import is_sensor_file
from ctvcli.formats.place import short_name
from ctvcli.formats.source import ReadOptions
from ctvcli.pipeline.jobs import info as pipeline
from ctvcli.wording import count, ranges


def info(
    paths: o.Input,
    preview: Annotated[
        Path | None,
        o.option(
            None, "--preview", metavar="PATH.png", help="Also draw the scene in colour, with its spectra."
        ),
    ] = None,
    overwrite: Annotated[
        bool, o.option(None, "--overwrite", help="Replace the preview if it exists.")
    ] = False,
    var: o.Var = None,
    axes: o.Axes = None,
    bands: o.Bands = None,
    window: o.Region = None,
    bounds: o.Bounds = None,
    stack: o.Stack = False,
    nodata: o.Nodata = None,
    product: o.Product = None,
    resolution: o.Resolution = None,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
) -> None:
    """Show what a file holds: size, type, wavelengths, no-data and place on the map.

    Only the metadata is read, so the answer comes at once however large the file is. An archive has to be
    unpacked first.
    """
    display, path = Display(as_json, quiet, verbose), paths[0]
    with display.running(f"Reading {path.name}", path):
        read = o.read_options(
            var, axes, bands, window, nodata, bounds, o.further_bands(paths, stack), product, resolution
        )
        o.check_suffix("--preview", preview, ".png")
        if not (var or preview) and is_sensor_file(path):
            return _describe_sensor(path, display)
        found = pipeline.info(path, read)
        if preview:
            _write_preview(path, read, preview, overwrite)
    record = asdict(found)
    if found.nodata is not None and not math.isfinite(found.nodata):
        record["nodata"] = str(found.nodata)  # JSON has no such numbers, and null would mean "none"
    display.result(record, [*_lines(found), *[f"Wrote {preview}."] * bool(preview)], found.notes, asked=True)
    return None


def _describe_sensor(path: Path, display: Display) -> None:
    found = pipeline.sensor_info(path)
    rows = {
        "Format": f"{found.format}, for ctv denoise --sensor",
        "Size": f"{count(found.columns, 'column')} x {count(found.bands, 'band')}",
        "Wavelengths": f"{_span(found.wavelengths)} nm" if found.wavelengths else "none",
        "Learnt from": f"{count(found.scenes, 'scene')}, with {count(found.rows, 'row')}",
    }
    display.result(found, [str(path), *table(rows)], asked=True)


def _write_preview(path: Path, read: ReadOptions, output: Path, overwrite: bool) -> None:
    from ctvcli.pipeline.jobs.preview import preview
    from ctvcli.report.quick_looks import draw_preview

    preview(path, read, output, overwrite, draw_preview)


def _lines(found: pipeline.Info) -> list[str]:
    size = f"{count(found.rows, 'row')} x {count(found.columns, 'column')} x {count(found.bands, 'band')}"
    rows = {
        "Format": found.format,
        "Other files": textwrap.shorten(", ".join(path.name for path in found.files[1:]), 400),
        "Dataset": found.dataset,
        "Size": f"{size} ({found.bytes / 1e6:,.1f} MB)",
        "Type": found.dtype,
        "Wavelengths": f"{_span(found.wavelengths)} nm" if found.wavelengths else "none",
        "FWHM": found.fwhm and f"{_span(found.fwhm)} nm",
        "Bad bands": ranges(found.bad_bands) or "none",
        "No-data": "none declared" if found.nodata is None else f"{found.nodata:.10g}",
        "Scale": found.scales and _span(found.scales),
        "Offset": found.offsets and any(found.offsets) and _span(found.offsets),
        "CRS": short_name(found.crs) if found.crs else "none",
        "Grid": _grid(found),
        "Description": textwrap.shorten(found.description or "", 200),
        "History": "; ".join(
            " ".join(str(s[key]) for key in ("program", "version", "command", "method") if key in s)
            for s in found.history
        ),
    }
    return [str(found.input), *table(rows)]


def _grid(found: pipeline.Info) -> str:
    if found.transform is None:
        others = {
            "a swath with a latitude and longitude for each pixel": found.swath,
            "a lookup table for --ortho": found.lookup_table,
            count(found.control_points, "control point"): found.control_points,
            "RPCs": found.rpcs,
        }
        return "; ".join(["none", *(words for words, has in others.items() if has)])
    a, b, x, d, e, y = found.transform
    text = f"pixels of {math.hypot(a, d):.10g} x {math.hypot(b, e):.10g}, first corner at {x:.12g}, {y:.12g}"
    if b or d:
        return f"{text}, rotated {math.degrees(math.atan2(d, a)):.6g} degrees"
    return f"{text}, south up" if e > 0 else text


def _span(values: tuple[float, ...]) -> str:
    return f"{min(values):g}" if min(values) == max(values) else f"{min(values):g} to {max(values):g}"
