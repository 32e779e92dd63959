"""Splits points into clusters of one size."""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ctvcli.arrays import Floats, Indices, Scalar
from ctvcli.core.parallel import Workers, spans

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
        own, order = points.take(part, 0), np.arange(len(part))[None]
        while order.shape[1] > size:
            chosen = own.take(order, 0)
            places = _halves((chosen @ _directions(_sample(chosen)))[..., 0])
            order = np.take_along_axis(order, places, 1).reshape(2 * len(order), -1)
        return part[order]

    def halve(clusters: Indices) -> Indices:
        """Few and large, so that threads share each one's points."""
        directions, along = _directions(points[_sample(clusters)]), np.empty(clusters.shape, np.float32)

        def project(piece: tuple[int, slice]) -> None:
            along[piece] = np.dot(points.take(clusters[piece], 0), directions[piece[0], :, 0])

        workers.each(project, product(range(len(clusters)), spans(clusters.shape[1], _LOCAL)))
        halved = workers.each(lambda n: clusters[n].take(_halves(along[n])), range(len(clusters)))
        return np.reshape(halved, (2 * len(clusters), -1))

    clusters = members[np.linspace(0, len(members) - 1, size << halvings).round().astype(int)][None]
    while clusters.shape[1] > max(size, _LOCAL):
        clusters = halve(clusters)
    return np.concatenate(workers.each(split, clusters))


def means(groups: Floats) -> Floats:
    """Over the middle axis, by a product, which is much the quickest way."""
    return np.full((1, groups.shape[1]), 1 / groups.shape[1], np.float32) @ groups


def _sample(clusters: NDArray[Scalar]) -> NDArray[Scalar]:
    return clusters[:, :: max(1, clusters.shape[1] // _SAMPLE)]


def _directions(samples: Floats) -> Floats:
    """(clusters, features, 1), by a few steps of the power method."""
    samples = samples - means(samples)
    spread = samples.mT @ samples
    spread /= np.trace(spread, axis1=1, axis2=2)[:, None, None] + 1e-20
    return spread @ (spread @ (spread @ np.ones((spread.shape[1], 1), np.float32)))


def _halves(values: Floats) -> Indices:
    """The places of the lower half, and then of the upper."""
    return np.argpartition(values, values.shape[-1] // 2)
