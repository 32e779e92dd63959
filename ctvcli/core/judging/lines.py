"""What whole lines of a tile have in common, before and after."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.robust import NORMAL_MEDIAN, spread_sample

# Pixels that stand for a line, in two halves; and the values that are looked at.
_ALONG, _VALUES = 32, 2**20
# Shorter lines, or fewer, cannot be told from the scene.
_LEAST_LINES = 16
# Stripes are plain if the halves of a line agree this many times better than they differ.
_STEADY = 2.5


@dataclass(frozen=True)
class LineProfile:
    """In units of the noise."""

    stripes: Floats  # (2, bands): the size of plain stripes before and after, or 0
    change: Floats  # (lines, bands)


def line_profile(before: Values, after: Values, noise: Floats, axis: int) -> LineProfile | None:
    """Of the lines that follow this axis."""
    before, after = before.swapaxes(0, axis), after.swapaxes(0, axis)
    if min(before.shape[:2]) < _LEAST_LINES:
        return None
    along = spread_sample(np.arange(len(before)), _ALONG)
    along = along[: len(along) // 2 * 2]
    width = min(before.shape[1], max(8 * _LEAST_LINES, _VALUES // (len(along) * len(noise))))
    middle = slice(first := (before.shape[1] - width) // 2, first + width)
    stripes = [_stripes(cube[along, middle] / noise) for cube in (before, after)]
    recorded = before[along]
    change = (recorded - after[along]) / noise
    change[recorded == np.roll(recorded, 1, 0)] = np.nan  # a run of one value is a region's affair
    # What the input hides in its noise was there all the same.
    return LineProfile(np.array([stripes[0][0], stripes[1][1]]), _median(change))


def _stripes(sample: Values) -> tuple[Floats, Floats]:
    """The size of what the typical line has over its neighbours; and the same where that is plain, else 0.

    The median over the lines passes over roads. The ground's texture passes through the optics, which leave
    little at the highest frequencies; so the fourth difference is taken, which favours those.
    """
    sharp = np.diff(sample, 4, axis=1) / np.float32(70**0.5)
    first, second = (_median(half) for half in np.split(sharp, 2))
    alike, apart = (_median(np.abs(first + sign * second)) / 2 / NORMAL_MEDIAN for sign in (1, -1))
    return alike, np.where(alike > _STEADY * apart, np.sqrt(np.maximum(alike**2 - apart**2, 0)), 0)


def _median(values: Floats) -> Floats:
    """Along the first axis; NaN where most are missing."""
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(values, 0, -1)))
    known = np.count_nonzero(~np.isnan(ordered), -1)[..., None]
    low, high = (np.take_along_axis(ordered, np.maximum(known - odd, 0) // 2, -1) for odd in (1, 0))
    return np.where(known >= len(values) / 2, (low + high) / 2, np.nan)[..., 0]
