"""Which detections follow one another from frame to frame, by the track score of multi-target tracking.

A track's score is the log-likelihood ratio of one thing at a steady velocity against unrelated specks, which
are a Poisson process of the density that the detections themselves have at each place.
"""

import math

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask

# The scales in pixels of a first step, and of a departure from a steady velocity: rounding gives 1.
_SPEED, _SWERVE = 8, 1
# A thing's centre is known to this share of its width, as its outline changes.
_CENTRE = 0.15
# A first step is tried to this many of the nearest detections, and followed for this many frames.
_NEAREST, _FOLLOWED = 8, 12
# A thing is hidden, or merged with another, in about one frame in ten.
_MISSED = math.log(0.1)
# The expected number of tracks that chance makes in a run.
_FALSE_TRACKS = 0.01
# The sides in pixels of the cells in which density is counted: a glint recurs in place, and rain all over.
_CELLS = 4, 32
# Under this signal-to-clutter ratio, specks grow commoner as its inverse square: the tail of real residuals.
_DISTINCT = 8
# Detections whose tracks are followed at a time, which bounds the memory.
_BATCH = 4096


def tracked(frames: Indices, centres: Floats, widths: Floats, clarity: Floats, count: int) -> Mask:
    """Of detections in these `frames` of `count`, with (detections, 2) `centres`: those on a track.

    `clarity` is each one's signal-to-clutter ratio.
    """
    found = np.zeros(len(frames), bool)
    if len(frames) > _NEAREST // 2:
        density = np.max([_density(centres, side) for side in _CELLS], 0) / count
        density *= np.maximum(_DISTINCT / clarity, 1) ** 2
        # The first two of a track only set its velocity, so they are judged from its other end.
        for times in (frames, -frames):
            found |= _continuations(times, centres, _CENTRE * widths, density)
    return found


def _density(centres: Floats, side: int) -> Floats:
    """Detections for each pixel of the cell in which each lies; the small cell's own one is not counted."""
    rows, columns = (centres // side).astype(int).T
    cells = rows * (columns.max() + 1) + columns
    return (np.bincount(cells)[cells] - (side == min(_CELLS))) / side**2


def _log_ratio(distance: Floats, scale: Floats, density: Floats) -> Floats:
    """A bivariate Student's t of two degrees of freedom, over the density of specks."""
    return -np.log(math.pi * scale**2 * density) - 2 * np.log1p((distance / scale) ** 2)


def _continuations(times: Indices, centres: Floats, errors: Floats, density: Floats) -> Mask:
    """The detections that lie where two earlier ones predict, on a track that chance does not explain."""
    from scipy.spatial import KDTree

    # Frames lie so far apart on the tree's first axis that a search stays within one.
    reach = 2 * float(centres.max()) + 1
    tree, found = KDTree(np.column_stack([times * reach, centres])), np.zeros(len(times), bool)
    enough = math.log(len(times) / _FALSE_TRACKS)

    def nearest(time: Indices, place: Floats, count: int) -> tuple[Floats, Indices]:
        distance, index = tree.query(np.column_stack([time * reach, place]), count, 0, 2, 0.99 * reach)
        return distance.ravel(), index.ravel() % len(times)

    for start in range(0, len(times), _BATCH):
        batch = np.arange(start, min(start + _BATCH, len(times)))
        distance, second = nearest(times[batch] + 1, centres[batch], _NEAREST)
        there = np.isfinite(distance)
        first, second, distance = batch.repeat(_NEAREST)[there], second[there], distance[there]
        place, velocity = centres[second], centres[second] - centres[first]
        score = _log_ratio(distance, _SPEED + errors[first], density[second])
        alive: Indices = np.arange(len(first))
        best = score.copy()
        members = np.full((_FOLLOWED, len(first)), -1)
        for step in range(_FOLLOWED):
            place = place + velocity
            distance, index = nearest(times[first[alive]] + 2 + step, place, 1)
            gain = _log_ratio(distance, _SWERVE + errors[first[alive]], density[index])
            members[step, alive] = np.where(gain > 0, index, -1)
            error = (centres[index] - place) * (gain > 0)[:, None]
            place, velocity = place + error, velocity + error / 2
            score = score + np.where(gain > 0, gain, _MISSED)
            best[alive] = np.maximum(best[alive], score)
            # Wald's sequential test: a track is dropped once it is as unlikely as a miss.
            going = score > _MISSED
            alive, place, velocity, score = alive[going], place[going], velocity[going], score[going]
        sure = members[:, best > enough]
        found[sure[sure >= 0]] = True
    return found
