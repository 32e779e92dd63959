"""A scene as the survey sees it: a shape, and windows that are read on demand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ctvcli.arrays import Statuses, Values
from ctvcli.core.parallel import spans
from ctvcli.window import Window

# Values in one strip: 8 MB of float32, small beside any memory budget.
STRIP_VALUES = 2**21


class Scene(Protocol):
    """`read` gives float32 with NaN for what is missing. What it returns is not to be changed."""

    @property
    def shape(self) -> tuple[int, int, int]: ...
    @property
    def read(self) -> Callable[[Window], Any]: ...


@dataclass(frozen=True)
class HeldScene:
    values: Values

    @property
    def shape(self) -> tuple[int, int, int]:
        rows, columns, bands = self.values.shape
        return rows, columns, bands

    def read(self, window: Window) -> Values:
        return self.values[window.slices]


def whole(scene: Scene) -> Window:
    return Window(0, 0, *scene.shape[:2])


def strip_windows(scene: Scene, thinner: int = 1) -> Iterator[Window]:
    rows, columns, bands = scene.shape
    for span in spans(rows, STRIP_VALUES // thinner // (columns * bands)):
        yield Window(span.start, 0, span.stop - span.start, columns)


@dataclass(frozen=True)
class Undeclared:
    """A scene with NaN for the values that the analyst's masks claim."""

    scene: Scene
    declared: Callable[[Values, Window], Statuses | None]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.scene.shape

    def read(self, window: Window) -> Values:
        values = self.scene.read(window)
        status = self.declared(values, window)
        return values if status is None else np.where(status, np.float32(np.nan), values)
