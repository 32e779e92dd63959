"""The lines that Specim's cameras append to a capture with the shutter closed."""

from dataclasses import replace

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.formats.cube import SHUTTER_KEY, first_closed_line
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.values import read_floats
from ctvcli.window import Window
from ctvcli.wording import count, quoted

_SAMPLED_LINES = 8
# Closed lines differ among themselves by less than this share of what they lie below the open ones.
_STEADY = 0.2


def open_lines(source: Source) -> int:
    """How many lines come before the shutter closes. Other programs cut a cube and keep its header's keys, so
    the header is believed only if the lines after that are dark and alike."""
    first, rows = first_closed_line(source.cube), source.cube.rows
    if first is None or not 0 < first < rows:
        return rows
    opened, closed = _line_means(source, 0, first), _line_means(source, first, rows)
    # The first may have been taken while the shutter moved.
    closed = closed[len(closed) > 1 :]
    return first if np.ptp(closed) < _STEADY * (opened.max() - closed.max()) else rows


def without_closed_lines(scene: Source, read: ReadOptions, *, has_dark: bool) -> Source:
    """They are hidden, as by a mask."""
    first, cube = open_lines(scene), scene.cube
    if first == cube.rows or read.ignore_nodata:
        return scene

    def mask(window: Window) -> Mask:
        closed = np.indices((window.rows, window.columns))[0] >= first - window.row
        return closed | scene.mask(window) if scene.mask else closed

    note = (
        f"The last {count(cube.rows - first, 'line')} of {scene.name} had the shutter closed "
        f"({SHUTTER_KEY}), and count as missing."
    )
    if not has_dark:
        note += f" To take their mean off as the dark level, add --dark {quoted(scene.name)}"
    extra = {key: text for key, text in cube.extra.items() if key != SHUTTER_KEY}
    return replace(scene.with_metadata(extra=extra), mask=mask, notes=(*scene.notes, note))


def _line_means(source: Source, start: int, stop: int) -> Floats:
    rows = np.unique(np.linspace(start, stop - 1, _SAMPLED_LINES).astype(int)).tolist()
    lines = (read_floats(source, Window(row, 0, 1, source.cube.columns), np.float64) for row in rows)
    return np.array(
        [np.mean(line, where=np.isfinite(line)) if np.isfinite(line).any() else 0 for line in lines]
    )
