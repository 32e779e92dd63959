"""The mean of each line of a striped band, before and after."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.pipeline.tiling import Solved

# More lines than this could not be told apart in a plot, so only those in the middle are shown.
_MOST_LINES = 400


@dataclass(frozen=True)
class Profile:
    words: str
    angle: float
    band: int
    lines: Floats
    before: Floats
    after: Floats


def profiles(solved: Solved) -> list[Profile]:
    """One for each direction, in the band whose stripes are strongest beside its range."""
    scene = solved.sensor.bands
    measured, result = np.flatnonzero(scene.independent), []
    for found in (pattern.found for pattern in solved.sensor.patterns):
        if found.kind == "stripes" and found.angle is not None and not found.doubtful:
            band = int(measured[np.argmax(found.size / scene.span[measured])])
            result.append(Profile(found.words, found.angle, band, *_line_means(solved, band, found.angle)))
    return result


def _line_means(solved: Solved, band: int, angle: float) -> tuple[Floats, Floats, Floats]:
    cube = solved.noisy.cube
    down, across = (1, 0) if angle == 0 else (np.cos(np.radians(angle)), np.sin(np.radians(angle)))
    first, size = min(0, round(down * cube.rows)), cube.rows + cube.columns + 2
    sums = np.zeros((3, size))
    for window, noisy in solved.noisy.strips():
        before, after = noisy[..., band], solved.clean.read(window)[..., band]
        rows, columns = np.nonzero(~np.isnan(before + after))
        lines = np.rint(down * (rows + window.row) + across * columns).astype(int) - first
        for total, values in zip(sums, (None, before[rows, columns], after[rows, columns]), strict=True):
            total += np.bincount(lines, values, size)
    lines = np.flatnonzero(sums[0] > sums[0].max() / 4)
    lines = lines[max(0, (len(lines) - _MOST_LINES) // 2) :][:_MOST_LINES]
    return (lines + first).astype(float), sums[1, lines] / sums[0, lines], sums[2, lines] / sums[0, lines]
