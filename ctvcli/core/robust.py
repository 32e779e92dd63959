"""Samples, and statistics of them that gross errors do not move."""

import math
from collections.abc import Sequence

import numpy as np

from ctvcli.arrays import Floats, Indices

# No noise is taken to be below this share of a band's range: float32 cannot tell much less.
LEAST_NOISE = 2e-5
NORMAL_MEDIAN = 0.6745  # of |x|, for a standard normal x


def spread_sample(indices: Indices, count: int) -> Indices:
    """About `count` of the indices, spread evenly but in step with no row or column."""
    if len(indices) <= count:
        return indices
    golden = (math.sqrt(5) - 1) / 2
    steps = np.arange(count)
    return indices[((steps + steps * golden % 1) * (len(indices) / count)).astype(int)]


def quantile(values: Floats, share: Floats | float) -> Floats:
    """Along the last axis, as `np.quantile` gives it; sorting is several times quicker than its selection."""
    ordered, place = np.sort(values), share * (values.shape[-1] - 1)
    below, above = ordered[..., np.int64(place)], ordered[..., np.int64(np.ceil(place))]
    return below + (above - below) * (place % 1)


def percentiles(samples: Floats, shares: Sequence[float]) -> Floats:
    """Of each column, ignoring NaN: `np.nanquantile` without its slow loop or its interpolation."""
    ordered = np.array(samples.T, order="C")
    ordered.sort()
    known = np.count_nonzero(~np.isnan(ordered), 1) if np.isnan(ordered[:, -1:]).any() else len(samples)
    last = np.broadcast_to(np.maximum(known - 1, 0), len(ordered))
    return np.take_along_axis(ordered, np.rint(np.outer(last, shares)).astype(int), axis=1).T


def robust_deviation(residuals: Floats) -> Floats:
    """The standard deviation of each column, from its median size, ignoring NaN."""
    return np.maximum(np.nan_to_num(percentiles(np.abs(residuals), [0.5])[0]) / NORMAL_MEDIAN, LEAST_NOISE)


def garrote(values: Floats, threshold: float) -> Floats:
    """Breiman's shrinkage: 0 up to the threshold, with no jump there, and nearly the value itself far
    beyond."""
    return values * np.maximum(1 - threshold**2 / (values**2 + 1e-30), 0)
