"""Twins for the survey's pass, which looks at every value."""

import numpy as np

from ctvcli.arrays import Counts, Floats, Values
from ctvcli.core.kernels.compiling import (
    Bytes2,
    Bytes3,
    In2,
    In3,
    Ints2,
    Ints3,
    Out2,
    Whole,
    compiled,
)

__all__ = ["extremes", "repeats_in"]


def extremes(spectra: Floats) -> tuple[Floats, Counts, Counts]:
    bands = spectra.shape[1]
    ends, counts = np.empty((2, bands), np.float32), np.zeros((3, bands), np.int32)
    _extremes(np.ascontiguousarray(spectra, np.float32), ends, counts)
    return np.where(counts[2] > 0, ends, np.float32(np.nan)), counts[:2], counts[2]


@compiled
def _extremes(spectra: In2, ends: Out2, counts: Ints2) -> None:
    bands = spectra.shape[1]
    least, most = np.full(bands, np.inf, np.float32), np.full(bands, -np.inf, np.float32)
    low, high, known = np.zeros(bands, np.int32), np.zeros(bands, np.int32), np.zeros(bands, np.int32)
    for pixel in range(len(spectra)):
        for band in range(bands):
            value, below, above = spectra[pixel, band], least[band], most[band]
            low[band] = 1 if value < below else low[band] + (value == below)
            high[band] = 1 if value > above else high[band] + (value == above)
            least[band] = value if value < below else below
            most[band] = value if value > above else above
            known[band] += value == value
    for band in range(bands):
        ends[0, band], ends[1, band] = least[band], most[band]
        counts[0, band], counts[1, band], counts[2, band] = low[band], high[band], known[band]


def repeats_in(strip: Values, above: Floats, runs: Counts, down: Counts, most: int) -> tuple[Counts, Counts]:
    rows, _, bands = strip.shape
    across, longest = np.zeros((2, rows, bands), np.int32), np.zeros((2, rows, bands), np.uint8)
    strip, above = (np.ascontiguousarray(each, np.float32) for each in (strip, above))
    _repeats_in(strip, above, runs, down, most, across, longest)
    return across, longest


@compiled
def _repeats_in(
    strip: In3, above: In2, runs: Bytes2, down: Ints3, most: Whole, across: Ints3, longest: Bytes3
) -> None:
    rows, columns, bands = strip.shape
    length, cap = columns * bands, np.uint8(most)
    lines, tall, alike = strip.reshape(rows, length), runs.reshape(length), np.empty(length, np.uint8)
    same, pairs, wide = down[0].reshape(length), down[1].reshape(length), np.empty(bands, np.uint8)
    for row in range(rows):
        own, before = lines[row], lines[row - 1] if row else above.reshape(length)
        for n in range(length):
            same[n] += own[n] == before[n]
            pairs[n] += (own[n] == own[n]) & (before[n] == before[n])
        for n in range(length):
            tall[n] = min(np.uint8(tall[n] + 1), cap) * np.uint8(own[n] == before[n])
        wide[:] = 0
        for column in range(columns):
            for band in range(bands):
                longest[0, row, band] = max(longest[0, row, band], runs[column, band])
        for column in range(columns - 1):
            left, right = strip[row, column], strip[row, column + 1]
            for band in range(bands):
                alike[band] = left[band] == right[band]
                across[0, row, band] += left[band] == right[band]
                across[1, row, band] += (left[band] == left[band]) & (right[band] == right[band])
            for band in range(bands):
                wide[band] = min(np.uint8(wide[band] + 1), cap) * alike[band]
                longest[1, row, band] = max(longest[1, row, band], wide[band])
