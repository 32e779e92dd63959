"""The one shape of an artefact: it is estimated from a `Recording`, and gives `Pattern`s."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.artefacts.glance import Glance, take_glance
from ctvcli.core.classify import Measured
from ctvcli.core.found import Found
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.model import LEAST_PIXELS, roughly_filled
from ctvcli.core.noise import finest_deviations, sample_size
from ctvcli.core.parallel import no_progress
from ctvcli.core.status import Status
from ctvcli.core.survey import read_sample, sample_windows, whole
from ctvcli.window import Window

# Scaled values are clipped here, as they are in the sums that the patterns are fitted to.
_LARGEST = 5
# The values of a scene that is corrected once and held, if that takes a small part of the free memory.
_HELD = 5_000_000


class Pattern(Protocol):
    """A frozen dataclass of arrays and plain values, so that it can be saved and sent."""

    def correct(self, values: Values, window: Window) -> None:
        """In place, on the recording's bands of a window."""

    @property
    def found(self) -> Found: ...


@dataclass(frozen=True)
class Recording(Measured):
    """The measured values, less the patterns that have been found so far."""

    noise: Floats = field(kw_only=True)  # each band's deviation in the finest detail, in stored units
    patterns: tuple[Pattern, ...] = ()
    room: int = 0  # bytes that are free until the tiles are solved
    expect: Callable[[float], None] = no_progress  # is told of further work, in seconds of one core

    @classmethod
    def of(cls, scene: Measured, **options: Any) -> "Recording":
        return cls(
            *(getattr(scene, each.name) for each in fields(Measured)), noise=_finest_noise(scene), **options
        )

    def read(self, window: Window) -> Values:
        return self._corrected(window) if self._held is None else self._held[window.slices]

    @cached_property
    def _held(self) -> Values | None:
        """A small scene, which the searches read many times over."""
        return self._corrected(whole(self)) if math.prod(self.shape) < min(_HELD, self.room / 64) else None

    def _corrected(self, window: Window) -> Values:
        values = super().read(window)
        values = values.copy() if self.patterns else values
        for pattern in self.patterns:
            pattern.correct(values, window)
        return values

    @cached_property
    def glance(self) -> Glance | None:
        return take_glance(self, self.mean, self.span, self.noise, self.workers)

    def less(self, *found: Pattern) -> "Recording":
        return replace(self, patterns=self.patterns + found) if found else self


def _finest_noise(scene: Measured) -> Floats:
    """Its estimate leaves out what is constant along rows or columns, so stripes do not bias it."""
    if not scene.bands.size:
        return np.zeros(0)
    sample = read_sample(scene, sample_windows(scene, sample_size(scene.shape[2])))
    with np.errstate(over="ignore"):
        sample -= scene.mean
        sample /= scene.span.astype(np.float32)
    sample.clip(-_LARGEST, _LARGEST, out=sample)
    missing = np.isnan(sample)
    if np.count_nonzero(~missing.all(2)) < LEAST_PIXELS:
        return scene.span
    if missing.any():
        fill_gaps(sample, missing)
    return finest_deviations(roughly_filled(sample, missing * Status.MISSING, scene.workers)) * scene.span
