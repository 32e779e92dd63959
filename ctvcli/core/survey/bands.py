"""One pass over a scene, strip by strip: which bands can be cleaned, and the scale of each."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Counts, Floats, Indices, Mask, Values
from ctvcli.core.matrices import by_band, unfold
from ctvcli.core.robust import percentiles
from ctvcli.core.survey.derived import Derived, find_derived

# Enough spectra to place a band's 1st and 99th percentile.
_SAMPLE_PIXELS = 6000
# Those percentiles are held within this many 10-90% spans of the median, in case spikes are that common.
_MOST_SPANS = 4


@dataclass(frozen=True)
class SceneBands:
    """Per band. (value - low) / span brings a band to about [0, 1]."""

    low: Floats
    span: Floats
    least: Floats
    most: Floats
    mean: Floats
    valid: Counts
    constant: Mask
    bad: Mask
    ties: Counts  # (2, bands): the values at the least, and at the most
    derived: tuple[Derived, ...] = ()
    junk: tuple[int, ...] = ()  # those of the bad bands that nothing declared

    def only(self, bands: Mask) -> "SceneBands":
        return replace(self, bad=self.bad | ~bands)

    def with_junk(self, bands: Indices) -> "SceneBands":
        """A band that was derived from one is junk too."""
        junk = set(bands.tolist())
        junk |= {each.band for each in self.derived if junk & set(each.anchors)}
        bad = self.bad | np.isin(np.arange(len(self.bad)), list(junk))
        derived = tuple(each for each in self.derived if each.band not in junk)
        return replace(self, bad=bad, derived=derived, junk=tuple(sorted(junk)))

    @property
    def empty(self) -> Mask:
        return self.valid == 0

    @property
    def active(self) -> Mask:
        """The bands to clean; the others pass through."""
        return ~(self.bad | self.empty | self.constant)

    @property
    def independent(self) -> Mask:
        """The active bands that were measured, rather than derived from their neighbours."""
        return self.active & ~np.isin(np.arange(len(self.bad)), [each.band for each in self.derived])


def survey_bands(
    strips: Iterable[Values], shape: Sequence[int], good_bands: Sequence[bool] | None
) -> SceneBands:
    """Strips are float cubes with NaN for what is missing, from top to bottom."""
    rows, columns, bands = shape
    bad = np.zeros(bands, bool) if good_bands is None else ~np.array(good_bands, bool)
    stride = max(1, rows * columns // _SAMPLE_PIXELS)
    while math.gcd(stride, columns) > 1:  # or only some columns would be sampled
        stride += 1
    least, most = np.full(bands, np.nan, np.float32), np.full(bands, np.nan, np.float32)
    valid, samples, seen = np.zeros(bands, int), [], 0
    ties = np.zeros((2, bands), int)
    for strip in strips:
        spectra = unfold(strip)
        (lowest, highest), own_ties, known = extremes(spectra)
        valid += known
        ties *= ~np.array([lowest < least, highest > most])
        least, most = np.fmin(least, lowest), np.fmax(most, highest)
        ties += own_ties * np.array([lowest == least, highest == most])
        samples.append(spectra[-seen % stride :: stride].copy())
        seen += len(spectra)
    sample = np.concatenate(samples)
    sample[:, bad] = least[bad] = most[bad] = 0
    low, span = _robust_range(sample, least.astype(float), most.astype(float))
    mean = np.nansum(sample, 0, float) / np.maximum(1, np.isfinite(sample).sum(0))
    scene = SceneBands(low, span, least, most, mean, valid, (least == most) & ~bad, bad, ties)
    return replace(scene, derived=find_derived(sample, scene.active, span))


def extremes(spectra: Floats) -> tuple[Floats, Counts, Counts]:
    """(2, bands): the least and greatest values, and how many are at each. And how many each band has."""
    pixels, bands = spectra.shape
    lowest, known = by_band(np.minimum, spectra), np.full(bands, pixels)  # NaN if any value is
    if np.isnan(lowest).any():
        lowest, known = by_band(np.fmin, spectra), known - np.isnan(spectra).sum(0)
    ends = np.stack([lowest, by_band(np.fmax, spectra)])
    ties = [np.bincount(np.flatnonzero(spectra == each) % bands, minlength=bands) for each in ends]
    return ends, np.array(ties), known


def _robust_range(sample: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    low, tenth, median, ninetieth, high = percentiles(sample, (0.01, 0.1, 0.5, 0.9, 0.99)).astype(float)
    reach = np.where(ninetieth > tenth, _MOST_SPANS * (ninetieth - tenth), np.inf)
    low, high = np.maximum(low, median - reach), np.minimum(high, median + reach)
    usable = high > low
    low, high = np.where(usable, low, least), np.where(usable, high, most)
    return np.nan_to_num(low), np.where(high > low, high - low, 1)
