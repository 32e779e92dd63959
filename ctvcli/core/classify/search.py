"""Finds the classifier's rules. Each is sought in what the ones before it have left."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from ctvcli.arrays import Values
from ctvcli.core.classify.classifier import Classifier, Rule
from ctvcli.core.classify.dead_lines import find_dead_lines
from ctvcli.core.classify.dropouts import find_dropouts
from ctvcli.core.classify.fill import MOST_FILLS, Fill
from ctvcli.core.classify.junk import find_junk
from ctvcli.core.classify.limits import find_limits
from ctvcli.core.classify.measured import Measured
from ctvcli.core.classify.painted import find_painted
from ctvcli.core.classify.piles import SURE, piles_at
from ctvcli.core.failures import safety_net
from ctvcli.core.parallel import Workers
from ctvcli.core.survey import RepeatCounter, Scene, strip_windows, survey_bands
from ctvcli.window import Window

Watch = Callable[[Window, Values], None]


def first_pass(
    scene: Scene,
    good_bands: Sequence[bool] | None,
    workers: Workers,
    *,
    fills: tuple[Fill, ...] = (),
    markers: bool = False,
    count: bool = False,
    watch: Watch | None = None,
) -> Measured:
    """Reads the scene for its bands' ranges, and again after each marker that those show, if `markers` are
    sought. `count` counts repeats on the way, and `watch` is shown each strip once."""
    seen = _read(scene, good_bands, workers, fills, count, watch)
    for _ in range(MOST_FILLS if markers else 0):
        if not (found := _markers(seen)):
            break
        seen = _read(scene, good_bands, workers, seen.classifier.fills + found, count, None)
    if not (junk := find_junk(seen)).any():
        return seen
    return replace(
        seen,
        ranges=seen.ranges.with_junk(seen.bands[junk]),
        classifier=replace(seen.classifier, bands=seen.bands[~junk]),
        counted=seen.counted and seen.counted.of_bands(np.flatnonzero(~junk)),
    )


def _read(
    scene: Scene,
    good_bands: Sequence[bool] | None,
    workers: Workers,
    fills: tuple[Fill, ...],
    count: bool,
    watch: Watch | None,
) -> Measured:
    counter = RepeatCounter(scene.shape) if count else None
    classifier = Classifier(np.arange(scene.shape[2]), fills)

    def strips() -> Iterator[Values]:
        windows = list(strip_windows(scene))
        for window, recorded in zip(windows, workers.stream(scene.read, windows), strict=True):
            if watch:
                watch(window, recorded)
            values = classifier.measured(recorded, window)
            with workers.beside(partial(counter.add, values)) if counter else nullcontext():
                yield values

    ranges = survey_bands(strips(), scene.shape, good_bands)
    bands = np.flatnonzero(ranges.independent)
    counted = counter.found.of_bands(bands) if counter else None
    return Measured(scene, ranges, replace(classifier, bands=bands), workers, counted)


def _markers(scene: Measured) -> tuple[Fill, ...]:
    """A negative number that lies apart from the values, in clumps. Zero is a dropout's or a limit's, and a
    high number may be saturation. Nor does a dead line of some bands make a marker of its number."""
    least = scene.extremes[0]
    tied = (least[:, None] == least) @ scene.ranges.ties[0, scene.bands]
    bands = np.flatnonzero((least < 0) & (tied > SURE))
    if not bands.size:
        return ()
    piles = piles_at(scene.and_then(*(each.of_some_bands() for each in find_dead_lines(scene))), bands, 0)
    good = ~scene.ranges.bad
    return tuple(
        Fill(np.where(good, value, np.nan)[None], good, whole=False, inside=True)
        for value, pile in piles.items()
        if pile.is_marker
    )[:MOST_FILLS]


def with_faults(scene: Measured, *, photons: bool = False) -> Measured:
    """Among a few `photons`, runs of 0 are no dropouts or limits."""
    scene = _with(scene, "dead lines", find_dead_lines)
    return scene if photons else _with(_with(scene, "dropouts", find_dropouts), "limits", find_limits)


def with_painted(scene: Measured) -> Measured:
    return _with(scene, "painted regions", find_painted)


def _with(scene: Measured, sought: str, search: Callable[[Measured], Sequence[Rule]]) -> Measured:
    if not scene.bands.size:
        return scene
    scene, failed = replace(scene, counted=scene.repeats), list(scene.failed)
    with safety_net(sought, failed):
        scene = scene.and_then(*search(scene))
    return replace(scene, failed=tuple(failed))
