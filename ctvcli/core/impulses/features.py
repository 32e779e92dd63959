"""The rival of an impulse: a feature of the ground that is too rare for the covariance to know.

Light comes through the optics, so a lamp or a small target spills on the pixels beside it. An absorption
spans several bands. A rare material has the same peaks in several pixels. An impulse does none of that, and
nor does a cosmic ray, which adds light to a few bands of one pixel.
"""

import numpy as np

from ctvcli.arrays import Counts, Floats, Indices, Mask
from ctvcli.core.impulses.model import ImpulseModel
from ctvcli.core.impulses.prediction import neighbours
from ctvcli.core.parallel import Workers, slabs

# The prior rate of rays for each value, which are at most so many bands wide.
_RAYS, _WIDEST_RAY = 1e-7, 6
# A neighbour gets at least this share of a feature, and at most its inverse, with this probability. A
# Gaussian blur of half a pixel, which is sharp for an imager, gives it 0.14 of a point.
_LEAST_SPILL, _SPILLS = 0.06, 0.95
# Other pixels that must have the same peaks, beyond those that chance gives.
_RECURRING = 2


def feature_odds(
    model: ImpulseModel,
    recorded: Floats,
    residuals: Floats,
    shape: tuple[int, ...],
    places: Indices,
    scales: Floats,
) -> Floats:
    """For suspect values, given by their sorted `places` in the (pixels, bands) matrices: the odds of a
    feature against impulses or a ray. Suspects of one sign in adjacent bands are one event."""
    if not places.size:
        return np.zeros(0)
    pixel, band = np.divmod(places, shape[2])
    own = residuals[pixel, band].astype(float) + 1e-30
    starts = np.ones(len(places), bool)
    starts[1:] = (np.diff(places) > 1) | (band[1:] == 0) | (own[1:] * own[:-1] < 0)
    first, event = np.flatnonzero(starts), np.cumsum(starts) - 1

    def total(each: Floats) -> Floats:
        return np.add.reduceat(each, first)

    # Under either rival, each value of an event lies anywhere up to its peak.
    peak, width = np.maximum.reduceat(np.abs(own), first), np.diff(first, append=len(places))
    impulses = total(np.log(model.density_at(recorded[pixel, band], band) * peak[event]))
    ray = np.where(
        (own[first] > 0) & (width > 1) & (width <= min(_WIDEST_RAY, shape[2] / 2)), np.log(_RAYS), -np.inf
    )
    feature, energy = np.full(len(first), np.log(model.features)), total((own / scales) ** 2)
    patch = np.log(model.patches[band[first]] + 1e-30)
    outside = _beyond_range(recorded[pixel, band])
    outside[np.abs(outside) < 1] = np.inf
    for beside in neighbours(pixel, shape):
        # A neighbour inside a bright patch is well predicted, and shows its share only by being so bright.
        shared = np.maximum(residuals[beside, band] / own, _beyond_range(recorded[beside, band]) / outside)
        spill = (
            total(np.where(np.isinf(outside), residuals[beside, band] / own, shared) * (own / scales) ** 2)
            / energy
        )
        # The neighbour's share is noise, or else an impulse of its own.
        struck = np.maximum.reduceat(model.density_at(recorded[beside, band], band), first) * peak
        unrelated = np.sqrt(energy / (2 * np.pi)) * np.exp(-energy * spill**2 / 2) + struck + 1e-30
        ratio = _spill_density(spill, energy**-0.5) / unrelated
        feature += np.log(1 - _SPILLS + _SPILLS * ratio)
        patch += np.log(0.3 + 0.7 * ratio)  # as its edge is ragged
    feature = np.logaddexp(feature, patch)
    return np.exp((feature - np.logaddexp(impulses, ray)).clip(-50, 50))[event]


def is_predictable(recorded: Floats, residuals: Floats) -> Mask:
    """Of (pixels, bands). No prediction holds in a pixel that lies far beyond the sample, such as a fire."""
    beyond = np.abs(_beyond_range(recorded))
    most = np.count_nonzero(beyond, 1)[:, None] > max(3, beyond.shape[1] / 2)
    return ~most & (2 * np.abs(_beyond_range(recorded - residuals)) <= beyond)


def _beyond_range(values: Floats) -> Floats:
    """How far they lie beyond all that is usual in a scaled band."""
    return values - values.clip(-0.5, 1.5)


def _spill_density(share: Floats, error: Floats) -> Floats:
    """Uniform in the log of the share, and blurred by its error. Few values lie beside a far brighter one."""
    least = np.maximum(_LEAST_SPILL, error)
    inside = 0.5 + 0.5 * np.tanh(((share - _LEAST_SPILL) / error).clip(-20, 20))
    return inside * np.where(share < 1.2, 0.8, 0.2) / np.maximum(share, least) / -np.log(_LEAST_SPILL)


def recurring(units: Floats, workers: Workers) -> Mask:
    """Of (pixels, bands) that were taken out, whitened and scaled to unit length: whether other pixels lost
    the same pattern.

    The squared cosines with all the others are summed, over pairs of bands. Errors fall in any band alike, so
    what they give by chance is the mean over all pairs so far apart.
    """
    bands, parts = units.shape[1], slabs(units.shape)
    moments = np.zeros((bands, bands), np.float32) + workers.sum(lambda own: units[own].T @ units[own], parts)
    apart = np.abs(np.subtract.outer(np.arange(bands), np.arange(bands)))
    chance = (np.bincount(apart.ravel(), np.abs(moments).ravel()) / np.bincount(apart.ravel()))[apart]
    np.fill_diagonal(moments, 0)
    np.fill_diagonal(chance, 0)

    def recurs(part: slice) -> Mask:
        unit, sizes, squares = units[part], np.abs(units[part]), units[part] ** 2
        pairs = 1 - np.vecdot(squares, squares)  # what a pixel gives with itself
        expected = np.vecdot(sizes @ chance.astype(np.float32), sizes)
        others = np.vecdot(unit @ moments, unit) - pairs - expected
        others, expected = others / np.maximum(pairs, 0.3), expected / np.maximum(pairs, 0.3)
        return others > _RECURRING + 2 * expected + 5 * np.sqrt(expected)

    return np.concatenate([np.zeros(0, bool), *workers.each(recurs, parts)])


def too_many(counts: Counts, pixels: int, bands: int) -> Mask:
    """Of the values that went from some of a scene's pixels: whether they are far more than impulses at its
    rate would take."""
    expected = counts.sum() / pixels
    return counts > max(bands / 3, 1.5 * expected + 6 * expected**0.5 + 6)


def smooth_part(spectra: Floats) -> Floats:
    """The running median along the bands, which passes over a ray."""
    padded = np.pad(spectra, ((0, 0), (_WIDEST_RAY, _WIDEST_RAY)), "symmetric")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * _WIDEST_RAY + 1, 1), 2)
