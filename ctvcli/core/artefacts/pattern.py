"""The one shape of an artefact: it is estimated from a `Recording`, and gives `Pattern`s."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.artefacts.glance import Glance, take_glance
from ctvcli.core.parallel import Workers, no_progress
from ctvcli.core.survey import Repeats, Scene, SceneBands, count_repeats
from ctvcli.window import Window

# Values are clipped this many ranges from the mean: still plainly spikes, yet far from overflowing.
_FURTHEST = 1000


@dataclass(frozen=True)
class Found:
    """What a pattern says of itself. `size` is its root mean square in each band of the recording, in stored
    units; 0 in a band that it spares, and NaN where values were lost rather than changed."""

    kind: str
    words: str  # as an analyst would say it: "stripes along columns"
    size: Floats
    angle: float | None = None  # degrees anticlockwise from the rows, as an image is shown: 90 is columns
    period: float | None = None  # in pixels
    lines: tuple[int, int] = (0, 0)  # faulty columns and rows, each counted once for every band
    values: int = 0  # that were lost
    doubtful: bool = False  # it may be ground, so it is left
    known: bool = False  # from a sensor file


class Pattern(Protocol):
    """A frozen dataclass of arrays and plain values, so that it can be saved and sent."""

    def correct(self, values: Values, window: Window) -> None:
        """In place, on the recording's bands of a window. A value that was lost becomes NaN."""

    @property
    def found(self) -> Found: ...


@dataclass(frozen=True)
class Limits:
    """`levels` is (2, rows, columns, bands), floors and then ceilings, with NaN for none. It has one row and
    one column, unless a dark level or a gain was applied after the cut, and moved it from line to line."""

    levels: Floats
    in_counts: bool = False  # reached before references were applied, so not by their stripes

    def reached(self, values: Values, window: Window) -> Mask:
        """(2, rows, columns, bands)."""
        down, across = (
            part if size > 1 else slice(None)
            for part, size in zip(window.slices, self.levels.shape[1:3], strict=True)
        )
        return values == self.levels[:, down, across]


@dataclass(frozen=True)
class Recording:
    """The bands of a scene that are to be cleaned, less the patterns that have been found so far, and
    with NaN at the limits."""

    scene: Scene
    ranges: SceneBands
    workers: Workers
    patterns: tuple[Pattern, ...] = ()
    limits: tuple[Limits, ...] = ()
    counted: Repeats | None = None  # before any pattern was taken out
    thorough: bool = True  # or else stripes are sought only in directions that stand out
    room: int = 0  # bytes that are free until the tiles are solved
    expect: Callable[[float], None] = no_progress  # is told of further work, in seconds of one core

    @property
    def repeats(self) -> Repeats:
        return self.counted or count_repeats(self, self.workers)

    @cached_property
    def bands(self) -> Indices:
        return np.flatnonzero(self.ranges.independent)

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.scene.shape[:2], len(self.bands)

    @property
    def mean(self) -> Floats:
        ranges = self.ranges
        return ranges.mean.clip(ranges.low, ranges.low + ranges.span)[self.bands].astype(np.float32)

    @property
    def span(self) -> Floats:
        return self.ranges.span[self.bands]

    @property
    def extremes(self) -> Floats:
        """(2, bands): the least values, and the greatest."""
        return np.stack([self.ranges.least, self.ranges.most])[:, self.bands]

    def read(self, window: Window) -> Values:
        """Not to be changed."""
        values = self.scene.read(window)
        if len(self.bands) < self.scene.shape[2]:
            values = values.take(self.bands, 2)
        elif self.patterns or self.limits or self.ranges.fill is not None:
            values = values.copy()
        if self.ranges.fill is not None:
            values[values == self.ranges.fill] = np.nan
        for limits in self.limits:
            values[limits.reached(values, window).any(0)] = np.nan
        if self._bounds is not None:
            values = values.clip(*self._bounds)
        for pattern in self.patterns:
            pattern.correct(values, window)
        return values

    @cached_property
    def _bounds(self) -> Floats | None:
        limits = (self.mean + np.outer([-1, 1], _FURTHEST * self.span)).clip(-3e38, 3e38).astype(np.float32)
        least, most = self.extremes
        inside = (least >= limits[0]) & (most <= limits[1])
        return None if inside.all() else limits

    @cached_property
    def glance(self) -> Glance | None:
        return take_glance(self, self.mean, self.span, self.workers)

    def less(self, *found: Pattern | Limits) -> "Recording":
        limits = tuple(each for each in found if isinstance(each, Limits))
        patterns = tuple(each for each in found if not isinstance(each, Limits))
        return (
            replace(self, patterns=self.patterns + patterns, limits=self.limits + limits) if found else self
        )


@dataclass(frozen=True)
class Artefact:
    kind: str
    name: str  # as --remove takes it
    estimate: Callable[[Recording], Sequence[Pattern | Limits]]
