"""Dead lines: columns or rows of a band that repeat one value while the lines beside them vary."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Counts, Mask, Statuses, Values
from ctvcli.core.classify.measured import Measured
from ctvcli.core.classify.outlines import look_like_ground
from ctvcli.core.filters import labelled
from ctvcli.core.found import Found
from ctvcli.core.parallel import spans
from ctvcli.core.status import Status, mark
from ctvcli.core.survey import PERCENT_UNKNOWN, STRIP_VALUES
from ctvcli.window import Window

# Fewer lines cannot be told from the scene.
_LEAST_LINES = 5
# A wider run of constant lines is a flat part of the scene.
_WIDEST = 8
# The percentage of a dead line's values that repeat the last, allowing for impulses on it; and the most for a
# sound line, allowing for data of few levels.
_STUCK, _VARIED = 75, 35
# Pixels along a line in which the other bands are looked at.
_SEEN = 128


@dataclass(frozen=True)
class DeadLines:
    columns: Mask  # (columns, bands)
    rows: Mask
    found: Found

    def mark(self, _values: Values, status: Statuses, window: Window) -> None:
        rows, columns = window.slices
        mark(status, Status.LOST, self.columns[columns] | self.rows[rows, None])

    def of_some_bands(self) -> "DeadLines":
        """Less the lines that are dead in every one of several bands."""
        columns, rows = (
            each & ~(each.all(1, keepdims=True) & (each.shape[1] > 1)) for each in (self.columns, self.rows)
        )
        return DeadLines(columns, rows, self.found)


def find_dead_lines(scene: Measured) -> list[DeadLines]:
    (rows, columns, _), repeats = scene.shape, scene.repeats
    varied = 100 * repeats.chance < _VARIED  # or else the band's sound lines repeat too
    by_line = repeats.down, repeats.across
    dead = [_less_ground(scene, _dead(each) & varied, axis) for axis, each in enumerate(by_line)]
    if not (spoilt := dead[0].any(0) | dead[1].any(0)).any():
        return []
    lines = int(dead[0].sum()), int(dead[1].sum())
    words = "dead " + " and ".join(
        name for name, count in zip(("columns", "rows"), lines, strict=True) if count
    )
    found = Found(
        "dead", words, np.where(spoilt, np.nan, 0), lines=lines, values=lines[0] * rows + lines[1] * columns
    )
    return [DeadLines(dead[0], dead[1], found)]


def _less_ground(scene: Measured, dead: Mask, axis: int) -> Mask:
    """A canal may be black, or a road saturated, from end to end. Then the other bands show it too."""
    if not dead.any() or scene.shape[2] == 1:
        return dead
    length, lines, bands = scene.shape[axis], len(dead), scene.shape[2]
    seen, extremes = min(length, _SEEN), scene.extremes
    ground = np.zeros_like(dead)
    for part in spans(lines, STRIP_VALUES // (seen * bands)):
        if not dead[part].any():
            continue
        near = slice(max(0, part.start - _WIDEST - 2), min(lines, part.stop + _WIDEST + 2))
        corner, size = ((length - seen) // 2, near.start), (seen, near.stop - near.start)
        window = Window(*corner[::-1], *size[::-1]) if axis else Window(*corner, *size)
        values = scene.read(window).swapaxes(0, axis)
        labels, count = labelled(np.broadcast_to(dead[near], values.shape))
        shown = look_like_ground((values - scene.mean) / scene.span, labels, count)[labels[0]]
        shown &= (values == extremes[:, None, None]).mean(1).max(0) > 0.5
        ground[part] = shown[part.start - near.start : part.stop - near.start]
    return dead & ~ground


def _dead(percents: Counts) -> Mask:
    """From the (lines, bands) percentages of values that repeat the last."""
    dead, lines = (percents > _STUCK) & (percents != PERCENT_UNKNOWN), len(percents)
    if lines < _LEAST_LINES:
        return np.zeros_like(dead)
    place = np.arange(lines)
    for band in np.flatnonzero(dead.any(0)):
        stuck, own = dead[:, band], percents[:, band]
        before = np.maximum.accumulate(np.where(stuck, -1, place))
        after = np.minimum.accumulate(np.where(stuck, lines, place)[::-1])[::-1]
        varied = np.pad((own < _VARIED) | (own == PERCENT_UNKNOWN), 1, constant_values=True)
        stuck &= varied[before + 1] & varied[after + 1] & (after - before - 1 <= min(_WIDEST, lines // 3))
    return dead
