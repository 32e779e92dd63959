"""Puts a swath on its map grid by its own lookup table. Each pixel is copied, never interpolated."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.raw import RawArray, scratch_file
from ctvcli.formats.source import Lookup, Source, store
from ctvcli.window import Window

# A mapping counts as memory, with the pages around those that it touches, so each serves few pixels.
_PIXELS_PER_MAPPING = 256


def lookup_of(source: Source) -> Lookup:
    if source.lookup is None:
        cause = (
            "is on a map grid already"
            if source.cube.transform
            else "has no lookup table, as EMIT's files have"
        )
        raise CtvError(f"{source.name} {cause}. Leave out --ortho.")
    return source.lookup


def on_map_grid(source: Source, fill: float, folder: Path) -> Source:
    """A row of the map cuts across the swath, so the swath waits in a temporary file in `folder`."""
    lookup, cube = lookup_of(source), source.cube

    @cache
    def spooled() -> RawArray:
        spool = RawArray(scratch_file(read, folder), cube.shape, cube.dtype).create()
        store(spool, "yxb", source.strips())
        return spool

    def read(window: Window) -> Stored:
        rows, columns = lookup.read(window)
        inside = np.flatnonzero(
            (rows >= 1) & (rows <= cube.rows) & (columns >= 1) & (columns <= cube.columns)
        )
        result = np.full((rows.size, cube.bands), fill, cube.dtype)
        for start in range(0, len(inside), _PIXELS_PER_MAPPING):
            part = inside[start : start + _PIXELS_PER_MAPPING]
            swath = np.memmap(spooled().path, cube.dtype, "r", shape=cube.shape)
            result[part] = swath[rows.flat[part] - 1, columns.flat[part] - 1]
        return result.reshape(*rows.shape, -1)

    rows, columns = lookup.shape
    placed = replace(
        cube, rows=rows, columns=columns, transform=lookup.transform, crs=lookup.crs, points=None, rpcs=None
    )
    return replace(source, cube=placed, read=read, lookup=None, geolocation=None, mask=None)
