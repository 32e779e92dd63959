"""The probability that a value is an impulse rather than signal plus noise.

Impulses have values of their own, most often a detector's floor or ceiling. Learning which values those
are finds an impulse even where it lies near the signal, and spares an odd value that is not one of them.
"""

from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.artefacts.impulses.shapes import agrees, spills
from ctvcli.core.matrices import unfold
from ctvcli.core.noise import VarianceLaw
from ctvcli.core.robust import LEAST_NOISE, robust_deviation

# The histogram of impulse values spans a scaled band and a half more either side.
_BINS, _LOW, _WIDTH = 48, -0.5, 2 / 48
# With no impulses seen, this density makes a value suspect from about 5.5 standard deviations.
_LEAST_DENSITY = 1e-5
# Below this density, two impulses side by side are too unlikely, and agreeing neighbours mean signal.
_RARE_DENSITY = 4e-3
# Below this one, four in a square are.
_COMMON_DENSITY = 0.2
# With few bands, impulses are proven by this share of lone outliers.
_PROVEN_SHARE = 0.002
_FAR = 3.5  # standard deviations, beyond which a residual is plainly not noise
# The shares of a standard normal's sizes below 0.25, above 1.5 and far, and how far real noise strays.
_NEAR, _WIDE = 0.25, 1.5
_NORMAL_SHARES, _SHARE_SLACK = np.array([0.197, 0.134, 0.0005]), (0.03, 0.03, 0.01)
# Residuals as wide as values drawn evenly from the band's range (0.29) are errors, whatever their shape.
_WIDEST_NOISE = 0.28
# No deviation is under this share of the step between levels, so that two levels off is still not far.
_LEVEL_SHARE = 0.7
# Fewer values than this at a band's floor or ceiling may be the scene's own extremes.
_LEAST_STUCK = 5
# Residuals are capped at this many deviations in the fit of the noise, so missed impulses weigh little.
_CAPPED = 5
# A pixel is judged by a residual below its impulses, but no lower than this share of the way up, where
# residuals are too small to say anything; and it is unusual this many standard errors above the rest.
_LOWEST_RANK, _UNUSUAL = 0.2, 3
# Doubt from which a value is worth checking against its neighbours.
_SUSPECT = 0.2
# Floors for the histogram, which is divided by them: a bin's exposure, and the share of sound values.
_LEAST_EXPOSURE, _LEAST_SOUND = 0.05, 0.3
# This many impulses in a bin of a band may be chance, or the very target being looked for.
_CHANCE_COUNT = 2
# A density that this share of the bands stay under holds for all; and no value is rarer than this share
# of the mean density, as impulses seen at some values make others likely.
_COMMON_BANDS, _SPREAD_DENSITY = 0.4, 0.02


def least_deviation(values: Floats) -> Floats:
    """Data of few levels, such as photon counts, is often predicted exactly; a level off is no error."""
    steps = np.diff(np.sort(np.ascontiguousarray(values.T)), append=np.float32(np.inf))
    step = np.where(steps > 0, steps, np.inf).min(1)
    return np.where(np.isfinite(step), _LEVEL_SHARE * step, 0).clip(LEAST_NOISE).astype(np.float32)


def looks_gaussian(residuals: Floats) -> bool:
    """Whether a sample of residuals, NaN where unknown, has no more than a few gross errors."""
    deviation = robust_deviation(residuals)
    sizes = np.abs(residuals) / deviation
    shares = np.array([np.mean(sizes < _NEAR), np.mean(sizes > _WIDE), np.mean(sizes > _FAR)]) / np.mean(
        sizes >= 0
    )
    # Errors in a third of the values inflate the deviation until none looks far; the shape still shows them.
    return bool(
        (np.abs(shares - _NORMAL_SHARES) < _SHARE_SLACK).all() and np.median(deviation) < _WIDEST_NOISE
    )


