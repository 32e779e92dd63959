"""Faulty detector elements among sound ones: each shifts one line in one band."""

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.core.artefacts.stripes.system import System
from ctvcli.core.robust import robust_deviation

# Standard errors. A sound element that passes is moved by only that much of a line's mean.
_SIGNIFICANT = 3.7
# A band's elements are mostly sound if their spread is under this many times the noise's.
_MOSTLY_SOUND = 1.7
# A line with more than this share of its bands faulty is wrong as a whole, or is ground.
_MOST_FAULTY = 0.25
# Unless this share of the lines have a sure fault, only those of this many times the noise count.
_LEAST_LINES, _PLAIN = 0.1, 1.5
# Faults have this much of their energy apart from the bands beside them, and this much in both halves of the
# line.
_LONE, _STEADY = 0.6, 0.8
# The ground outside the axes is the median of this many lines.
_AROUND = 9
_ROUNDS = 24


def faulty_elements(system: System, edges: Mask) -> Floats | None:
    """(lines, bands) offsets, by iterative thresholding of what the lines show outside the ground's axes."""
    sums, axes = system.sums, system.axes
    (bands, rank), counts = axes.shape, sums.moments[..., :1, 0]
    usable = (counts[..., 0].min(0) >= 4) & ~(np.pad(edges, (1, 0)) & np.pad(edges, (0, 1)))
    if bands < 2 * rank + 4 or usable.sum() < 2 * _AROUND:
        return None
    halves, errors = sums.lines[:, usable, 0] / counts[:, usable], counts[:, usable].sum(0) ** -0.5
    means, outside = sums.lines[:, usable, 0].sum(0) * errors**2, np.maximum(1 - np.vecdot(axes, axes), 0.1)

    def rest(values: Floats) -> Floats:
        return values - values @ axes @ axes.T

    def around(values: Floats) -> Floats:
        padded = np.pad(values, ((_AROUND // 2,) * 2, (0, 0)), "reflect")
        return np.median(np.lib.stride_tricks.sliding_window_view(padded, _AROUND, axis=0), 2)

    offsets, errors = np.zeros_like(means), errors / np.sqrt(outside)
    for number in range(_ROUNDS):
        left = rest(means - offsets)
        if number % 6 == 0:
            ground = around(left)
        trial = offsets + (left - ground) / outside * (1 if number % 2 else 0.7)
        spread = np.maximum(robust_deviation(trial / errors), 1)
        sizes = np.abs(trial) / errors / spread
        # The largest first, since through the axes each leaks into the other bands.
        least = np.maximum(_SIGNIFICANT, sizes.max(1, keepdims=True) * 0.6 ** (number + 1))
        offsets = trial * (sizes > least)
    faulty = offsets != 0
    if np.median(spread) > _MOSTLY_SOUND:
        return None
    faulty &= (spread < _MOSTLY_SOUND) & (faulty.mean(1, keepdims=True) < _MOST_FAULTY)
    if (faulty & (sizes > 2 * _SIGNIFICANT)).any(1).mean() < _LEAST_LINES:
        faulty &= np.abs(offsets) > _PLAIN
    offsets *= faulty
    apart, energy = rest(halves[0] - halves[1]) / 2 / outside * faulty, np.sum(offsets**2)
    if (
        np.sum(offsets[:, 1:] * offsets[:, :-1]) > (1 - _LONE) * energy
        or np.sum(apart**2) >= (1 - _STEADY) * energy
    ):
        return None
    result = np.zeros((len(usable), bands))
    result[usable] = offsets
    return result
