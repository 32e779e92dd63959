"""--bands, --window, --bounds and --nodata applied to a source, with all the metadata that follows them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.cube import PER_BAND, SHUTTER_KEY, first_closed_line
from ctvcli.formats.envi import list_items, listed
from ctvcli.formats.source import STRIP_VALUES, Lookup, ReadOptions, Source
from ctvcli.window import Window

# Header keys that place pixels in ways that ctv does not interpret, and that a window would make false.
_PIXEL_BOUND_KEYS = ("geo points", "rpc info")
# Bounds that reach less than this share into a pixel were meant to stop at its edge.
_SLIVER = 1e-3


def apply(source: Source, options: ReadOptions) -> Source:
    if options.bounds:
        source = crop(source, _covering(source, options.bounds))
    if options.window:
        source = crop(source, options.window)
    if options.bad_bands:
        bad, good = _band_indices(source, options.bad_bands, "--bad-bands"), source.cube.good_bands
        flags = (n not in bad and (not good or good[n]) for n in range(source.cube.bands))
        source = source.with_metadata(good_bands=tuple(flags))
    if options.bands:
        source = select_bands(source, _band_indices(source, options.bands, "--bands"))
    if options.nodata is not None or options.ignore_nodata:
        declared = source.cube.nodata
        if options.nodata is not None and declared is not None and declared == declared != options.nodata:
            note = f"--nodata replaces the file's own no-data value, {declared:g}, which now counts as real."
            source = replace(source, notes=(*source.notes, note))
        source = source.with_metadata(nodata=options.nodata)
    return source


def _band_indices(source: Source, ranges: tuple[tuple[int, int | None], ...], option: str) -> list[int]:
    count = source.cube.bands
    highest = max(max(first, last or 0) for first, last in ranges)
    if highest > count:
        raise CtvError(
            f"{option} asks for band {highest}, but {source.name} has {count}. Bands count from 1."
        )
    return list(dict.fromkeys(band for first, last in ranges for band in range(first - 1, last or count)))


def select_bands(source: Source, indices: list[int]) -> Source:
    cube = source.cube
    lists: dict[str, Any] = {
        key: tuple(values[band] for band in indices) for key in PER_BAND if (values := getattr(cube, key))
    }
    extra = _extra_for_bands(cube.extra, cube.bands, indices)
    lists["band_tags"] = {
        name: tuple(texts[band] for band in indices) for name, texts in cube.band_tags.items()
    }
    return replace(
        source,
        cube=replace(cube, bands=len(indices), extra=extra, **lists),
        read=lambda window: _read_in_strips(source, window, indices),
        picked=(tuple(indices), cube.bands),
    )


def _read_in_strips(source: Source, window: Window, indices: list[int]) -> Stored:
    """A few bands of a large window, without ever holding all its bands."""
    result = np.empty((window.rows, window.columns, len(indices)), source.cube.dtype)
    part = replace(source.cube, rows=window.rows, columns=window.columns)
    for strip in part.strips(STRIP_VALUES):
        result[strip.slices] = source.read(strip.shifted(window.row, window.column))[..., indices]
    return result


def _extra_for_bands(extra: Mapping[str, str], bands: int, indices: list[int]) -> dict[str, str]:
    """Lists with an entry a band follow the selection, and so do the bands to display."""
    result = {}
    for key, value in extra.items():
        items = list_items(value)
        if key == "default bands":
            renumbered = {str(band + 1): place + 1 for place, band in enumerate(indices)}
            if all(item in renumbered for item in items):
                result[key] = listed(renumbered[item] for item in items)
        elif value.startswith("{") and len(items) == bands:
            result[key] = listed(items[band] for band in indices)
        else:
            result[key] = value
    return result


def _covering(source: Source, bounds: tuple[float, float, float, float]) -> Window:
    """The pixels that the bounds touch."""
    cube, (west, south, east, north) = source.cube, bounds
    if cube.transform is None:
        raise CtvError(
            f"--bounds needs a map grid, and {source.name} has none. Give pixels with --window instead."
        )
    grid = np.vstack([np.reshape(cube.transform, (2, 3)), (0, 0, 1)])
    corners = np.linalg.solve(
        grid, np.array([[west, west, east, east], [south, north, south, north], [1, 1, 1, 1]])
    )[:2]
    size = cube.columns, cube.rows
    start, stop = (
        np.floor(corners.min(1) + _SLIVER).clip(0, size),
        np.ceil(corners.max(1) - _SLIVER).clip(0, size),
    )
    if not (stop > start).all():
        own = (grid @ [[0, 0, size[0], size[0]], [0, size[1], 0, size[1]], [1, 1, 1, 1]])[:2]
        extent = ",".join(f"{value:.12g}" for value in (*own.min(1), *own.max(1)))
        raise CtvError(
            f"--bounds lies outside {source.name}, which covers {extent} in its own coordinate system."
        )
    return Window(int(start[1]), int(start[0]), int(stop[1] - start[1]), int(stop[0] - start[0]))


def _lookup_within(lookup: Lookup, window: Window) -> Lookup:
    def read(part: Window) -> tuple[Stored, Stored]:
        rows, columns = lookup.read(part)
        rows, columns = rows.astype(np.int32) - window.row, columns.astype(np.int32) - window.column
        inside = (rows >= 1) & (rows <= window.rows) & (columns >= 1) & (columns <= window.columns)
        return rows * inside, columns * inside

    return replace(lookup, read=read)


def crop(source: Source, window: Window) -> Source:
    cube, locate, mask = source.cube, source.geolocation, source.mask
    if window.intersection(cube.whole) != window:
        raise CtvError(
            f"--window {window.column},{window.row},{window.columns},{window.rows} reaches outside "
            f"{source.name}, which has {cube.columns} columns and {cube.rows} rows. "
            "The order is COL,ROW,WIDTH,HEIGHT, from 0."
        )
    transform = cube.transform
    if transform:
        a, b, c, d, e, f = transform
        transform = a, b, c + a * window.column + b * window.row, d, e, f + d * window.column + e * window.row
    extra = {key: value for key, value in cube.extra.items() if key not in _PIXEL_BOUND_KEYS}
    notes = tuple(
        f'"{key}" does not fit the window, so it is left out.' for key in cube.extra if key not in extra
    )
    for key, shift in (("x start", window.column), ("y start", window.row)):
        if extra.get(key, "").isdecimal():
            extra[key] = str(int(extra[key]) + shift)
    if (closed := first_closed_line(cube)) is not None:
        extra[SHUTTER_KEY] = str(max(0, closed - window.row))
    points = cube.points and tuple(
        (row - window.row, column - window.column, x, y, z) for row, column, x, y, z in cube.points
    )
    shifts = {"line_off": window.row, "samp_off": window.column}
    rpcs = cube.rpcs and {
        key: (values[0] - shifts[key],) if key in shifts else values for key, values in cube.rpcs.items()
    }
    return replace(
        source,
        cube=replace(
            cube,
            rows=window.rows,
            columns=window.columns,
            transform=transform,
            points=points,
            rpcs=rpcs,
            extra=extra,
        ),
        lookup=source.lookup and _lookup_within(source.lookup, window),
        read=lambda part: source.read(part.shifted(window.row, window.column)),
        mask=mask and (lambda part: mask(part.shifted(window.row, window.column))),
        geolocation=locate and (lambda part: locate(part.shifted(window.row, window.column))),
        notes=source.notes + notes,
        cut=(window, (cube.rows, cube.columns)),
    )
