"""Twins for the passes that look at every value: repeats in the survey, and boxes in what was removed."""

import numpy as np

from ctvcli.arrays import Counts, Floats, Values
from ctvcli.core.kernels.compiling import (
    Bytes2,
    Bytes3,
    In1,
    In2,
    In3,
    Ints2,
    Ints3,
    Out2,
    Shorts1,
    Shorts2,
    Single,
    Whole,
    compiled,
)

__all__ = ["extremes", "in_levels", "largest", "repeats_in", "strongest_box"]

Box = tuple[slice, slice, slice]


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


def in_levels(values: Values, levels: int, most: int) -> Counts:
    result = np.empty(values.shape, np.int16)
    _in_levels(np.ascontiguousarray(values, np.float32).reshape(-1), levels, most, result.reshape(-1))
    return result


@compiled
def _in_levels(values: In1, levels: Single, most: Single, result: Shorts1) -> None:
    for n in range(len(values)):
        result[n] = np.int32(np.rint(min(max(values[n] * levels, -most), most)))


def largest(sums: Floats | Counts) -> Floats | Counts:
    result = np.zeros((1, sums.shape[1]), np.int16 if sums.dtype == np.int16 else np.float32)
    loop = _largest_short if sums.dtype == np.int16 else _largest_single
    loop(np.ascontiguousarray(sums, result.dtype), result)
    return result[0]


@compiled
def _largest_short(sums: Shorts2, result: Shorts2) -> None:
    for pixel in range(len(sums)):
        for band in range(sums.shape[1]):
            result[0, band] = max(result[0, band], max(sums[pixel, band], np.int16(-sums[pixel, band])))


@compiled
def _largest_single(sums: In2, result: Out2) -> None:
    for pixel in range(len(sums)):
        for band in range(sums.shape[1]):
            size = abs(sums[pixel, band])
            result[0, band] = size if size > result[0, band] else result[0, band]


def strongest_box(removed: Values, box: Box, around: Box) -> Box:
    ends = np.array([[part.start, part.stop] for part in (*box, *around)], np.int32)
    ends.clip(0, np.tile(removed.shape, 2)[:, None], out=ends, casting="unsafe")
    _strongest_box(np.ascontiguousarray(removed, np.float32), ends)
    down, across, bands = (slice(*part) for part in ends[:3].tolist())
    return down, across, bands


@compiled
def _strongest_box(removed: In3, ends: Ints2) -> None:
    """`ends` has the start and stop of the box on each axis, and then those of its surroundings."""
    sign = 0.0
    for axis in (-1, 2, 0, 1, 2, 0, 1):
        first = ends[3 + axis, 0] if axis >= 0 else 0
        if axis >= 0:
            ends[axis, 0], ends[axis, 1] = first, ends[3 + axis, 1]
        sums = np.zeros(ends[axis, 1] - first + 1)
        for y in range(ends[0, 0], ends[0, 1]):
            for x in range(ends[1, 0], ends[1, 1]):
                for band in range(ends[2, 0], ends[2, 1]):
                    sums[(y if axis == 0 else x if axis == 1 else band) - first + 1] += removed[y, x, band]
        for n in range(1, len(sums)):
            sums[n] += sums[n - 1]
        if axis < 0:
            sign = np.sign(sums[-1])
            continue
        best = -np.inf
        for start in range(len(sums)):
            for stop in range(start + 1, len(sums)):
                strength = sign * (sums[stop] - sums[start]) / np.sqrt(stop - start)
                if strength > best:
                    best = strength
                    ends[axis, 0], ends[axis, 1] = first + start, first + stop