def stuck_levels(
    spectra: Floats, sample: Indices, residuals: Floats, known: Mask, least: Floats
) -> list[Floats]:
    """The bands' exact floors, and ceilings, where the sample shows them to be impulses; NaN elsewhere.

    They are if they mostly lie far from their predictions, and alone: saturated ground comes in patches.
    """
    values, following = spectra[sample], spectra[np.minimum(sample + 1, len(spectra) - 1)]
    deviation = np.maximum(robust_deviation(np.where(known, residuals, np.nan)), least)
    far = np.abs(residuals) > _FAR * deviation
    levels = []
    for extreme in (values.min(0), values.max(0)):
        at = (values == extreme) & known
        count = at.sum(0)
        faulty = (
            (count >= _LEAST_STUCK)
            & ((at & far).sum(0) > count / 2)
            & ((at & (following == extreme)).sum(0) < count / 2)
        )
        if faulty.any():
            levels.append(np.where(faulty, extreme, np.nan))
    return levels


def _bins(values: Floats) -> Indices:
    """Indices into a flat (bands, bins) table."""
    place = values * np.float32(1 / _WIDTH)
    place -= np.float32(_LOW / _WIDTH)
    place.clip(0, _BINS - 1, out=place)
    place += np.arange(values.shape[1], dtype=np.float32) * _BINS
    return place.astype(np.intp)


@dataclass(frozen=True)
class ImpulseModel:
    law: VarianceLaw  # of the residuals of sound values
    rank: int  # which of a pixel's sorted squared residuals tells how unusual the pixel is
    usual: float  # the most that this residual is in an ordinary pixel
    density: Floats  # (bands, bins): impulses at each value, per sound value and unit of value
    wary: bool  # bands are few, and nothing proves that the cube has impulses

    @classmethod
    def fit(
        cls,
        values: Floats,
        residuals: Floats,
        known: Mask,
        least: Floats,
        before: "ImpulseModel | None",
        alone: Mask | None,
    ) -> "ImpulseModel":
        """From a sample of spectra, going on from the model `before`. No deviation is below `least`.

        If `alone` is given, those values must be common to prove that there are impulses.
        """
        bands = values.shape[1]
        deviation = np.maximum(robust_deviation(np.where(known, residuals, np.nan)), least)
        doubt = (
            np.abs(residuals) > _FAR * deviation if before is None else before.doubt(values, residuals, alone)
        )
        sound, predicted = known * (np.float32(1) - doubt), values - residuals
        law = VarianceLaw.fit(predicted, np.minimum(residuals**2, _CAPPED**2 * deviation**2), sound)
        law = replace(law, floor=np.maximum(law.floor, least**2))
        scores = residuals**2 / law.variance(predicted)
        rank = int((bands - 1) * max(_LOWEST_RANK, 0.5 - float(1 - sound.sum() / known.sum())))
        ranked = np.sort(scores)[:, rank, None]
        usual = max(float(np.median(ranked)), 1e-2) * (1 + _UNUSUAL / (rank + 1) ** 0.5)
        if bands < 3:
            usual = np.inf  # one impulse would make its whole pixel look unusual
        far = known & (scores > _FAR**2 * np.maximum(ranked / usual, 1))
        wary = alone is not None and np.mean(far & alone) < (
            _PROVEN_SHARE if bands > 1 else 3 * _PROVEN_SHARE
        )
        if alone is not None and wary:
            far &= alone
        return cls(law, rank, usual, _density(values, far, predicted, known, law), bool(wary))

    def doubt(self, values: Floats, residuals: Floats, alone: Mask | None) -> Floats:
        """For (pixels, bands) arrays. A residual that runs on along the spectrum is signal, not error."""
        variance = self.law.variance(values - residuals)
        scores = np.square(residuals)
        scores /= variance
        # A rare material fits badly in most of its bands, so its residuals are judged on its own scale.
        oddness = np.maximum(np.sort(scores)[:, self.rank, None] / self.usual, 1)
        scores *= -0.5 / oddness
        variance *= 2 * np.pi * oddness
        likelihood = np.exp(scores.clip(-60, 0, out=scores), out=scores)
        likelihood /= np.sqrt(variance, out=variance)
        density = self.density.take(_bins(values))
        likelihood += density
        doubt = np.divide(density, likelihood, out=likelihood)
        if alone is not None and self.wary:
            # In a single band, even a lone value may be a small object, unless that value is common.
            doubt *= (density > _COMMON_DENSITY) | (alone & (values.shape[1] > 1))
        elif alone is not None and values.shape[1] < 3:
            doubt *= alone | (density > _COMMON_DENSITY)  # no other bands vouch for a thin line
        # Where impulses are few, three in a row are as unlikely as two of a rare value.
        few = self.density.mean() < _RARE_DENSITY
        rare = density < _RARE_DENSITY
        index = np.divmod(np.flatnonzero((doubt > _SUSPECT) & (rare | few)), values.shape[1])
        unusual = residuals * rare
        spared = agrees(unusual, index, (0, -1)) | agrees(unusual, index, (0, 1))
        if few:
            run = [agrees(residuals, index, (0, step)) for step in (-2, -1, 1, 2)]
            spared |= (run[0] & run[1]) | (run[1] & run[2]) | (run[2] & run[3])
        doubt[index[0][spared], index[1][spared]] = 0
        return doubt

    def least_score(self, doubt: float) -> Floats:
        """For each band, about the least squared residual, over its variance, that can bring this doubt."""
        odds = self.density.max(1) * np.sqrt(2 * np.pi * self.law.level) * (1 - doubt) / doubt
        return np.maximum(-2 * np.log(odds), 1)

    def spare_patches(self, cube: Values, residuals: Floats, doubt: Floats, rows: slice) -> None:
        """In these rows, clear the doubt on values whose residual fills a 2 x 2 square, a small target, or
        spills on its neighbours, as a light does."""
        around = slice(max(0, rows.start - 1), rows.stop + 1)
        unusual = self.density.take(_bins(unfold(cube[around]))).reshape(cube[around].shape) < _COMMON_DENSITY
        evidence, own = residuals[around] * unusual, rows.start - around.start
        suspects = (doubt[rows] > _SUSPECT) & unusual[own : own + len(doubt[rows])]
        row, column, band = np.unravel_index(np.flatnonzero(suspects), suspects.shape)
        if self.density.mean() < _RARE_DENSITY:
            lit = spills(residuals[around], (row + own, column, band))
            doubt[rows][row[lit], column[lit], band[lit]] = 0
        for down in (-1, 1):
            upright = agrees(evidence, (row + own, column, band), (down, 0, 0))
            y, x, b = row[upright], column[upright], band[upright]
            for across in (-1, 1):
                spared = agrees(evidence, (y + own, x, b), (0, across, 0)) & agrees(
                    evidence, (y + own, x, b), (down, across, 0)
                )
                doubt[rows][y[spared], x[spared], b[spared]] = 0


