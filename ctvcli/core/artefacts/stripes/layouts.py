"""Which lines share a value. Places across the lines are bins: a line, or a phase of a slanted one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask

# Of the optics, in pixels: a Gaussian that passes 0.09 at Nyquist, which is soft, or 0.29 at half a pixel.
BLUR = 0.7
# MODIS has the longest period in use, of 40 detectors.
_LONGEST_PERIOD = 64
# A period or a block must come round this often to be told from the ground.
_LEAST_REPEATS = 4
# Standard deviations from which one is worth weighing.
_SUGGESTED = 2.5
# The log odds against blocks, since a few steps are what the ground makes most easily.
_AGAINST_BLOCKS = 12


@dataclass(frozen=True, eq=False)
class Layout:
    units: Floats  # (bins, units)
    steps: Floats  # (steps, units)
    spectrum: Floats  # (sines, units): the share of each unit's steps at each frequency

    @property
    def is_slanted(self) -> bool:
        return len(self.units) > len(self.steps) + 1

    @cached_property
    def squares(self) -> Floats:
        return self.steps**2

    @cached_property
    def _is_identity(self) -> bool:
        """Then no product is needed."""
        return not self.is_slanted and np.array_equal(self.units, np.eye(len(self.units)))

    def to_steps(self, values: Floats) -> Floats:
        return np.diff(values, axis=0) if self._is_identity else self.steps @ values

    def from_steps(self, pulls: Floats) -> Floats:
        """The adjoint of `to_steps`."""
        return (
            -np.diff(np.pad(pulls, ((1, 1), (0, 0))), axis=0) if self._is_identity else self.steps.T @ pulls
        )


class Layouts:
    def __init__(self, lines: int, phases: int) -> None:
        self.lines, self.phases, self.bins = lines, phases, lines * phases
        self.frequencies = np.pi * np.arange(1, self.bins) / self.bins
        self._made: dict[tuple[int, int], Layout] = {}

    @cached_property
    def _sines(self) -> Floats:
        places = np.arange(1, self.bins - self.phases + 1)
        return np.sin(np.outer(places, places) * (np.pi / (len(places) + 1))).astype(np.float32)

    def of(self, units: Floats | Mask) -> Layout:
        by_phase = units.astype(np.float32).reshape(self.lines, self.phases, -1).swapaxes(0, 1)
        steps = np.diff(by_phase, axis=1).reshape(self.bins - self.phases, -1)
        power = (self._sines @ steps) ** 2
        return Layout(units.astype(np.float32), steps, power / np.maximum(power.sum(0), 1e-20))

    @cached_property
    def cosines(self) -> Layout:
        """All that has a mean of 0. A prior on the frequencies makes it stripes, or ground."""
        return self.of(_cosines(self.bins))

    def response(self, kind: str) -> Floats:
        """(units, 1): the prior variance of each of the `cosines`."""
        per_pixel = self.frequencies * self.phases
        box = (np.sin(per_pixel / 2) / np.sin(self.frequencies / 2)) ** 2 / self.phases
        blur = np.exp(-((BLUR * per_pixel) ** 2))
        edges = blur / (per_pixel**2 + per_pixel[0] ** 2)
        return {
            "lines": box,
            "resampled lines": box**3,
            "soft lines": blur,
            "soft edges": edges,
            "trend": edges**2,
        }[kind][:, None].astype(np.float32) + 1e-12

    def _apart(self) -> Floats:
        return np.subtract.outer(np.arange(self.bins), np.arange(self.bins)) / self.phases

    @cached_property
    def single_lines(self) -> Layout:
        return self.of(np.abs(self._apart()) < 0.5)

    @cached_property
    def soft_lines(self) -> Layout:
        return self.of(np.exp(-0.5 * np.minimum(self._apart() / BLUR, 8).clip(-8) ** 2))

    @cached_property
    def soft_edges(self) -> Layout:
        # The logistic curve with the slope of the blurred edge.
        return self.of(0.5 + np.tanh(0.8 * (self._apart()[:, :-1] - 0.5 / self.phases) / BLUR) / 2)

    @cached_property
    def edges(self) -> Layout:
        return self.of(self._apart()[:, :-1] > 0)

    def repeating(self, pulls: Floats) -> Iterator[tuple[str, Layout, int, float]]:
        """The periods and blocks that standardised (steps, shapes) pulls suggest: each with its length, and
        the log of the number that it was picked from."""
        if self.phases > 1 or self.lines < 3 * _LEAST_REPEATS:
            return
        count, longest = len(pulls), min(_LONGEST_PERIOD, self.lines // _LEAST_REPEATS)
        transform = np.fft.rfft(pulls.T, 2 * (-(-count // 32) * 32))
        lagged = np.fft.irfft(np.sum(transform.real**2 + transform.imag**2, 0))[:count]
        lags, pairs = self._multiples
        scores = lags @ lagged / np.sqrt(pairs * pulls.shape[1]) / (np.mean(pulls**2) + 1e-30)
        if scores.max() > _SUGGESTED:
            period = int(scores.argmax()) + 2
            for length in range(period, min(3 * period, longest) + 1, period):
                yield "period", self._grouped(length, -1), length, math.log(longest)
        # Steps are larger on the comb of the blocks' edges. A few large ones alone may be the ground's.
        sizes = np.sqrt(np.sum(pulls**2, 1, float))
        sizes, (labels, widths, firsts) = np.minimum(sizes, np.sort(sizes)[-_LEAST_REPEATS]), self._combs
        sizes = (sizes - sizes.mean()) / (sizes.std() + 1e-12)
        scores = np.bincount(labels, np.tile(sizes, longest - 2)) / np.sqrt(np.bincount(labels))
        if scores.max() > _SUGGESTED:
            width, first = int(widths[scores.argmax()]), int(firsts[scores.argmax()])
            for own in (width // n for n in (1, 2, 3, 4) if width % n == 0 and width >= 3 * n):
                yield "blocks", self._grouped(own, first % own), own, math.log(len(widths)) + _AGAINST_BLOCKS

    def blocks_among(self, values: Floats) -> Iterator[tuple[str, Layout, int, float]]:
        """The blocks whose means vary most beyond what the (lines, shapes) values' own spread explains."""
        if self.phases > 1 or self.lines < 3 * _LEAST_REPEATS:
            return
        sums, best = np.cumsum(np.pad(values, ((1, 0), (0, 0))), 0, float), (0.0, 0, 0)
        products, total = sums @ sums.T, float(np.sum(values**2)) + 1e-30
        for width in range(3, min(_LONGEST_PERIOD, self.lines // _LEAST_REPEATS) + 1):
            ends = np.add.outer(np.arange(1, width + 1), np.arange(-width, self.lines + width, width)).clip(
                0, self.lines
            )
            low, high = ends[:, :-1], ends[:, 1:]
            between = np.sum(
                (products[low, low] + products[high, high] - 2 * products[low, high])
                / np.maximum(high - low, 1),
                1,
            )
            share, blocks = float(between.max() / total), self.lines / width
            if 1 / width < share < 1:  # by the likelihood ratio of the analysis of variance
                ratio = -blocks * math.log(share * width) - (self.lines - blocks) * math.log(
                    (1 - share) / (1 - 1 / width)
                )
                best = max(best, (ratio * values.shape[1] / 2, width, int(between.argmax())))
        if best[0] > (naming := math.log(len(self._combs[1]))):
            yield "blocks", self._grouped(best[1], best[2]), best[1], naming + _AGAINST_BLOCKS

    @cached_property
    def _multiples(self) -> tuple[Floats, Floats]:
        """For each period, the lags that are multiples of it, and how many pairs of steps have those."""
        lags, periods = (
            np.arange(self.lines - 1),
            np.arange(2, min(_LONGEST_PERIOD, self.lines // _LEAST_REPEATS) + 1),
        )
        chosen = 1.0 * ((lags % periods[:, None] == 0) & (lags > 0))
        return chosen, chosen @ (len(lags) - lags)

    @cached_property
    def _combs(self) -> tuple[Indices, Indices, Indices]:
        """The comb of each step, for each width in turn; and each comb's width and first step."""
        widths = np.arange(3, min(_LONGEST_PERIOD, self.lines // _LEAST_REPEATS) + 1)
        labels = np.arange(self.lines - 1) % widths[:, None] + (np.cumsum(widths) - widths)[:, None]
        return labels.ravel(), np.repeat(widths, widths), np.concatenate([np.arange(n) for n in widths])

    def _grouped(self, length: int, first: int) -> Layout:
        """Lines of one period; or blocks, of which one ends with line `first`."""
        if (length, first) not in self._made:
            lines = np.arange(self.lines)
            labels: Indices = lines % length if first < 0 else (lines - first - 1 + length) // length
            units = (_waves(length) if first < 0 else _cosines(int(labels.max()) + 1))[labels]
            self._made[length, first] = self.of(units - units.mean(0))
        return self._made[length, first]


def _cosines(count: int) -> Floats:
    return (
        np.cos(np.outer(np.arange(count) + 0.5, np.arange(1, count)) * (np.pi / count)) * (2 / count) ** 0.5
    )


def _waves(count: int) -> Floats:
    """Hartley's basis, less the constant."""
    angles = np.outer(np.arange(count), np.arange(1, count)) * (2 * np.pi / count)
    return (np.cos(angles) + np.sin(angles)) / count**0.5
