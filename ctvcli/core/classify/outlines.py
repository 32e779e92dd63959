"""Tells the outline of a fault from the ground's. Lost telemetry has the read-out's straight edges and is in
the lost bands alone; ground is ragged, and its outline shows in the other bands too."""

import numpy as np

from ctvcli.arrays import Counts, Floats, Mask, Values

# Convex corners for each pixel of outline: a disc has 0.29, and a packet of 2 x 15 pixels has this.
_MOST_CORNERS = 0.12
# The other bands show an outline if they step across it by this many times what they do just outside.
_SHOWN = 2
# Values lead up to it if, along this share of the outline, the first is under half as far off as the second.
_LEADING = 0.2


def have_read_out_shapes(labels: Counts, count: int) -> Mask:
    """For labels 0 to `count` of a (rows, columns, bands) array: whether each is made of a few rectangles."""
    inside = np.pad(labels > 0, ((1, 1), (1, 1), (0, 0)))
    y, x, band = np.nonzero(labels)
    down, across = (
        (~inside[y + 1 - dy, x + 1 - dx, band]).astype(int) + ~inside[y + 1 + dy, x + 1 + dx, band]
        for dy, dx in ((1, 0), (0, 1))
    )
    corners, outline = (
        np.bincount(labels[y, x, band], each, count + 1) for each in (down * across, down + across)
    )
    return corners <= np.maximum(4, _MOST_CORNERS * outline)


def _step_sizes(scaled: Values, stuck: Mask, axis: int) -> Floats:
    """From each pixel to the next, the mean size of the step in the bands that are sound in both; or NaN."""
    steps = np.abs(np.diff(np.where(stuck, np.nan, scaled), axis=axis))
    known = ~np.isnan(steps)
    return np.where(known.any(2), np.nansum(steps, 2) / np.maximum(known.sum(2), 1), np.nan)


def look_like_ground(scaled: Values, labels: Counts, count: int) -> Mask:
    """For each label of a region of one value: whether the bands that it spares step across its outline, or
    the values around it lead up to it."""
    stuck, sums = labels > 0, np.zeros((4, count + 1))
    for axis in (0, 1):
        sizes = _step_sizes(scaled, stuck, axis)
        for way in (1, -1):
            own, steps, values = (each.swapaxes(0, axis)[::way] for each in (labels, sizes, scaled))
            y, x, band = np.nonzero((own[:-2] > 0) & (own[1:-1] == 0))
            near, far = (np.abs(values[y + n, x, band] - values[y, x, band]) for n in (1, 2))
            across, outside = np.nan_to_num([steps[y, x], steps[y + 1, x]]) * ~np.isnan(
                steps[y, x] + steps[y + 1, x]
            )
            measures = across, outside, near < far / 2, ~np.isnan(near + far)
            sums += [np.bincount(own[y, x, band], each, count + 1) for each in measures]
    return (sums[0] > _SHOWN * sums[1]) | (sums[2] > _LEADING * sums[3])
