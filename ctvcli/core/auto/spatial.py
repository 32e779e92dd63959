"""Denoises the eigenimages together, by filtering groups of similar patches in two steps, as NL-Bayes
does."""

import math

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.auto.clusters import cluster, means
from ctvcli.core.auto.patches import ImageNoise, Patches
from ctvcli.core.auto.shrinkers import inverses, noise_filters
from ctvcli.core.filters import extreme
from ctvcli.core.parallel import Progress, Workers, in_stages, spans

# First pass: a patch lies in a cluster of about this many, enough to learn 64 coefficients from noise.
_CLUSTER = 200
# Second pass: the first has taken out most noise, so groups can be smaller and their patches more alike.
_GROUP = 32
# Patches are compared on their first coefficients; the rest add more noise than information.
_COMPARED = 14
# A pixel of distance counts as this much noise when they are; or these, to group once by looks and once by
# place.
_NEARNESS, _TWO_WAYS = 0.5, (0.15, 1.2)
# The first pass leaves some noise in the pilot, which a stronger filter makes up for.
_WIENER_NOISE = 1.3
# A group's mean is the pilot's, and this share of the way to that of its noisy patches.
_NOISY_MEAN = 0.25
# The pilot's weight in the second pass, for a pixel that no group reaches.
_PILOT_WEIGHT = 0.01
# Groups must be a real choice: there are this many at least.
_LEAST_GROUPS = 8
# Patches filtered at a time: enough that threads seldom wait for each other, and few enough for the cache.
_BATCH = 2048
# From one run of the filter to the next, the variance falls by about this factor.
_STEP = 12
# Patches whose variances differ by a factor of e are this far apart, in units of the noise.
_UNLIKE = 8


def denoise_images(
    images: Values,
    valid: Mask,
    variance: Floats,
    noise: ImageNoise,
    workers: Workers,
    progress: Progress,
    *,
    twice: bool = False,
) -> Values:
    """`variance` is that of each pixel's noise. `twice` makes each step the mean of two, grouped differently,
    which gains about 0.05 dB.

    The filter gives all the pixels of a patch one variance. So beside noisy lines it runs at their variance
    first. Then it runs at lower ones, on a mix of each noisy pixel with its estimate by the ratio of the
    variances, which is a step of expectation-maximisation.
    """
    lowest = np.minimum(extreme(extreme(variance, np.minimum), np.maximum), variance)
    ratio = np.quantile((variance / lowest)[valid], 0.99)
    shares = np.linspace(1, 0, 1 + max(0, round(math.log(ratio) / math.log(_STEP) + 0.2)))
    result = images
    for share, told in zip(shares, in_stages(progress, [1] * len(shares)), strict=True):
        own = (
            variance
            if len(shares) == 1
            else lowest * (extreme(variance, np.maximum) / lowest) ** np.float32(share)
        )
        mixed = (
            images
            if result is images
            else result + np.minimum(own / variance, 1)[..., None] * (images - result)
        )
        result = _two_steps(mixed, Patches(mixed, valid, own, noise, workers), told, twice)
    return result


def _two_steps(images: Values, patches: Patches, progress: Progress, twice: bool) -> Values:
    progress(0)
    workers = patches.workers
    first, second = _TWO_WAYS if twice else (_NEARNESS, _NEARNESS)
    noisy = patches.coefficients(images)
    shrunk = np.empty_like(noisy)
    progress(0.1)

    def first_pass(nearness: float) -> Values:
        clusters, present = _grouped(noisy, patches, _CLUSTER, nearness), np.zeros(len(noisy), bool)
        _shrink(noisy, patches.variance, clusters, shrunk, workers)
        present[clusters] = True
        shrunk[~present] = 0
        return patches.average(shrunk, present, images)

    pilot = first_pass(first)
    if twice:
        pilot += first_pass(second)
        pilot /= 2
    progress(0.58)
    if np.count_nonzero(patches.usable) < _LEAST_GROUPS * _GROUP:
        return pilot
    pilots, spare = patches.coefficients(pilot, shrunk), noisy.copy() if twice else None
    groups = _grouped(pilots, patches, _GROUP, first)
    progress(0.7)
    weights = _wiener(noisy, patches.variance, pilots, groups, workers)
    progress(0.92)
    if spare is not None:
        weights += _wiener(
            spare, patches.variance, pilots, _grouped(pilots, patches, _GROUP, second), workers
        )
        noisy += spare
    patches.add_changes(pilot, noisy, weights, _PILOT_WEIGHT)
    return pilot


def _grouped(coefficients: Values, patches: Patches, size: int, nearness: float) -> Indices:
    compared = min(_COMPARED, coefficients.shape[1])
    keys = np.empty((len(coefficients), compared + 3), np.float32)

    def fill(part: slice) -> None:
        keys[part, :compared] = coefficients[part, :compared]
        for axis, place in enumerate(np.divmod(np.arange(part.start, part.stop), patches.shape[1])):
            keys[part, compared + axis] = nearness * place
        keys[part, -1] = _UNLIKE * np.log(patches.variance[part])

    patches.workers.each(fill, spans(len(keys), 4 * _BATCH))
    return cluster(keys, np.flatnonzero(patches.usable), size, patches.workers)


def _shrink(noisy: Values, variance: Floats, clusters: Indices, out: Values, workers: Workers) -> None:
    """Singular value shrinkage of each cluster."""

    def shrink(batch: slice) -> None:
        members = noisy.take(clusters[batch], 0)
        centred, deviation = members - means(members), np.sqrt(variance[clusters[batch], None])
        members -= centred @ noise_filters(centred / deviation)
        out[clusters[batch]] = members

    workers.each(shrink, spans(len(clusters), _BATCH // clusters.shape[1]))


def _wiener(noisy: Values, variance: Floats, pilots: Values, groups: Indices, workers: Workers) -> Floats:
    """Wiener-filter each group with the covariance of its pilots, and return each patch's weight.

    `noisy` becomes the weighted change from the pilot.
    """
    size = groups.shape[1]
    noise, weights = _WIENER_NOISE * size, np.zeros(len(noisy), np.float32)

    def filter_groups(batch: slice) -> None:
        chosen = groups[batch]
        pilot, members = pilots.take(chosen, 0), noisy.take(chosen, 0)
        members -= pilot
        shift = _NOISY_MEAN * means(members)
        members -= shift
        pilot -= means(pilot)
        # The filter is worked out between the patches, which are fewer than the coefficients; and on their
        # differences from the pilots, which float32 holds exactly enough however strong the signal.
        own = means(variance[chosen, None])
        exact = pilot / np.sqrt(own, dtype=np.float64)
        inverse = inverses(exact @ exact.mT, noise)
        dual = (inverse @ exact).astype(np.float32) / np.sqrt(own)
        change = (members @ dual.mT) @ pilot
        change += shift
        change -= noise * own * dual
        # A group that lets less noise through is trusted more.
        trust = (1 / (1 + size - noise * np.trace(inverse, axis1=1, axis2=2)) / own[:, 0, 0]).astype(
            np.float32
        )
        change *= trust[:, None, None]
        noisy[chosen], weights[chosen] = change, trust[:, None]

    workers.each(filter_groups, spans(len(groups), _BATCH // size))
    noisy[weights == 0] = 0
    return weights
