"""Learns from a sample how common impulses are at each value, and how common their rivals are."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctvcli.arrays import Floats, Indices, Mask, Statuses
from ctvcli.core.impulses.model import BIN_WIDTH, BINS, FIRST_RATE, LEVEL_SHARE, ImpulseModel, bins_of
from ctvcli.core.robust import quantile
from ctvcli.core.status import Status

# However few are counted. With this density a lone value is an impulse from about 6 standard deviations.
_LEAST_DENSITY, _LEAST_FEATURES = 1e-5, 1e-6
# Standard deviations beyond which an impulse is plain, and is counted; and plainer.
_PLAIN, _PLAINER = 3.5, 5.5
# This many in a bin of a band may be chance, or the very target that is sought.
_CHANCE_COUNT = 2
# Chance gives at most this share of the impulses a feature's neighbours.
_SPARED_BY_CHANCE = 0.02
# Patches cover this share of a band at least. Fewer are features.
_LEAST_PATCHES = 0.005


@dataclass(frozen=True)
class Counted:
    """(pixels, bands) of a sample."""

    values: Floats
    residuals: Floats
    status: Statuses
    diagonal: Callable[
        [Indices, Indices], Floats
    ]  # for pixels and bands, the four diagonal neighbours' residuals
    usual: Floats  # (bands,): the scale of the noise

    @cached_property
    def predictions(self) -> Floats:
        """(bands, bins): the histogram of those of the known values."""
        bins, size = bins_of(self.values - self.residuals), BINS * len(self.usual)
        return np.bincount(bins[self.status < Status.LOST], None, size).reshape(-1, BINS).astype(np.float32)

    def exposure(self, deviations: float) -> Floats:
        """(bands, bins): the pixels in which an impulse of that value lies so far from the prediction."""
        apart = np.arange(1 - BINS, BINS, dtype=np.float32)
        reach = deviations * self.usual[:, None] / BIN_WIDTH
        seen = np.where(apart, np.abs(apart) + 0.5 - reach, 1 - 2 * reach).clip(0, 1)
        return np.einsum("bij,bj->bi", sliding_window_view(seen, BINS, 1)[:, ::-1], self.predictions)


def learnt(
    model: ImpulseModel, sample: Counted, doubtful: Indices, posteriors: Floats, suspects: Mask
) -> ImpulseModel:
    """From the posteriors in the sample's `doubtful` pixels. `suspects` are more likely impulses than noise,
    whatever their neighbours.

    Counts only the plain impulses at each value, among the pixels where one would have been plain. Counting
    faint ones too would feed on itself, and take any peak in the data for impulses.
    """
    bands, found = len(sample.usual), np.flatnonzero((posteriors > 0) | suspects)
    row, band = np.divmod(found, bands)
    pixel, posterior, suspect = doubtful[row], posteriors.take(found), suspects.take(found)
    places, pixels = pixel * bands + band, sample.predictions.sum(1, keepdims=True) + 1
    bins, limited = (
        bins_of(sample.values.take(places), band),
        sample.status.take(places) == Status.ALONE_AT_LIMIT,
    )
    sizes = np.abs(sample.residuals.take(places)) / sample.usual[band]
    # Once patches are spared, the covariance allows for them and they stand out less. So they are not
    # forgotten.
    free = suspect & ~limited
    patches = np.maximum(_in_patches(sample, pixel[free], band[free]), model.in_patches)
    plain = posterior * (1 - patches[band] * ~limited) * (sizes > _PLAIN)
    # Those at a limit have a rate of their own.
    counts, plainer = (
        np.bincount(bins, each * ~limited, model.density.size).reshape(-1, BINS).astype(float)
        for each in (plain, plain * (sizes > _PLAINER))
    )
    exposure, rate = np.maximum(sample.exposure(_PLAIN), 0.05 * pixels), plain.sum() / pixels.sum()
    at_limits = np.sum(plain[limited] / (exposure / pixels).take(bins[limited]))
    # An impulse falls whatever the ground. The tail of a skewed noise is not seen where it would be plainer
    # yet.
    counts = np.minimum(counts, (np.sqrt(plainer) + 1) ** 2 * exposure / (sample.exposure(_PLAINER) + 1e-3))
    widths = np.repeat(np.maximum(model.least / LEVEL_SHARE, BIN_WIDTH)[:, None], BINS, 1)
    widths[:, [0, -1]] = 1  # the end bins take all values beyond them
    exposure *= widths * max(0.3, 1 - rate)
    # A band has the density that most bands have, or its own if that is more. And impulses at some values
    # make them likely at others.
    common = np.maximum(quantile((counts / exposure).T, 0.4), max(rate / 20, _LEAST_DENSITY))
    spared = (1 - posterior) * (suspect & (sizes > _PLAINER) & (patches[band] == 0))
    return replace(
        model,
        density=np.maximum(np.maximum(counts - _CHANCE_COUNT, 0) / exposure, common).astype(np.float32),
        in_patches=patches,
        patches=np.maximum(patches * np.bincount(band[suspect], None, bands) / pixels[:, 0], model.patches),
        features=float(
            np.clip(
                (spared.sum() - _CHANCE_COUNT - _SPARED_BY_CHANCE * plain.sum()) / pixels.sum(),
                _LEAST_FEATURES,
                FIRST_RATE,
            )
        ),
        at_limits=min(1, float(at_limits) / max(1, int(np.sum(sample.status == Status.ALONE_AT_LIMIT)))),
        limit_density=float(at_limits / pixels.sum() / (2 * BIN_WIDTH * max(0.3, 1 - rate))),
    )


def _in_patches(sample: Counted, pixel: Indices, band: Indices) -> Floats:
    """For each band, the share of these suspects that lie in patches beyond chance, and so are ground. A
    fault of the sensor may run along a column or a row, but not on a slant."""
    pixels, bands = sample.values.shape
    other_pixel, other_band = (pixel + pixels // 2) % pixels, (band + 1 + bands // 16) % bands
    own = sample.residuals[pixel, band]
    joined, elsewhere, otherwise = (
        np.bincount(band, (2 * sample.diagonal(*each) * own > own**2).sum(0), bands)
        for each in ((pixel, band), (other_pixel, band), (pixel, other_band))
    )
    # Impulses are plain where the ground is unlike them, and so lie together a little.
    chance = np.maximum(2 * elsewhere, otherwise)
    excess = joined - chance - 4 * np.sqrt(chance) - _LEAST_PATCHES * pixels
    # A ragged patch gives a value few such neighbours.
    return (4 * excess / np.maximum(np.bincount(band, None, bands), 1)).clip(0, 1)
