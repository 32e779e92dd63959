"""Denoises the eigenimages together, by filtering groups of similar patches. The noise is 1 throughout."""

from collections.abc import Callable

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.auto.clusters import cluster, means
from ctvcli.core.auto.patches import Patches
from ctvcli.core.auto.shrinkers import inverses, noise_filters
from ctvcli.core.parallel import Progress, Workers, spans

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


def denoise_images(
    images: Values,
    valid: Mask,
    workers: Workers,
    progress: Progress,
    twice: bool = False,
    shared: Callable[[int], Floats] | None = None,
) -> Values:
    """`twice` makes each pass the mean of two, grouped differently, which gains about 0.05 dB. If pixels
    share their noise, `shared` gives its covariance in a patch of some size."""
    progress(0)
    patches = Patches(images, valid, workers, shared)
    first, second = _TWO_WAYS if twice else (_NEARNESS, _NEARNESS)
    noisy = patches.coefficients(images)
    shrunk = np.empty_like(noisy)
    progress(0.1)

    def first_pass(nearness: float) -> Values:
        clusters, present = _grouped(noisy, patches, _CLUSTER, nearness), np.zeros(len(noisy), bool)
        _shrink(noisy, clusters, shrunk, workers)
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
    guides, spare = patches.coefficients(pilot, shrunk), noisy.copy() if twice else None
    groups = _grouped(guides, patches, _GROUP, first)
    progress(0.7)
    weights = _wiener(noisy, guides, groups, workers)
    progress(0.92)
    if spare is not None:
        weights += _wiener(spare, guides, _grouped(guides, patches, _GROUP, second), workers)
        noisy += spare
    patches.add_changes(pilot, noisy, weights, _PILOT_WEIGHT)
    return pilot


def _grouped(coefficients: Values, patches: Patches, size: int, nearness: float) -> Indices:
    compared = min(_COMPARED, coefficients.shape[1])
    keys = np.empty((len(coefficients), compared + 2), np.float32)

    def fill(part: slice) -> None:
        keys[part, :compared] = coefficients[part, :compared]
        for axis, place in enumerate(np.divmod(np.arange(part.start, part.stop), patches.shape[1])):
            keys[part, compared + axis] = nearness * place

    patches.workers.each(fill, spans(len(keys), 4 * _BATCH))
    return cluster(keys, np.flatnonzero(patches.usable), size, patches.workers)


def _shrink(noisy: Values, clusters: Indices, out: Values, workers: Workers) -> None:
    """Singular value shrinkage of each cluster."""

    def shrink(batch: slice) -> None:
        members = noisy.take(clusters[batch], 0)
        centred = members - means(members)
        members -= centred @ noise_filters(centred)
        out[clusters[batch]] = members

    workers.each(shrink, spans(len(clusters), _BATCH // clusters.shape[1]))


def _wiener(noisy: Values, guides: Values, groups: Indices, workers: Workers) -> Floats:
    """Wiener-filter each group with the covariance of its guides, and return each patch's weight.

    `noisy` becomes the weighted change from the guide.
    """
    size = groups.shape[1]
    noise, weights = _WIENER_NOISE * size, np.zeros(len(noisy), np.float32)

    def filter_groups(batch: slice) -> None:
        chosen = groups[batch]
        guide, members = guides.take(chosen, 0), noisy.take(chosen, 0)
        members -= guide
        shift = _NOISY_MEAN * means(members)
        members -= shift
        guide -= means(guide)
        # The filter is worked out between the patches, which are fewer than the coefficients; and on their
        # differences from the guides, which float32 holds exactly enough however strong the signal.
        exact = guide.astype(np.float64)
        inverse = inverses(exact @ exact.mT, noise)
        dual = (inverse @ exact).astype(np.float32)
        change = (members @ dual.mT) @ guide
        change += shift
        change -= noise * dual
        # A group that lets less noise through is trusted more.
        trust = (1 / (1 + size - noise * np.trace(inverse, axis1=1, axis2=2))).astype(np.float32)
        change *= trust[:, None, None]
        noisy[chosen], weights[chosen] = change, trust[:, None]

    workers.each(filter_groups, spans(len(groups), _BATCH // size))
    noisy[weights == 0] = 0
    return weights
