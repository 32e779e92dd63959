"""Matches a result that is part of a scene with the whole that it is compared with."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ctvcli.errors import CtvError
from ctvcli.formats import subset
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.pipeline.history import steps
from ctvcli.window import Window


def uncut(read: ReadOptions) -> ReadOptions:
    return replace(read, bands=None, window=None, bounds=None)


def matched(sources: Sequence[Source], read: ReadOptions) -> list[Source]:
    """The sources are opened `uncut`, and the first is the result.

    --bands and --window apply to every file, unless the result is what they leave of another: then it was cut
    already. Any other difference is looked up in the result's history, or told from its grid and wavelengths.
    """
    for cut in (ReadOptions(window=read.window, bounds=read.bounds), ReadOptions(bands=read.bands)):
        axes = slice(2) if cut.bands is None else slice(2, 3)
        shapes = {source.shape[axes] for source in sources}
        largest = max(sources, key=lambda source: np.prod(source.shape[axes]))
        left = subset.apply(largest, cut).shape[axes]
        sources = [
            each if len(shapes) > 1 and each.shape[axes] == left else subset.apply(each, cut)
            for each in sources
        ]
    result = sources[0]
    return [result, *(each if each.shape == result.shape else _like(result, each) for each in sources[1:])]


def _like(result: Source, whole: Source) -> Source:
    for way in (_by_history, _by_metadata):
        with suppress(CtvError, TypeError, ValueError):
            if (part := way(result, whole)).shape == result.shape:
                return replace(
                    part, notes=(*part.notes, f"{whole.name} is cut to the part that {result.name} covers.")
                )
    raise CtvError(
        f"The shapes differ: {result.name} is {result.cube.summary}, but {whole.name} is "
        f"{whole.cube.summary}. If it is a part of that, give the --window or --bands that it was cut with."
    )


def _by_history(result: Source, whole: Source) -> Source:
    for step in steps(result.cube.history)[len(steps(whole.cube.history)) :]:
        bands = tuple((int(first), last and int(last)) for first, last in step.get("bands") or ())
        column, row, columns, rows = map(int, step.get("window") or (0, 0, *whole.shape[1::-1]))
        whole = subset.apply(whole, ReadOptions(bands=bands, window=Window(row, column, rows, columns)))
    return whole


def _by_metadata(result: Source, whole: Source) -> Source:
    own, other = result.cube, whole.cube
    if own.shape[:2] != other.shape[:2] and own.transform and other.transform:
        inner, outer = np.array([own.transform, other.transform]).reshape(2, 2, 3)
        corner = np.linalg.solve(outer[:, :2], inner[:, 2] - outer[:, 2])
        if np.allclose(inner[:, :2], outer[:, :2]) and np.allclose(corner, corner.round(), 0, 0.01):
            whole = subset.crop(whole, Window(round(corner[1]), round(corner[0]), own.rows, own.columns))
    if own.bands != other.bands and own.wavelengths and other.wavelengths:
        whole = subset.select_bands(whole, [other.wavelengths.index(each) for each in own.wavelengths])
    return whole
