"""What the survey says of each fault that it finds."""

from collections.abc import Collection
from dataclasses import dataclass

from ctvcli.arrays import Floats


@dataclass(frozen=True)
class Found:
    """What a fault says of itself. `size` is its root mean square in each band of the recording, in stored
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

    def is_chosen(self, names: Collection[str]) -> bool:
        """By --remove."""
        return ("dead" if self.kind == "dropouts" else self.kind) in names
