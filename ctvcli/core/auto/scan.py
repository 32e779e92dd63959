"""The scan statistic: finds the windows of pixels and bands that hold more than noise. All is in its units.

Sums over boxes are scaled to unit variance, so the squares of the n that tile a window add up to χ² with n
degrees of freedom. One box finds a compact or a straight feature, a box for each pixel a winding one, and a
box for each band a ragged spectrum.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import product
from operator import iadd

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.noise import Noise, chi_squared_beyond
from ctvcli.core.parallel import Workers, spans
from ctvcli.core.robust import quantile

# The chance for each value that noise passes in a window of any one shape. There are up to 38 shapes, which
# overlap, so noise is given back at about two places in a million values.
FALSE_ALARMS = 2e-7
# Boxes overlap by half or more and come in these sizes, so that one holds most of any compact feature.
_SIDES, _WIDTHS = (1, 2, 4, 8, 16), (1, 2, 4, 8, 16)
# Thin features are sought in squares of this side and boxes of these widths; ragged ones in squares of this
# side.
_SQUARE, _THIN_WIDTHS = 4, (1, 8)
# Straight lines through such a square: along a row, along a column, and on either slant.
_LINES = tuple(
    tuple(((0, n), (n, 0), (n, n), (n, _SQUARE - 1 - n))[way] for n in range(_SQUARE)) for way in range(4)
)
# Real noise has longer tails than the normal law. They are measured where this share of the values lies
# beyond.
_TAIL, _SAMPLE_VALUES, _SAMPLED_WINDOWS = 0.001, 2**19, 25_000
_BLOCK_VALUES = 700_000

Box = tuple[slice, slice, slice]


@dataclass(frozen=True)
class Shape:
    """Of a window: `pixels` a side and `bands` deep, tiled by boxes of `side` and `width`."""

    side: int
    width: int
    pixels: int
    bands: int
    line: tuple[
        tuple[int, int], ...
    ] = ()  # the pixels of a box that is a line; it has as many as a square of `side`

    @property
    def degrees(self) -> tuple[int, int]:
        """The boxes along a side, and along the bands."""
        return 1 if self.line else self.pixels // self.side, self.bands // self.width

    @property
    def is_one_box(self) -> bool:
        return self.degrees == (1, 1)

    def outline(self, values: Values) -> Floats:
        """The weight of each pixel of such a window, as a first guess."""
        if not self.line:
            return values.sum(2) if self.side < self.pixels else np.ones(values.shape[:2], np.float32)
        weights = np.zeros(values.shape[:2], np.float32)
        weights[*zip(*self.line, strict=True)] = 1
        return weights

    def energy(self, values: Values) -> float:
        values = values * self.outline(values)[..., None] if self.line else values
        values = values.sum((0, 1)) if self.side > 1 else values
        values = values.sum(-1) if self.width > 1 else values
        return float(np.vdot(values, values))


@dataclass(frozen=True)
class Candidate:
    shape: Shape
    box: Box
    limit: float  # of its energy
    strength: float  # about how many standard deviations it is past that


def candidates(removed: Values, valid: Mask, noise: Noise, workers: Workers) -> list[Candidate]:
    """The strongest first."""
    widths = [width for width in _WIDTHS if width <= removed.shape[2]]
    limits = _limits(removed, valid, noise, widths, workers)

    def scan(block: tuple[slice, ...]) -> list[Candidate]:
        (rows, columns), found = block, []
        for shape, step, values in _maps(removed[_with_margin(rows), _with_margin(columns)], widths):
            limit, power = limits[shape], 1 + shape.is_one_box
            bound = limit ** (1 / power)
            if values.max() <= bound and (not shape.is_one_box or values.min() >= -bound):
                continue
            unit = math.sqrt(limit * shape.width * noise.variance_of_sum(shape.side, removed.shape))
            for place in np.flatnonzero(np.abs(values) > bound).tolist():
                pixel, band = divmod(place, values.shape[2])
                row, column = (
                    rows.start + pixel // values.shape[1] * step,
                    columns.start + pixel % values.shape[1] * step,
                )
                if row < rows.stop and column < columns.stop and band + shape.bands <= removed.shape[2]:
                    box = (
                        slice(row, row + shape.pixels),
                        slice(column, column + shape.pixels),
                        slice(band, band + shape.bands),
                    )
                    found.append(
                        Candidate(shape, box, limit, (float(values.flat[place]) ** power - limit) / unit)
                    )
        return found

    parts = workers.each(scan, product(*(_cuts(length, removed.shape[2]) for length in removed.shape[:2])))
    return sorted((each for part in parts for each in part), key=lambda each: -each.strength)


def _with_margin(span: slice) -> slice:
    return slice(span.start, span.stop + _SIDES[-1] // 2)


def _cuts(length: int, bands: int) -> list[slice]:
    """Some sixty passes are made over a block, which should stay in the cache. A remainder that is narrower
    than a window goes with the last."""
    side = _SIDES[-1] * max(2, round(math.sqrt(_BLOCK_VALUES / bands) / _SIDES[-1]))
    return [
        slice(start, start + side if start + side + _SIDES[-1] <= length else length)
        for start in range(0, max(1, length - _SIDES[-1] + 1), side)
    ]


def _maps(removed: Values, widths: list[int]) -> Iterator[tuple[Shape, int, Floats]]:
    """For each shape, the pixels from one window to the next, and their energies. For one box it is the sum
    itself, which spares squaring."""
    sums, step, bands = removed, 1, removed.shape[2]
    for side in _SIDES:
        if side > 2:
            sums, step = sums[::2, ::2], 2 * step
        deep = sums = np.ascontiguousarray(_in_fours(sums, 1) if side > 1 else sums)
        for width in widths:
            deep = _with_bands_ahead(deep, width // 2)
            yield Shape(side, width, side, width), step, deep
            if side == 1 and width in _THIN_WIDTHS:
                yield Shape(1, width, _SQUARE, width), 2, _in_fours(_in_fours(deep**2, 2), 1)
            if side == 1 and width == min(_SQUARE, widths[-1]) and min(deep.shape[:2]) >= _SQUARE:
                # A target of 3 x 3 pixels fits the squares of 2 and of 4 equally badly.
                yield Shape(3, width, 3, width), 1, _in_nines(deep)
                for line in _LINES:
                    first, *others = (
                        deep[y : len(deep) - _SQUARE + 1 + y, x : deep.shape[1] - _SQUARE + 1 + x]
                        for y, x in line
                    )
                    yield (
                        Shape(2, width, _SQUARE, width, line),
                        1,
                        reduce(iadd, others[1:], first + others[0]),
                    )
        if bands > 1:
            yield Shape(side, 1, side, bands), step, np.vecdot(sums, sums)[..., None]
        if side == _SQUARE and bands > widths[-1] > 1:
            energy = sums**2
            for width in widths:
                energy = _with_bands_ahead(energy, width // 2)
            yield Shape(side, 1, side, widths[-1]), step, energy


def _in_fours(values: Floats, step: int) -> Floats:
    """Sums over squares of 2 x 2, or over pairs in a single line."""
    for _ in range(2):
        values = (values[1::step] + values[:-1:step] if len(values) > 1 else values).swapaxes(0, 1)
    return values


def _in_nines(values: Floats) -> Floats:
    """Sums over squares of 3 x 3."""
    for _ in range(2):
        values = (values[:-2] + values[1:-1] + values[2:]).swapaxes(0, 1)
    return values


def _with_bands_ahead(values: Floats, apart: int) -> Floats:
    """The sums run on from one pixel's bands into the next's, which is quicker than stopping them."""
    if not apart:
        return values
    flat, sums = values.reshape(-1), np.empty(values.size, np.float32)
    np.add(flat[apart:], flat[:-apart], out=sums[:-apart])
    sums[-apart:] = 0
    return sums.reshape(values.shape)


def _limits(
    removed: Values, valid: Mask, noise: Noise, widths: list[int], workers: Workers
) -> dict[Shape, float]:
    """The quantile of χ², raised as far as a sample shows longer tails: Efron's empirical null. The sample's
    median and tail are continued on the scale of the cube root, on which χ² is nearly normal."""
    height = max(2 * _SIDES[-1], _SAMPLE_VALUES // removed[0].size)
    rows, limits = max(spans(len(removed), height), key=lambda part: int(valid[part].sum())), {}
    pieces = _cuts(removed.shape[1], removed.shape[2])

    def sampled(columns: slice) -> dict[tuple[Shape, int], Floats]:
        count = _SAMPLED_WINDOWS // len(pieces) + 1
        return {
            (shape, step): values.reshape(-1)[:: values.size // count // 2 * 2 + 1] ** (1 + shape.is_one_box)
            for shape, step, values in _maps(removed[rows, _with_margin(columns)], widths)
        }

    samples = workers.each(sampled, pieces)
    for shape, step in samples[0]:
        across = (min(shape.degrees[0], size) for size in removed.shape[:2])
        degrees, tail = (
            math.prod(across) * shape.degrees[1],
            min(_TAIL * shape.pixels**2 * shape.bands, 0.16),
        )
        # Each shape gets the same rate for each value, but a pixel's whole noise is too much to give back so
        # often.
        chance = min(
            FALSE_ALARMS
            * step**2
            * (shape.bands if shape.side > 2 and shape.degrees[1] == removed.shape[2] else 1),
            0.01,
        )
        variance = shape.width * noise.variance_of_sum(shape.side, removed.shape)
        usual, far, limit = np.cbrt(variance * chi_squared_beyond(degrees, [0.5, tail, chance]))
        sample = np.concatenate([each[shape, step] for each in samples])
        if np.count_nonzero(sample) * tail > 3:
            middle, end = np.cbrt(quantile(sample[sample > 0], np.array([0.5, 1 - tail])))
            # Sums over many pixels are normal whatever the noise, so an excess there is mostly signal.
            limit *= max(1, (middle + (end - middle) * (limit - usual) / (far - usual)) / limit) ** (
                1 / (1 + (shape.side / 8) ** 4)
            )
        limits[shape] = float(limit**3)
    return limits
