"""Twins for the passes that look at every value: repeats in the survey, and boxes in what was removed."""

from typing import Any

import numpy as np

from ctvcli.arrays import Counts, Floats, Indices, Values
from ctvcli.core.kernels.compiling import (
    Bytes2,
    Bytes3,
    In1,
    In2,
    In3,
    Ints2,
    Ints3,
    Out2,
    Short,
    Shorts1,
    Shorts3,
    Single,
    Whole,
    compiled,
)

__all__ = ["beyond_limits", "extremes", "in_levels", "repeats_in", "strongest_box", "thin_sums"]

Box = tuple[slice, slice, slice]

# Spectra that are turned into float32 at a time.
_PIXELS = 4096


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


def thin_sums(levels: Counts, limits: list[int]) -> Floats:
    rows, columns, bands = levels.shape
    sums = np.zeros((2, -(-rows // 4), -(-columns // 4), bands), np.int16)
    _thin_sums(np.ascontiguousarray(levels, np.int16), limits[0], limits[-1], sums[0], sums[1])
    return sums[: len(limits)].astype(np.float32)


@compiled
def _thin_sums(levels: Shorts3, first: Short, second: Short, narrow: Shorts3, wide: Shorts3) -> None:
    rows, columns, bands = levels.shape
    fours = np.empty(bands, np.int16)
    for row in range(rows):
        for column in range(columns):
            own, y, x = levels[row, column], row // 4, column // 4
            for n in range(bands - 3):
                total: Any = np.int16(own[n] + own[n + 1] + own[n + 2] + own[n + 3])
                fours[n] = total
                narrow[y, x, n] += total - min(max(total, np.int16(-first)), first)
            for n in range(bands - 7):
                total = np.int16(fours[n] + fours[n + 4])
                wide[y, x, n] += total - min(max(total, np.int16(-second)), second)


def beyond_limits(spectra: Floats | Counts, limits: Floats) -> Indices:
    pixels, bands = spectra.shape
    # Sums that run off the spectrum, and widths that are not asked for, pass no limit.
    every = np.full((4, bands), np.inf, np.float32)
    for number, own in enumerate(limits):
        every[number, : bands - 2 ** (number + 1) + 1] = own[: bands - 2 ** (number + 1) + 1]
    found = np.zeros(pixels, np.int16)
    for start in range(0, pixels, _PIXELS):
        part = slice(start, start + _PIXELS)
        _beyond_limits(np.ascontiguousarray(spectra[part], np.float32), every, found[part])
    return np.flatnonzero(found)


@compiled
def _beyond_limits(spectra: In2, limits: In2, found: Shorts1) -> None:
    bands = spectra.shape[1]
    fours = np.zeros(bands + 12, np.float32)
    for pixel in range(len(spectra)):
        own, beyond = spectra[pixel], False
        for n in range(bands - 3):
            pair = own[n] + own[n + 1]
            fours[n] = pair + (own[n + 2] + own[n + 3])
            beyond |= (abs(pair) > limits[0, n]) | (abs(fours[n]) > limits[1, n])
        for n in range(max(0, bands - 3), bands - 1):
            beyond |= abs(own[n] + own[n + 1]) > limits[0, n]
        for n in range(bands - 7):
            eight = fours[n] + fours[n + 4]
            beyond |= (abs(eight) > limits[2, n]) | (abs(eight + fours[n + 8] + fours[n + 12]) > limits[3, n])
        found[pixel] = beyond


def strongest_box(removed: Values, box: Box, around: Box) -> Box:
    ends = np.array(
        [part.indices(size)[:2] for part, size in zip(box + around, 2 * removed.shape, strict=True)], np.int32
    )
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
