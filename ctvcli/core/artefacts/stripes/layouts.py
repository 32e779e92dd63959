"""Which lines share a value. Places across the lines are bins: a line, or a phase of a slanted one."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask

# Of the optics, in pixels: a Gaussian that passes 0.09 at Nyquist, which is soft, or 0.29 at half a pixel.
_BLUR = 0.7
# A trend is blurred this many times more.
_TREND = 6
# MODIS has the longest period in use, of 40 detectors. One must come round this often to be told from ground.
_LONGEST_PERIOD, _LEAST_REPEATS = 64, 4
# The log odds against any one part: some hundred are tried, in each of several directions and rounds.
COST = 12
# Standard deviations from which a period or blocks are worth weighing; and a sine's power over its surround.
_SUGGESTED, _PEAK = 2.5, 4
# The prior variance of a sine's second harmonic, and of the error of its frequency, over its own.
_IMPURE = 0.003


class Form(Enum):
    LINES = auto()  # each has a value of its own
    RESAMPLED_LINES = auto()
    SOME_LINES = auto()
    SOME_ELEMENTS = auto()  # of a line, in one band
    PERIOD = auto()  # of a whole number of lines, each with its own value
    SINE = auto()  # whose period need not be whole
    BLOCKS = auto()
    # The ground's, through the optics' blur.
    SOFT_LINES = auto()
    SOFT_EDGES = auto()
    SOME_SOFT_LINES = auto()
    SOME_SOFT_EDGES = auto()
    TREND = auto()
    SOME_EDGES = auto()  # as sharp as that of an object in focus


@dataclass(frozen=True, eq=False)
class Basis:
    units: Floats  # (bins, units)
    steps: Floats  # (steps, units)
    spectrum: Floats  # (sines, units): the share of each unit's steps at each frequency

    @cached_property
    def squares(self) -> Floats:
        return self.steps**2


@dataclass(frozen=True, eq=False)
class Layout:
    form: Form
    basis: Basis
    prior: Floats | None  # (units, 1): their relative variances; none if a few are picked
    length: float = 0  # of a period or a block
    cost: float = 0  # the log odds against that length


class Layouts:
    def __init__(self, lines: int, phases: int) -> None:
        self.lines, self.phases, self.bins = lines, phases, lines * phases
        self._longest = min(_LONGEST_PERIOD, lines // _LEAST_REPEATS)
        self._made: dict[tuple[int, int], Basis] = {}

    @cached_property
    def _sines(self) -> Floats:
        places = np.arange(1, self.bins - self.phases + 1, dtype=np.float32)
        return np.sin(np.outer(places, places) * np.float32(np.pi / (len(places) + 1)))

    def _basis(self, units: Floats | Mask) -> Basis:
        by_phase = units.astype(np.float32).reshape(self.lines, self.phases, -1).swapaxes(0, 1)
        steps = np.diff(by_phase, axis=1).reshape(self.bins - self.phases, -1)
        power = (self._sines @ steps) ** 2
        return Basis(units.astype(np.float32), steps, power / np.maximum(power.sum(0), 1e-20))

    @cached_property
    def fixed(self) -> dict[Form, Layout]:
        """Those with no length. The dense ones are cosines, with a prior on their frequencies."""
        frequency = np.pi * np.arange(1, self.bins, dtype=np.float32)[:, None] / self.lines
        box = (np.sin(frequency / 2) / np.sin(frequency / 2 / self.phases)) ** 2 / self.phases
        blur = np.exp(-((_BLUR * frequency) ** 2))
        edges = blur / (frequency**2 + frequency[0] ** 2)
        cosines = self._basis(_cosines(self.bins))
        priors = {Form.LINES: box, Form.RESAMPLED_LINES: box**3, Form.SOFT_LINES: blur}
        priors |= {Form.SOFT_EDGES: edges, Form.TREND: edges**2 * blur ** (_TREND**2)}
        apart = np.subtract.outer(*[np.arange(self.bins, dtype=np.float32) / self.phases] * 2)
        single = self._basis(np.abs(apart) < 0.5)
        sparse = {
            Form.SOME_LINES: single,
            Form.SOME_ELEMENTS: single,
            Form.SOME_SOFT_LINES: self._basis(np.exp(-0.5 * (apart / _BLUR).clip(-6, 6) ** 2).round(6)),
            Form.SOME_EDGES: self._basis(np.sign(apart[:, :-1] - 0.5 / self.phases) / 2),
            # The logistic curve with the slope of the blurred edge.
            Form.SOME_SOFT_EDGES: self._basis(np.tanh(0.8 * (apart[:, :-1] - 0.5 / self.phases) / _BLUR) / 2),
        }
        layouts = {form: Layout(form, cosines, prior + 1e-12) for form, prior in priors.items()}
        return layouts | {form: Layout(form, basis, None) for form, basis in sparse.items()}

    def repeating(self, steps: Floats, dispersion: Callable[[Floats], Floats]) -> Iterator[Layout]:
        """Those that standardised (steps, shapes) suggest. Crop rows repeat too, but not alike all along the
        lines: `dispersion` gives the variance of the errors at some frequencies, over the model's."""
        if self.phases > 1 or self._longest < 3:
            return
        size, even = 4 * 32 * math.ceil(len(steps) / 32), np.ones((1, 1), np.float32)
        transform = np.fft.rfft(np.ascontiguousarray(steps.T), size // 2)
        products = np.fft.irfft(np.sum(transform.real**2 + transform.imag**2, 0, float))[: len(steps)]
        # The periodogram, on a grid twice as fine, is the transform of these sums at each lag.
        power = np.maximum(2 * np.fft.rfft(products, size).real - products[0], 1e-6 * products[0]) + 1e-30
        frequencies = np.fft.rfftfreq(size)
        costs = COST * (dispersion(frequencies) - 1)
        lags, pairs = self._multiples
        scores = lags @ products / np.sqrt(pairs * steps.shape[1])
        if scores.max() > _SUGGESTED:
            period = int(scores.argmax()) + 2
            for length in range(period, min(3 * period, self._longest) + 1, period):
                harmonics = np.arange(1, length // 2 + 1) * size // length
                cost = math.log(self._longest) + float(np.average(costs[harmonics], weights=power[harmonics]))
                yield Layout(Form.PERIOD, self._grouped(length, -1), even, length, cost)
        logs = np.log(power)
        peaks = logs - np.convolve(np.pad(logs, 24, "reflect"), np.full(49, 1 / 49), "valid")
        peaks = np.where(frequencies * self._longest > 1, peaks - np.log1p(costs / COST), 0)[:-4]
        if peaks[top := int(peaks.argmax())] > math.log(_PEAK):
            below, at, above = logs[top - 1 : top + 2]
            shift = np.clip((above - below) / (2 * max(2 * at - below - above, 1e-6)), -1, 1)
            yield self._sine(float(size / (top + shift)), math.log(2 * self.lines) + float(costs[top]))
        # Steps are larger on the comb of the blocks' edges. A few large ones alone may be the ground's.
        sizes = np.sqrt(np.sum(steps**2, 1, float))
        sizes, (labels, widths, firsts) = np.minimum(sizes, np.sort(sizes)[-_LEAST_REPEATS]), self._combs
        sizes = (sizes - sizes.mean()) / (sizes.std() + 1e-12)
        scores = np.bincount(labels, np.tile(sizes, self._longest - 2)) / np.sqrt(np.bincount(labels))
        if scores.max() > _SUGGESTED:
            width, first = int(widths[scores.argmax()]), int(firsts[scores.argmax()])
            for own in (width // n for n in (1, 2, 3, 4) if width % n == 0 and width >= 3 * n):
                # A few steps are what the ground makes most easily.
                basis = self._grouped(own, first % own)
                yield Layout(
                    Form.BLOCKS, basis, even, own, math.log(len(widths)) + COST * (1 + 12 * own / self.lines)
                )

    def _sine(self, period: float, cost: float) -> Layout:
        phase = 2 * np.pi / period * np.arange(self.lines)
        waves = np.column_stack([np.cos(phase), np.sin(phase), np.cos(2 * phase), np.sin(2 * phase)])
        units = np.hstack([waves, waves[:, :2] * np.linspace(-1, 1, self.lines)[:, None]])
        prior = np.array([1, 1, *[_IMPURE] * 4], np.float32)[:, None]
        return Layout(Form.SINE, self._basis(units), prior, period, cost)

    @cached_property
    def _multiples(self) -> tuple[Floats, Floats]:
        """For each period, the lags that are multiples of it, and how many pairs of steps have those."""
        lags, periods = np.arange(self.lines - 1), np.arange(2, self._longest + 1)
        chosen = 1.0 * ((lags % periods[:, None] == 0) & (lags > 0))
        return chosen, chosen @ (len(lags) - lags)

    @cached_property
    def _combs(self) -> tuple[Indices, Indices, Indices]:
        """The comb of each step, for each width in turn; and each comb's width and first step."""
        widths = np.arange(3, self._longest + 1)
        labels = np.arange(self.lines - 1) % widths[:, None] + (np.cumsum(widths) - widths)[:, None]
        return labels.ravel(), np.repeat(widths, widths), np.concatenate([np.arange(n) for n in widths])

    def _grouped(self, length: int, first: int) -> Basis:
        """Lines of one period; or blocks, of which one ends with line `first`."""
        if (length, first) not in self._made:
            lines = np.arange(self.lines)
            labels: Indices = lines % length if first < 0 else (lines - first - 1 + length) // length
            units = (_hartley(length) if first < 0 else _cosines(int(labels.max()) + 1))[labels]
            self._made[length, first] = self._basis(units - units.mean(0))
        return self._made[length, first]


def _cosines(count: int) -> Floats:
    angles = np.outer(np.arange(count) + 0.5, np.arange(1, count) * (np.pi / count)).astype(np.float32)
    return np.cos(angles) * np.float32((2 / count) ** 0.5)


def _hartley(count: int) -> Floats:
    """Less the constant."""
    angles = np.outer(np.arange(count), np.arange(1, count)) * (2 * np.pi / count)
    return (np.cos(angles) + np.sin(angles)) / count**0.5
