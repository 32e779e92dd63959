"""Gathers what the report shows, in a fixed amount of memory however large the scene."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Counts, Floats, Indices, Mask, Values
from ctvcli.core.filters import box_mean
from ctvcli.core.parallel import Workers
from ctvcli.core.scoring import blind
from ctvcli.core.status import MEANINGS
from ctvcli.core.survey import strip_windows
from ctvcli.core.task import Measures
from ctvcli.formats.cube import Cube
from ctvcli.formats.source import Source
from ctvcli.pipeline.findings import views
from ctvcli.pipeline.findings.by_band import Sample
from ctvcli.pipeline.findings.profiles import Profile, profiles
from ctvcli.pipeline.findings.summary import Denoised
from ctvcli.pipeline.tiling import Plan, Solved
from ctvcli.window import Window

_DETAIL_SIDE, _PLACE_REACH = 320, 15
_PLACES, _APART = 3, 6
_NOISY_BANDS, _SPECTRA_OF_EACH_KIND = 3, 2


@dataclass(frozen=True)
class Pair:
    """Some bands of a window, before and after, at every `step`th pixel."""

    window: Window
    step: int
    bands: list[int]
    before: Values
    after: Values


@dataclass(frozen=True)
class Spectrum:
    kind: str
    row: int
    column: int
    before: Values
    after: Values


@dataclass(frozen=True)
class Evidence:
    """The maps are on the pixels of the whole scene's picture."""

    summary: Denoised
    cube: Cube
    colour: list[Pair]  # the whole scene, then a part at full size if the whole was thinned
    noisiest: Pair
    by_band: Sample
    spectra: list[Spectrum]
    findings: list[Pair | None]  # the worst band of each, at its place
    places: list[tuple[Spectrum, Pair]]  # where most was removed
    flags: Counts | None  # (rows, columns, bits): the most bands that have each bit, in any pixel of a square
    uncertainty: Floats | None  # over the noise, in the median band
    noise_map: Floats | None  # each pixel's noise over its band's, if that is uneven
    change: Floats
    profiles: list[Profile]
    histories: list[tuple[Measures, ...]]


