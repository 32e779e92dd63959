"""Where values repeat their neighbours, as in dead lines and dropouts. It is counted on the survey's pass."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from ctvcli.arrays import Counts, Floats, Indices, Mask, Values
from ctvcli.core.parallel import Workers
from ctvcli.core.robust import percentiles
from ctvcli.core.survey.scene import Scene, strip_windows

# Runs are followed up to this many values. A run or a region is no accident if its odds are under CHANCE.
LONGEST_RUN, CHANCE = 14, 1e-8
# A line with fewer pairs of values than this cannot be told from the scene, and has no percentage.
_LEAST_PAIRS, PERCENT_UNKNOWN = 15, 255
# The rate of repeats by chance is this quantile of so many lines' rates, which faults do not reach.
_QUIET, _RATED_LINES = 0.1, 1000


@dataclass(frozen=True)
class Repeats:
    """A byte for each line of each band, since a flight line may have very many."""

    down: Counts  # (columns, bands): the percentage of values that repeat the one above
    across: Counts  # (rows, bands): the same, of the one to the left
    longest: Counts  # (rows, bands): the most repeats on end that reach a row from above, or lie along it
    rate: Floats  # by band: the share of all pairs that are equal, along the axis where it is lower
    chance: Floats  # by band: that share in the lines that repeat little

    def of_bands(self, bands: Indices) -> "Repeats":
        if len(bands) == len(self.rate):
            return self
        return Repeats(*(getattr(self, each.name)[..., bands] for each in fields(self)))


class RepeatCounter:
    """Takes a scene's strips from top to bottom."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        rows, columns, bands = shape
        self._down = np.zeros((2, columns, bands), np.int32)  # equal pairs, and all pairs
        self._across, self._longest = np.zeros((2, rows, bands), np.uint8)
        self._totals, self._rates = np.zeros((2, bands), np.int64), list[Floats]()
        self._row, self._runs = 0, np.zeros((columns, bands), np.uint8)
        self._above: Floats = np.full((columns, bands), np.nan, np.float32)

    def add(self, strip: Values) -> None:
        rows, step = slice(self._row, self._row + len(strip)), len(self._across) // _RATED_LINES + 1
        across, longest = repeats_in(strip, self._above, self._runs, self._down, LONGEST_RUN - 1)
        self._across[rows], self._longest[rows] = _percents(across), longest.max(0)
        self._totals += across.sum(1)
        self._rates.append(_rates(across[:, -rows.start % step :: step]))
        self._row, self._above = rows.stop, strip[-1].copy()

    @property
    def found(self) -> Repeats:
        down = self._down
        by_line = _rates(down[:, :: down.shape[1] // _RATED_LINES + 1]), np.concatenate(self._rates)
        chance = np.fmin(*(percentiles(each, [_QUIET])[0] for each in by_line))
        rate = np.fmin(_rates(down.sum(1)), _rates(self._totals))
        return Repeats(
            _percents(down),
            self._across,
            self._longest,
            np.nan_to_num(rate),
            np.nan_to_num(chance).clip(1e-9, 0.99),
        )


def _rates(counts: Counts) -> Floats:
    return np.where(counts[1] > 0, counts[0] / np.maximum(counts[1], 1), np.nan).astype(np.float32)


def _percents(counts: Counts) -> Counts:
    return np.where(counts[1] < _LEAST_PAIRS, PERCENT_UNKNOWN, np.ceil(100 * _rates(counts))).astype(np.uint8)


def count_repeats(scene: Scene, workers: Workers) -> Repeats:
    counter = RepeatCounter(scene.shape)
    for strip in workers.stream(scene.read, strip_windows(scene)):
        counter.add(strip)
    return counter.found


def repeats_in(strip: Values, above: Floats, runs: Counts, down: Counts, most: int) -> tuple[Counts, Counts]:
    """Each (2, rows, bands): the equal pairs along each row, and all its pairs; and the longest runs from
    above, and along it. It adds to `down`, and brings `runs`, the repeats on end that reach the row `above`,
    down to its own last row."""
    tall = np.empty((most + len(strip), *strip.shape[1:]), bool)
    np.greater_equal(runs, np.arange(most, 0, -1, dtype=np.uint8)[:, None, None], out=tall[:most])
    np.equal(strip[0], above, out=tall[most])
    np.equal(strip[1:], strip[:-1], out=tall[most + 1 :])
    wide = (strip[:, 1:] == strip[:, :-1]).swapaxes(0, 1)
    across = np.stack([_count(wide), np.full(wide.shape[1:], len(wide), np.int32)])
    down[0] += _count(tall[most:])
    down[1] += len(strip)
    gaps = np.isnan(strip) if np.isnan(strip.min()) else np.zeros((1, 1, 1), bool)
    down[1] -= np.isnan(above) | gaps[0]
    if gaps.any():
        down[1] -= _count(gaps[1:] | gaps[:-1])
        across[1] -= _count((gaps[:, 1:] | gaps[:, :-1]).swapaxes(0, 1))
    longest, runs[...] = np.zeros(across.shape, np.uint8), 0
    for ends in _on_end(tall, len(strip), most):
        longest[0] += ends.any(1)
        runs += ends[-1]
    for ends in _on_end(wide, len(wide), most):
        longest[1] += ends.any(0)
    return across, longest


def _count(mask: Mask) -> Counts:
    """Along the first axis."""
    kind = np.uint16 if len(mask) < 2**16 else np.int32
    return np.add.reduce(mask.view(np.uint8), dtype=kind).astype(np.int32)


def _on_end(same: Mask, last: int, most: int) -> Iterator[Mask]:
    """Of the `last` places along the first axis, those that end 1, 2, 3... repeats on end, while any do."""
    ends = same[len(same) - last :].copy("K")
    for length in range(1, most + 1):
        if not ends.any():
            return
        yield ends
        ends = ends[max(0, len(ends) + length - len(same)) :]
        ends &= same[: len(same) - length][len(same) - length - len(ends) :]
