"""Which lines share a detector.

A layout is a sparse (lines, detectors) matrix. The fewer its detectors, the better each is known.
"""

from itertools import pairwise, product
from typing import Any

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask
from ctvcli.core.artefacts.stripes.steps import Steps

# Scanners have up to this many detectors, and a period must come round this often to be seen.
_LONGEST_PERIOD, _LEAST_REPEATS = 64, 3
# The log-likelihood that a period must gain beyond the cost of its unknowns.
_PERIOD_EVIDENCE = 20
# Lone faulty lines come up to this many together.
_WIDEST_LONE = 4
# Their steps add up to under this share of the energy of one.
_UNDONE = 0.35
# One or two steps are as likely the edges of a field, and with this share of them every line is on its own.
_LEAST_BLOCKS, _MOST_BLOCKS = 3, 0.4
# Neighbouring thirds of a pixel mostly lie on one line of the sensor.
_SLANTED_TAPS = (0.15, 0.55, 1, 0.55, 0.15)


def periodic(steps: Steps) -> Indices | None:
    places = np.flatnonzero(steps.known & ~steps.edges)
    values = np.hstack([steps.ground, steps.rest])[places]
    if len(places) < 4 * _LEAST_REPEATS:
        return None
    values = values - values.mean(0)
    values = values @ np.linalg.eigh(values.T @ values)[1][:, -min(8, len(places) // 8) :]
    total, best, most = np.sum(values**2, 0) + 1e-20, None, float(_PERIOD_EVIDENCE)
    for period in range(2, min(_LONGEST_PERIOD, (places[-1] - places[0] + 2) // _LEAST_REPEATS) + 1):
        members = (places % period == np.arange(period)[:, None]).astype(float)
        explained = np.sum((members @ values) ** 2 / np.maximum(members.sum(1), 1)[:, None], 0) / total
        gains = np.maximum(
            -(len(places) - period) / 2 * np.log(np.maximum(1 - explained, 1e-6)) - (period - 1), 0
        )
        if gains.sum() > most and _holds_throughout(members, values):
            best, most = period, float(gains.sum())
    return None if best is None else np.arange(len(steps.known) + 1) % best


def _holds_throughout(members: Floats, values: Floats) -> bool:
    """Each third of the lines repeats what the other two show. Crop rows stop at the edge of their field."""
    for third in np.array_split(np.arange(len(values)), 3):
        others = np.delete(members, third, 1)
        expected = members[:, third].T @ (
            others @ np.delete(values, third, 0) / np.maximum(others.sum(1), 1)[:, None]
        )
        if np.vdot(expected, values[third]) < 0.5 * np.vdot(expected, expected):
            return False
    return True


def from_labels(labels: Indices) -> Any:
    """Lines with one label share a detector; those labelled -1 have none."""
    from scipy.sparse import csr_array

    lines = np.flatnonzero(labels >= 0)
    detectors = np.unique(labels[lines], return_inverse=True)[1]
    return csr_array((np.ones(len(lines)), (lines, detectors)), (len(labels), detectors.max() + 1))


def every_line(lines: int, lag: int) -> Any:
    from scipy.sparse import diags_array

    taps = np.array(_SLANTED_TAPS if lag > 1 else [1.0])
    places = np.arange(len(taps)) - len(taps) // 2
    return diags_array(taps / np.linalg.norm(taps), offsets=places, shape=(lines, lines)).tocsr()


def lone_lines(steps: Steps, faults: Mask) -> Mask:
    """Lines between a faulty step and others close by that undo it."""
    values = np.hstack([steps.ground, steps.rest])
    lone, free = np.zeros(len(faults) + 1, bool), faults.copy()
    # The narrowest first, or the sound lines between two faulty ones would be taken for one wide one.
    for width, first in product(range(1, _WIDEST_LONE + 1), np.flatnonzero(faults).tolist()):
        for start, stop in ((first, first + width), (first - width, first)):
            if start < 0 or stop >= len(faults) or not free[first] or lone[start + 1 : stop + 1].any():
                continue
            own = values[start : stop + 1]
            left = np.sum(own.sum(0) ** 2) - own.size
            if left < _UNDONE * (np.sum(values[first] ** 2) - own.shape[1]):
                lone[start + 1 : stop + 1], free[start : stop + 1] = True, False
    return lone


def lone(steps: Steps) -> Indices | None:
    lines, faults = lone_lines(steps, steps.faults), np.flatnonzero(steps.faults)
    if not lines.any():
        return None
    values = np.hstack([steps.ground, steps.rest])
    for group in np.split(faults, np.flatnonzero(np.diff(faults) > _WIDEST_LONE) + 1):
        if len(group) > 2 or group[0] < _WIDEST_LONE or group[-1] >= len(values) - _WIDEST_LONE:
            _sort_out(values[group], group, lines)
    return np.where(lines, np.arange(len(lines)), -1) if lines.any() else None


def _sort_out(steps: Floats, places: Indices, lines: Mask) -> None:
    """Among many steps close together, or by the scene's edge, sound lines are those level with the scene."""
    levels, energies = np.vstack([0 * steps[:1], np.cumsum(steps, 0)]), np.sum(steps**2, 1)
    ends = np.concatenate([[0], places + 1, [len(lines)]])
    if np.sum(levels[-1] ** 2) - steps.size < _UNDONE * energies.max():
        levels -= np.linspace(0, 1, len(levels))[:, None] * levels[-1]
    elif ends[1] <= _WIDEST_LONE:
        levels -= levels[-1].copy()
    elif ends[-1] - ends[-2] > _WIDEST_LONE:
        return
    beside = np.maximum(np.append(energies, 0), np.append(0, energies))
    sizes = np.sum(levels**2, 1) - steps.size / 4
    # Every step has a faulty line on one side: the one that lies further from the scene's level.
    highest = (np.diff(sizes, prepend=np.inf) > 0) | (np.diff(sizes, append=np.inf) < 0)
    for (start, stop), faulty in zip(pairwise(ends), highest | (sizes > _UNDONE * beside), strict=True):
        if stop - start <= _WIDEST_LONE:
            lines[start:stop] = faulty


def blocks(steps: Steps) -> Indices | None:
    """A step that is never undone is what any edge on the ground makes, so most must be foreign to it."""
    # Among other stripes, one large step is only one more of them.
    doubtful = (
        2 * np.sum(steps.foreign) <= np.sum(steps.faults) and np.sum(steps.edges) >= np.sum(steps.faults) / 3
    )
    few = _LEAST_BLOCKS <= steps.faults.sum() < _MOST_BLOCKS * len(steps.faults)
    if doubtful or not steps.level or not few or steps.rest.shape[1] < 3:
        return None
    return np.concatenate([[0], np.cumsum(steps.faults | steps.edges)])


# Each proposes a label for every line, or nothing. Faint lone lines show once the strong ones are gone.
STRUCTURED = (("periodic", periodic), ("lone", lone), ("lone", lone), ("blocks", blocks))
