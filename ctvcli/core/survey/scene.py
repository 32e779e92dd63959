"""A scene as the survey sees it: a shape, and windows that are read on demand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from ctvcli.arrays import Values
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


def strip_windows(scene: Scene) -> Iterator[Window]:
    rows, columns, bands = scene.shape
    for span in spans(rows, STRIP_VALUES // (columns * bands)):
        yield Window(span.start, 0, span.stop - span.start, columns)
