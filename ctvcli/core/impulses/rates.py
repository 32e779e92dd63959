"""Learns from a sample how common impulses are at each value, and how common their rivals are."""

from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.core.impulses.model import BIN_WIDTH, BINS, FIRST_RATE, LEVEL_SHARE, ImpulseModel, bins_of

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
    diagonal: Floats  # (4, pixels, bands): the residuals of the diagonal neighbours
    usual: Floats  # (bands,): the scale of the noise
    posterior: Floats
    suspect: Mask  # more likely an impulse than noise, whatever its neighbours
    known: Mask
    limited: Mask  # alone at a limit


def learnt(model: ImpulseModel, sample: Counted) -> ImpulseModel:
    """Counts only the plain impulses at each value, among the pixels where one would have been plain.
    Counting doubtful ones too would feed on itself, and take any peak in the data for impulses."""
    # Once patches are spared, the covariance allows for them and they stand out less. So they are not
    # forgotten.
    patches, pixels = np.maximum(_in_patches(sample), model.in_patches), sample.known.sum(0)[:, None] + 1
    posterior, usual = sample.posterior * sample.known * (1 - patches * ~sample.limited), sample.usual
    bins, size = bins_of(sample.values), model.density.size
    predictions = np.bincount(bins_of(sample.values - sample.residuals)[sample.known], None, size)
    apart = np.abs(np.subtract.outer(np.arange(BINS), np.arange(BINS)))

    def beyond(deviations: float) -> tuple[Floats, Floats, Floats]:
        """The impulses so far from their predictions; and by bin, their number and the pixels that can show
        one."""
        plain = posterior * (np.abs(sample.residuals) > deviations * usual)
        some = (plain > 0) & ~sample.limited  # which have a rate of their own
        counts = np.bincount(bins[some], plain[some], size).reshape(-1, BINS).astype(float)
        reach = deviations * usual[:, None, None] / BIN_WIDTH
        seen = np.where(apart > 0, apart + 0.5 - reach, 1 - 2 * reach).clip(0, 1)
        return plain, counts, np.vecdot(seen, predictions.reshape(-1, 1, BINS))

    (plain, counts, exposure), (_, plainer, further) = beyond(_PLAIN), beyond(_PLAINER)
    exposure, rate = np.maximum(exposure, 0.05 * pixels), plain.sum() / pixels.sum()
    at_limits = np.sum(plain[sample.limited] / (exposure / pixels).take(bins[sample.limited]))
    # An impulse falls whatever the ground. The tail of a skewed noise is not seen where it would be plainer
    # yet.
    counts = np.minimum(counts, (np.sqrt(plainer) + 1) ** 2 * exposure / (further + 1e-3))
    widths = np.repeat(np.maximum(model.least / LEVEL_SHARE, BIN_WIDTH)[:, None], BINS, 1)
    widths[:, [0, -1]] = 1  # the end bins take all values beyond them
    exposure *= widths * max(0.3, 1 - rate)
    # A band has the density that most bands have, or its own if that is more. And impulses at some values
    # make them likely at others.
    common = np.maximum(np.quantile(counts / exposure, 0.4, axis=0), max(rate / 20, _LEAST_DENSITY))
    spared = (1 - sample.posterior) * (
        sample.suspect & (np.abs(sample.residuals) > _PLAINER * usual) & (patches == 0)
    )
    return replace(
        model,
        density=np.maximum(np.maximum(counts - _CHANCE_COUNT, 0) / exposure, common).astype(np.float32),
        in_patches=patches,
        patches=np.maximum(patches * sample.suspect.sum(0) / pixels[:, 0], model.patches),
        features=float(
            np.clip(
                (spared.sum() - _CHANCE_COUNT - _SPARED_BY_CHANCE * plain.sum()) / pixels.sum(),
                _LEAST_FEATURES,
                FIRST_RATE,
            )
        ),
        at_limits=min(1, float(at_limits) / max(1, sample.limited.sum())),
        limit_density=float(at_limits / pixels.sum() / (2 * BIN_WIDTH * max(0.3, 1 - rate))),
    )


def _in_patches(sample: Counted) -> Floats:
    """For each band, the share of its suspects that lie in patches beyond chance, and so are ground. A fault
    of the sensor may run along a column or a row, but not on a slant."""
    (pixels, bands), (pixel, band) = (
        sample.values.shape,
        np.nonzero(sample.suspect & sample.known & ~sample.limited),
    )
    other_pixel, other_band = (pixel + pixels // 2) % pixels, (band + 1 + bands // 16) % bands
    own = sample.residuals[pixel, band]
    joined, elsewhere, otherwise = (
        np.bincount(band, (2 * sample.diagonal[:, *each] * own > own**2).sum(0), bands)
        for each in ((pixel, band), (other_pixel, band), (pixel, other_band))
    )
    # Impulses are plain where the ground is unlike them, and so lie together a little.
    chance = np.maximum(2 * elsewhere, otherwise)
    excess = joined - chance - 4 * np.sqrt(chance) - _LEAST_PATCHES * pixels
    # A ragged patch gives a value few such neighbours.
    return (4 * excess / np.maximum(np.bincount(band, None, bands), 1)).clip(0, 1)
