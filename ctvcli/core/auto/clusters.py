"""Splits points into clusters of one size."""

import math

import numpy as np

from ctvcli.arrays import Floats, Indices
from ctvcli.core.parallel import Workers

# A cluster of this many points stays in a core's cache while it is split to the end.
_LOCAL = 10_000
# A cluster's direction of most spread is taken from about this many of its points.
_SAMPLE = 64


def cluster(points: Floats, members: Indices, about: int, workers: Workers) -> Indices:
    """(clusters, size): the members, halved again and again at the median of their direction of most spread.

    A few are left out, to make the clusters equal.
    """
    halvings = max(0, round(math.log2(len(members) / about)))
    size = len(members) >> halvings

    def split(part: Indices) -> Indices:
        own = points.take(part, 0)
        order = _halved(own[None])
        while len(part) <= _LOCAL and order.shape[1] > size:
            order = np.take_along_axis(order, _halved(own.take(order, 0)).reshape(order.shape), 1)
            order = order.reshape(2 * len(order), -1)
        return part[order]

    clusters = members[np.linspace(0, len(members) - 1, size << halvings).round().astype(int)][None]
    while clusters.shape[1] > size:
        clusters = np.concatenate(workers.each(split, clusters))
    return clusters


def means(groups: Floats) -> Floats:
    """Over the middle axis, by a product, which is much the quickest way."""
    return np.full((1, groups.shape[1]), 1 / groups.shape[1], np.float32) @ groups


def _halved(points: Floats) -> Indices:
    """(2 x clusters, size / 2): places within each of the (clusters, size, features) points."""
    size = points.shape[1]
    sample = points[:, :: max(1, size // _SAMPLE)]
    sample = sample - means(sample)
    spread = sample.mT @ sample
    spread /= np.trace(spread, axis1=1, axis2=2)[:, None, None] + 1e-20
    direction = spread @ (spread @ (spread @ np.ones((spread.shape[1], 1), np.float32)))
    return np.argpartition((points @ direction)[..., 0], size // 2).reshape(-1, size // 2)
