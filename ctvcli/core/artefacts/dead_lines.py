"""Dead lines: columns or rows of a band that repeat one value while the lines beside them vary."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Counts, Mask, Values
from ctvcli.core.artefacts.outlines import label_bands, look_like_ground
from ctvcli.core.artefacts.pattern import Found, Recording
from ctvcli.core.parallel import spans
from ctvcli.core.survey import STRIP_VALUES
from ctvcli.window import Window

# Shorter lines, or fewer, cannot be told from the scene.
_LEAST_LENGTH, _LEAST_LINES = 16, 5
# A wider run of constant lines is a flat part of the scene.
_WIDEST = 8
# The share of a dead line's values that repeat the last, allowing for impulses on it; and the most for a
# sound line, allowing for data of few levels.
_STUCK, _VARIED = 0.75, 0.35
# Pixels along a line in which the other bands are looked at.
_SEEN = 128


@dataclass(frozen=True)
class DeadLines:
    columns: Mask  # (columns, bands)
    rows: Mask
    found: Found

    def correct(self, values: Values, window: Window) -> None:
        rows, columns = window.slices
        line, band = np.nonzero(self.columns[columns])
        values[:, line, band] = np.nan
        line, band = np.nonzero(self.rows[rows])
        values[line, :, band] = np.nan


def estimate(recording: Recording) -> list[DeadLines]:
    (rows, columns, _), repeats = recording.shape, recording.repeats
    down, across = repeats.down, repeats.across
    dead = _less_ground(recording, _dead(down, rows), 0), _less_ground(recording, _dead(across, columns), 1)
    if not (spoilt := dead[0].any(0) | dead[1].any(0)).any():
        return []
    lines = int(dead[0].sum()), int(dead[1].sum())
    words = "dead " + " and ".join(
        name for name, count in zip(("columns", "rows"), lines, strict=True) if count
    )
    found = Found(
        "dead", words, np.where(spoilt, np.nan, 0), lines=lines, values=lines[0] * rows + lines[1] * columns
    )
    return [DeadLines(*dead, found)]


def _less_ground(recording: Recording, dead: Mask, axis: int) -> Mask:
    """A canal may be black, or a road saturated, from end to end. Then the other bands show it too."""
    if not dead.any() or recording.shape[2] == 1:
        return dead
    length, lines, bands = recording.shape[axis], len(dead), recording.shape[2]
    seen, extremes = min(length, _SEEN), recording.extremes
    ground = np.zeros_like(dead)
    for part in spans(lines, STRIP_VALUES // (seen * bands)):
        if not dead[part].any():
            continue
        near = slice(max(0, part.start - _WIDEST - 2), min(lines, part.stop + _WIDEST + 2))
        corner, size = ((length - seen) // 2, near.start), (seen, near.stop - near.start)
        window = Window(*corner[::-1], *size[::-1]) if axis else Window(*corner, *size)
        values = recording.read(window).swapaxes(0, axis)
        labels, count = label_bands(np.broadcast_to(dead[near], values.shape))
        shown = look_like_ground((values - recording.mean) / recording.span, labels, count)[labels[0]]
        shown &= (values == extremes[:, None, None]).mean(1).max(0) > 0.5
        ground[part] = shown[part.start - near.start : part.stop - near.start]
    return dead & ~ground


def _dead(counts: Counts, length: int) -> Mask:
    share = counts[0] / np.maximum(counts[1], 1).astype(np.float32)
    stuck = (share > _STUCK) & (counts[1] >= _LEAST_LENGTH - 1)
    lines = len(stuck)
    if length < _LEAST_LENGTH or lines < _LEAST_LINES or not stuck.any():
        return np.zeros_like(stuck)
    place = np.arange(lines, dtype=np.int32)[:, None]
    before = np.maximum.accumulate(np.where(stuck, -1, place))
    after = np.minimum.accumulate(np.where(stuck, lines, place)[::-1])[::-1]
    varied = np.pad(share < _VARIED, ((1, 1), (0, 0)), constant_values=True)
    flanked = np.take_along_axis(varied, before + 1, 0) & np.take_along_axis(varied, after + 1, 0)
    return stuck & flanked & (after - before - 1 <= min(_WIDEST, lines // 3))
