"""A scene as the searches see it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ctvcli.arrays import Floats, Indices, Values
from ctvcli.core.classify.classifier import Classifier, Rule
from ctvcli.core.parallel import Workers
from ctvcli.core.survey import Repeats, Scene, SceneBands, count_repeats
from ctvcli.window import Window

# Values are clipped this many ranges from the mean: still plainly spikes, yet far from overflowing.
_FURTHEST = 1000


@dataclass(frozen=True)
class Measured:
    """The bands of a scene that are to be cleaned, with NaN for all that the classifier claims so far."""

    scene: Scene
    ranges: SceneBands
    classifier: Classifier
    workers: Workers
    counted: Repeats | None = None  # before any rule but fill was applied
    failed: tuple[str, ...] = ()  # searches

    @property
    def repeats(self) -> Repeats:
        return self.counted or count_repeats(self, self.workers)

    @property
    def bands(self) -> Indices:
        return self.classifier.bands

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
        values = self.classifier.measured(self.scene.read(window), window)
        if len(self.bands) < self.scene.shape[2]:
            values = values.take(self.bands, 2)
        return values if self._bounds is None else values.clip(*self._bounds)

    @cached_property
    def _bounds(self) -> Floats | None:
        bounds = (self.mean + np.outer([-1, 1], _FURTHEST * self.span)).clip(-3e38, 3e38).astype(np.float32)
        least, most = self.extremes
        return None if ((least >= bounds[0]) & (most <= bounds[1])).all() else bounds

    def and_then(self, *rules: Rule) -> Self:
        return replace(self, classifier=self.classifier.and_then(*rules)) if rules else self
