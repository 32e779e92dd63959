"""Painted regions, which hold one spectrum throughout. They have no noise, and would hide the rest's."""

import math
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Statuses, Values
from ctvcli.core.classify.measured import Measured
from ctvcli.core.status import Status, mark
from ctvcli.core.survey import CHANCE, LONGEST_RUN
from ctvcli.window import Window

# Two pixels a side may be one measurement, resampled.
_LEAST_SIDE = 3


@dataclass(frozen=True)
class Painted:
    """Every square of pixels of this side that are the same in all bands."""

    side: int
    found: None = None

    def mark(self, values: Values, status: Statuses, window: Window) -> None:
        if min(window.rows, window.columns) < self.side:
            return
        for cube in (values[..., :1], values):  # one band rules out most windows at little cost
            down, across = (cube[1:] == cube[:-1]).all(2), (cube[1:, 1:] == cube[1:, :-1]).all(2)
            if not (corners := down[:, 1:] & down[:, :-1] & across).any():
                return
        from scipy.ndimage import binary_opening

        inside = np.pad(binary_opening(corners, np.ones((self.side - 1,) * 2)), 1)
        pixels = inside[1:, 1:] | inside[1:, :-1] | inside[:-1, 1:] | inside[:-1, :-1]
        mark(status, Status.PAINTED, pixels[..., None])


def find_painted(scene: Measured) -> list[Painted]:
    """A square of side s takes s² - 1 repeats, and a pixel repeats at most as often as its least repetitive
    band. The side is the least that chance does not give; a drawing has none."""
    repeats = scene.repeats
    side = max(_LEAST_SIDE, math.ceil(math.sqrt(1 + math.log(CHANCE) / math.log(repeats.chance.min()))))
    return [Painted(side)] if side <= min(LONGEST_RUN, int(repeats.longest.max(0).min()) + 1) else []
