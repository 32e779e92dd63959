"""Infinities as missing values. Dividing by a white reference gives them where an element is dead."""

import threading

import numpy as np

from ctvcli.arrays import Mask, Values
from ctvcli.window import Window
from ctvcli.wording import count, numbered, ranges

# A note lists no more runs of bands, rows or columns than this.
_MOST_LISTED = 6


class Infinities:
    """Those met in one cube. Windows may overlap, repeat and come from several threads.

    Only `bands` are looked at, so that the others can pass through as they were recorded.
    """

    def __init__(self, name: str, shape: tuple[int, ...], bands: Mask | None = None) -> None:
        self._name, self._wanted = name, bands
        self._in_row = np.zeros(shape[0], int)
        self._columns, self._bands = np.zeros(shape[1], bool), np.zeros(shape[2], bool)
        self._read_whole = np.zeros(shape[0], bool)
        self._lock = threading.Lock()

    def as_missing(self, values: Values, window: Window) -> Values:
        """`values` itself if it has none, and otherwise a copy with NaN for them."""
        rows, columns = window.slices
        if window.columns == len(self._columns):
            self._read_whole[rows] = True
        # Row by row, the test's result stays in the cache and takes no memory to speak of.
        if not any(np.isinf(row).any() for row in values):
            return values
        infinite = np.isinf(values)
        if self._wanted is not None:
            infinite &= self._wanted
        elements = np.logical_or.reduce(infinite)
        with self._lock:
            self._in_row[rows] = np.maximum(self._in_row[rows], np.count_nonzero(infinite, (1, 2)))
            self._columns[columns] |= elements.any(1)
            self._bands |= elements.any(0)
        return np.where(infinite, values.dtype.type(np.nan), values)

    def notes(self) -> tuple[str, ...]:
        if not (total := int(self._in_row.sum())):
            return ()
        least = "" if self._read_whole.all() else "at least "
        return (
            f"{self._name} has {least}{count(total, 'infinite or overflowing value')}, taken as missing: in "
            f"{_listed('band', self._bands, 1)}, at {_listed('row', self._in_row > 0, 0)} and "
            f"{_listed('column', self._columns, 0)} (from 0).",
        )


def _listed(noun: str, where: Mask, first: int) -> str:
    numbers = (np.flatnonzero(where) + first).tolist()
    if ranges(numbers).count(",") >= _MOST_LISTED:
        return f"{count(len(numbers), noun)} between {numbers[0]} and {numbers[-1]}"
    return numbered(noun, numbers)
