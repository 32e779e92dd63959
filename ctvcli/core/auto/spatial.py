"""Denoises the eigenimages together, by filtering groups of similar patches. The noise is 1 throughout."""

import math

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.auto.patches import Patches, optimal_gains
from ctvcli.core.parallel import Progress, Workers, spans

# First pass: every patch lies in one cluster of about this many, enough to learn 64 coefficients from noise.
_CLUSTER = 256
# A pixel of distance counts as this much noise when patches are clustered.
_NEARNESS = 0.3
# Second pass: a group of this many around every `_STEP`th patch, sought within `_REACH` pixels.
_GROUP, _STEP, _REACH = 64, 5, 16
# Groups are formed this many a side at a time, so that distances are one matrix product.
_BLOCK = 5
# Patches are compared on their first coefficients; the rest add more noise than information.
_COMPARED = 16
# The first pass leaves some noise in the pilot, which a slightly stronger filter makes up for.
_WIENER_NOISE = 1.15
# The pilot's weight in the second pass, so that a pixel that few groups reach stays near it.
_PILOT_WEIGHT = 0.05
# A group must be a real choice: among this many times its size.
_LEAST_CHOICE = 4


def denoise_images(images: Values, valid: Mask, workers: Workers, progress: Progress) -> Values:
    patches = Patches(images, valid, workers)
    noisy = patches.coefficients(images)
    total, weight = patches.overlay(
        shrink_clusters(noisy, patches), patches.usable.astype(np.float32), images
    )
    # A pixel in no usable patch has only its own spectrum to go by.
    alone = np.maximum(1 - 1 / np.maximum(np.mean(images[valid] ** 2, 0), 1e-9), 0)
    pilot = np.where(weight > 0, total / np.maximum(weight, 1), images * alone)
    progress(0.4)
    total, weight = patches.overlay(*wiener_groups(noisy, patches.coefficients(pilot), patches))
    return pilot + total / (weight + _PILOT_WEIGHT)


def cluster(features: Floats, members: Indices) -> Indices:
    """(clusters, size): the members halved again and again at the median of their direction of most spread.

    A few members are repeated to make the clusters equal.
    """
    halvings = max(0, round(math.log2(len(members) / _CLUSTER)))
    size = math.ceil(len(members) / 2**halvings)
    clusters = members[np.arange(size * 2**halvings) * len(members) // (size * 2**halvings)][None]
    for _ in range(halvings):
        points = features[clusters]
        sample = points[:, :: max(1, points.shape[1] // 64)]
        sample = sample - sample.mean(1, keepdims=True)
        spread = sample.mT @ sample
        direction = spread.sum(2, keepdims=True)
        for _ in range(2):
            direction = spread @ (direction / (np.abs(direction).max(1, keepdims=True) + 1e-20))
        direction /= np.abs(direction).max(1, keepdims=True) + 1e-20
        order = np.argpartition((points @ direction)[..., 0], clusters.shape[1] // 2)
        clusters = np.take_along_axis(clusters, order, 1).reshape(2 * len(clusters), -1)
    return clusters


def shrink_clusters(noisy: Values, patches: Patches) -> Floats:
    """Optimal singular value shrinkage of each cluster; unusable patches get zeros."""
    places = _NEARNESS * np.indices(patches.shape, np.float32).reshape(2, -1).T
    clusters = cluster(np.hstack([noisy[:, : _COMPARED - 2], places]), np.flatnonzero(patches.usable))
    result = np.zeros_like(noisy)

    def shrink(batch: slice) -> Floats:
        members = noisy[clusters[batch]]
        mean = members.mean(1, keepdims=True)
        centred = (members - mean).astype(np.float64)
        variances, vectors = np.linalg.eigh(centred.mT @ centred / clusters.shape[1])
        removed = (vectors * (1 - optimal_gains(variances, clusters.shape[1]))[:, None]) @ vectors.mT
        return members - (members - mean) @ removed.astype(np.float32)

    batches = spans(len(clusters), 8)
    for batch, shrunk in zip(batches, patches.workers.map(shrink, batches), strict=True):
        result[clusters[batch]] = shrunk
    return result


def wiener_groups(noisy: Values, pilot: Floats, patches: Patches) -> tuple[Floats, Floats]:
    """Wiener-filter groups of like patches with the pilot's covariance in each.

    Return each patch's weighted change from the pilot, and its weight.
    """
    rows, columns = patches.shape
    numbers = np.arange(rows * columns).reshape(rows, columns)
    keys = np.ascontiguousarray(pilot[:, :_COMPARED])
    identity = np.eye(noisy.shape[1])

    def filter_block(corner: tuple[int, int]) -> tuple[Floats, Floats, Floats] | None:
        row, column, side = *corner, _BLOCK * _STEP
        inner = np.s_[row : row + side : _STEP, column : column + side : _STEP]
        outer = np.s_[
            max(0, row - _REACH) : row + side + _REACH, max(0, column - _REACH) : column + side + _REACH
        ]
        leaders, candidates = numbers[inner][patches.usable[inner]], numbers[outer][patches.usable[outer]]
        if leaders.size == 0 or candidates.size < _LEAST_CHOICE * _GROUP:
            return None
        centre = keys[leaders].mean(0)
        near = keys[candidates] - centre
        distances = np.vecdot(near, near) - 2 * (keys[leaders] - centre) @ near.T
        groups = candidates[np.argpartition(distances, _GROUP - 1)[:, :_GROUP]]
        guide, members = pilot[groups], noisy[groups]
        guide_mean = guide.mean(1, keepdims=True)
        centred = (guide - guide_mean).astype(np.float64)
        noise = _WIENER_NOISE * _GROUP
        removed = (noise * np.linalg.inv(centred.mT @ centred + noise * identity)).astype(np.float32)
        change = members - (members - (members.mean(1, keepdims=True) + guide_mean) / 2) @ removed - guide
        # A group that lets less noise through is trusted more.
        weights = 1 / (1 + len(identity) - np.trace(removed, axis1=1, axis2=2))
        change *= weights[:, None, None]
        return groups, change, weights

    changes, totals = np.zeros_like(noisy), np.zeros(len(noisy), np.float32)
    corners = [
        (row, column)
        for row in range(0, rows, _BLOCK * _STEP)
        for column in range(0, columns, _BLOCK * _STEP)
    ]
    for block in patches.workers.map(filter_block, corners):
        for group, change, weight in zip(*block, strict=True) if block else ():
            changes[group] += change
            totals[group] += weight
    return changes, totals