def gather(summary: Denoised, solved: Solved, planned: Plan, sample: Sample) -> Evidence:
    cube, scene, windows = solved.noisy.cube, solved.sensor.bands, sample.windows

    def pair(window: Window, bands: list[int], step: int = 1) -> Pair:
        return Pair(
            window, step, bands, *(views.view(s, window, bands, step) for s in (solved.noisy, solved.clean))
        )

    step, detail = views.step_for(cube), _around(windows[len(windows) // 2], cube)
    colours = views.colour_bands(cube, scene.active)
    colour = [pair(cube.whole, colours, step), *([pair(detail, colours)] if step > 1 else [])]
    worst = summary.found.worst_bands if summary.found else blind.worst_bands(sample.removed / scene.span)
    with np.errstate(invalid="ignore"):
        change = np.sqrt(np.mean(((colour[0].before - colour[0].after) / scene.span[colours]) ** 2, axis=2))
    empty, flags = np.asarray(np.isnan(colour[0].before).all(2)), None
    if "flags" in solved.further:
        with planned.workers() as workers:
            flags = _flag_counts(solved.further["flags"], scene.active, step, workers)
    return Evidence(
        summary,
        cube,
        colour,
        pair(detail, [band - 1 for band in worst[:_NOISY_BANDS]] or [0]),
        sample,
        _spectra(solved, windows, sample.before, sample.after),
        [
            pair(_shown(shown.window, cube), [shown.worst]) if shown else None
            for shown in summary.verdict.shown
        ],
        [
            (
                _spectrum(solved, "Changed", row, column),
                pair(Window(row, column, 1, 1).widened(_PLACE_REACH, cube.shape), colours),
            )
            for row, column in (step * _most_changed(change)).tolist()
        ],
        flags,
        _map(solved, "errors", step, empty & (not summary.inpainted)),
        _map(solved, "levels", step, empty),
        change,
        profiles(solved),
        [found.history for found in solved.findings.values() if found.history],
    )


def _around(window: Window, cube: Cube) -> Window:
    rows, columns = min(_DETAIL_SIDE, cube.rows), min(_DETAIL_SIDE, cube.columns)
    row, column = window.row + (window.rows - rows) // 2, window.column + (window.columns - columns) // 2
    return Window(
        min(max(row, 0), cube.rows - rows), min(max(column, 0), cube.columns - columns), rows, columns
    )


def _shown(window: Window, cube: Cube) -> Window:
    """With its surroundings. Of a large one, the first corner, where its first line or block lies."""
    wide = window.widened(_PLACE_REACH, cube.shape)
    return Window(wide.row, wide.column, min(wide.rows, _DETAIL_SIDE), min(wide.columns, _DETAIL_SIDE))


def _most_changed(change: Floats) -> Indices:
    """(places, 2). An object changes its neighbours too, so they count as much as the pixel."""
    own = np.nan_to_num(change, posinf=0)
    sizes, places = own * box_mean(own, 1), list[tuple[int, int]]()
    while len(places) < _PLACES and sizes.max() > 0:
        places.append(place := divmod(int(sizes.argmax()), sizes.shape[1]))
        sizes[Window(place[0], place[1], 1, 1).widened(_APART, sizes.shape).slices] = 0
    return np.array(places, int).reshape(-1, 2)


def _spectra(solved: Solved, windows: list[Window], before: Values, after: Values) -> list[Spectrum]:
    """A dark and a bright ordinary pixel, and two that were found rare or lie furthest from the mean."""
    scene = solved.sensor.bands
    scaled = np.nan_to_num((after - scene.mean.astype(np.float32)) / scene.span.astype(np.float32))
    rows, columns = np.nonzero(~np.isnan(before).all(2))
    if rows.size == 0:
        return []

    def place(index: int) -> tuple[int, int]:
        block, column = divmod(int(columns[index]), windows[0].columns)
        return windows[block].row + int(rows[index]), windows[block].column + column

    by_brightness = np.argsort(scaled.mean(2)[rows, columns])
    places = {
        place(by_brightness[int(share * rows.size)]): kind
        for kind, share in (("Dark", 0.25), ("Bright", 0.75))
    }
    rare = [
        (tile.row + int(row), tile.column + int(column))
        for tile, own in solved.maps("rare")
        for row, column in np.argwhere(own)[:50]
    ]
    furthest = [
        place(index)
        for index in np.argsort(-np.vecdot(scaled, scaled)[rows, columns])[:_SPECTRA_OF_EACH_KIND]
    ]
    places |= dict.fromkeys([furthest[0], rare[len(rare) // 2]] if rare else furthest, "Rare")
    return [_spectrum(solved, kind, row, column) for (row, column), kind in places.items()]


def _spectrum(solved: Solved, kind: str, row: int, column: int) -> Spectrum:
    pixel, bad = Window(row, column, 1, 1), solved.sensor.bands.bad
    return Spectrum(
        kind, row, column, *(np.where(bad, np.nan, s.read(pixel)[0, 0]) for s in (solved.noisy, solved.clean))
    )


def _flag_counts(flags: Source, active: Mask, step: int, workers: Workers) -> Counts:
    """The most in each square, so that thinning loses no dead line."""
    cube, windows = flags.cube, list(strip_windows(flags))

    def count(window: Window) -> Counts:
        values = flags.read(window) if active.all() else flags.read(window).compress(active, 2)
        counts, present = (
            np.zeros((*values.shape[:2], len(MEANINGS)), np.uint16),
            np.bitwise_or.reduce(values, None),
        )
        for number, bit in enumerate(MEANINGS):
            if present & bit:
                counts[..., number] = np.bitwise_and(values, bit).sum(2, np.uint32) // bit
        return np.maximum.reduceat(counts, np.arange(0, cube.columns, step), 1)

    most = np.zeros((-(-cube.rows // step), -(-cube.columns // step), len(MEANINGS)), np.uint16)
    for window, counts in zip(windows, workers.stream(count, windows), strict=True):
        for row, own in enumerate(counts, window.row):
            np.maximum(most[row // step], own, out=most[row // step])
    return most


def _map(solved: Solved, name: str, step: int, empty: Mask) -> Floats | None:
    """Of the tiles' maps: the most in each square, so that thinning loses no noisy column."""
    most = np.full(empty.shape, np.nan, np.float32)
    for tile, levels in solved.maps(name):
        for axis, first in enumerate((tile.row, tile.column)):
            squares = (first + np.arange(levels.shape[axis])) // step
            levels = np.fmax.reduceat(levels, np.flatnonzero(np.diff(squares, prepend=-1)), axis)
        part = most[Window(tile.row // step, tile.column // step, *levels.shape[:2]).slices]
        np.fmax(part, levels, out=part)
    most[empty] = np.nan
    return None if np.isnan(most).all() else most