def _density(values: Floats, far: Mask, predicted: Floats, known: Mask, law: VarianceLaw) -> Floats:
    """Count only the plain impulses at each value, among the pixels where one would have been plain.

    Counting doubtful ones too would feed on itself, and take any peak in the data for impulses.
    """
    bands = values.shape[1]
    counts, expected = (
        np.bincount(_bins(array)[chosen], minlength=bands * _BINS).reshape(bands, _BINS)
        for array, chosen in ((values, far), (predicted, known))
    )
    centres = (_LOW + _WIDTH * (np.arange(_BINS) + 0.5)).astype(np.float32)
    reach = _FAR * np.sqrt(law.variance(np.repeat(centres[:, None], bands, 1))).T[:, None] / _WIDTH
    apart = np.abs(np.subtract.outer(np.arange(_BINS), np.arange(_BINS), dtype=np.float32))
    plain = np.where(apart > 0, apart + 0.5 - reach, 1 - 2 * reach).clip(0, 1)
    pixels = np.maximum(known.sum(0), 1)[:, None]
    exposure = np.maximum(np.vecdot(plain, expected[:, None].astype(np.float32)), _LEAST_EXPOSURE * pixels)
    exposure *= _WIDTH * max(_LEAST_SOUND, 1 - far.sum() / known.sum())
    exposure[:, [0, -1]] /= _WIDTH  # the end bins take all values beyond them
    density = np.maximum(
        np.maximum(counts - _CHANCE_COUNT, 0) / exposure,
        np.quantile(counts / exposure, _COMMON_BANDS, axis=0),
    )
    return np.maximum(density, max(_LEAST_DENSITY, _SPREAD_DENSITY * float(density.mean()))).astype(
        np.float32
    )
