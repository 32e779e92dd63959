"""Bands that are recorded on a coarser grid, and delivered with each pixel repeated."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Indices, Values
from ctvcli.errors import UsageError

# Whole blocks of rows are held in memory.
_LARGEST_BLOCK = 32


@dataclass(frozen=True)
class Repeats:
    """Blocks start at the scene's corner, and those at the far edges may be cut short."""

    size: int = 1
    bands: tuple[tuple[int, int | None], ...] | None = None  # ranges from 1, inclusive; None is the last

    def check(self) -> None:
        if not isinstance(self.size, int | np.integer) or not 1 <= self.size <= _LARGEST_BLOCK:
            raise UsageError(
                f"--repeat is a whole number of pixels from 1 to {_LARGEST_BLOCK}, not {self.size}."
            )
        if self.bands is not None and self.size == 1:
            raise UsageError("--repeat-bands needs the size of the blocks, as in --repeat 2.")
        if self.bands == ():
            raise UsageError("--repeat-bands names no band. Leave it out to repeat them all.")

    def chosen(self, count: int) -> Indices:
        """The repeated bands of a cube that has `count`, from 0."""
        ranges = self.bands or ((1, None),)
        for band in (end for ends in ranges for end in ends if end is not None):
            if band not in range(1, count + 1):
                raise UsageError(
                    f"--repeat-bands asks for band {band}, but the output has {count}. Bands count from 1."
                )
        chosen = np.zeros(count, bool)
        for first, last in ranges:
            chosen[int(first) - 1 : last and int(last)] = self.size > 1
        return np.flatnonzero(chosen)

    def means(self, values: Values) -> Values:
        """The mean of what is not missing in each block."""
        known = ~np.isnan(values)
        sums, counts = np.where(known, values, 0).astype(float), known.astype(np.int16)
        for axis in (0, 1):
            starts = np.arange(0, values.shape[axis], self.size)
            sums, counts = np.add.reduceat(sums, starts, axis), np.add.reduceat(counts, starts, axis)
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan).astype(np.float32)

    def spread(self, coarse: Values, fine: Values) -> Values:
        """`coarse` on the grid of `fine`, and missing where that is."""
        rows, columns = (np.arange(length) // self.size for length in fine.shape[:2])
        return np.where(np.isnan(fine), fine, coarse[rows[:, None], columns])
