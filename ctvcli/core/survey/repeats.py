"""Where values repeat their neighbours, as in dead lines and dropouts. It is counted on the survey's pass."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Counts, Floats, Indices, Mask, Values
from ctvcli.core.kernels import kernel
from ctvcli.core.parallel import Workers
from ctvcli.core.survey.scene import Scene, strip_windows

# Runs are followed up to this many values.
LONGEST_RUN = 14


@dataclass(frozen=True)
class Repeats:
    down: Counts  # (2, columns, bands): the values that repeat the one above, and those that could have
    across: Counts  # (2, rows, bands): the same, of the one to the left
    longest: Counts  # (2, rows, bands): the most repeats on end that reach a row from above, and along it

    def of_bands(self, bands: Indices) -> "Repeats":
        return Repeats(self.down[..., bands], self.across[..., bands], self.longest[..., bands])


class RepeatCounter:
    """Takes a scene's strips from top to bottom."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        rows, columns, bands = shape
        self.found = Repeats(
            np.zeros((2, columns, bands), np.int32),
            np.zeros((2, rows, bands), np.int32),
            np.zeros((2, rows, bands), np.uint8),
        )
        self._row, self._runs = 0, np.zeros((columns, bands), np.uint8)
        self._above: Floats = np.full((columns, bands), np.nan, np.float32)

    def add(self, strip: Values) -> None:
        found, rows = self.found, slice(self._row, self._row + len(strip))
        found.across[:, rows], found.longest[:, rows] = repeats_in(
            strip, self._above, self._runs, found.down, LONGEST_RUN - 1
        )
        self._row, self._above = rows.stop, strip[-1].copy()


def count_repeats(scene: Scene, workers: Workers) -> Repeats:
    counter = RepeatCounter(scene.shape)
    for strip in workers.stream(scene.read, strip_windows(scene)):
        counter.add(strip)
    return counter.found


@kernel
def repeats_in(strip: Values, above: Floats, runs: Counts, down: Counts, most: int) -> tuple[Counts, Counts]:
    """The strip's part of `Repeats.across` and `Repeats.longest`. It adds to `down`, and brings `runs`, the
    repeats on end that reach the row `above`, down to its own last row."""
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
