"""The one shape of an artefact: it is estimated from a `Recording`, and gives `Pattern`s."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Protocol

from ctvcli.arrays import Values
from ctvcli.core.artefacts.glance import Glance, take_glance
from ctvcli.core.classify import Measured
from ctvcli.core.found import Found
from ctvcli.core.parallel import no_progress
from ctvcli.window import Window


class Pattern(Protocol):
    """A frozen dataclass of arrays and plain values, so that it can be saved and sent."""

    def correct(self, values: Values, window: Window) -> None:
        """In place, on the recording's bands of a window."""

    @property
    def found(self) -> Found: ...


@dataclass(frozen=True)
class Recording(Measured):
    """The measured values, less the patterns that have been found so far."""

    patterns: tuple[Pattern, ...] = ()
    thorough: bool = True  # or else stripes are sought only in directions that stand out
    room: int = 0  # bytes that are free until the tiles are solved
    expect: Callable[[float], None] = no_progress  # is told of further work, in seconds of one core

    @classmethod
    def of(cls, scene: Measured, **options: Any) -> "Recording":
        return cls(*(getattr(scene, each.name) for each in fields(Measured)), **options)

    def read(self, window: Window) -> Values:
        values = super().read(window)
        values = values.copy() if self.patterns else values
        for pattern in self.patterns:
            pattern.correct(values, window)
        return values

    @cached_property
    def glance(self) -> Glance | None:
        return take_glance(self, self.mean, self.span, self.workers)

    def less(self, *found: Pattern) -> "Recording":
        return replace(self, patterns=self.patterns + found) if found else self
