"""One pass over a scene, strip by strip: which bands can be cleaned, and the scale of each."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Counts, Floats, Mask, Values
from ctvcli.core.kernels import kernel
from ctvcli.core.matrices import by_band, unfold
from ctvcli.core.robust import percentiles
from ctvcli.core.survey.derived import Derived, find_derived

# Enough spectra to place a band's 1st and 99th percentile.
_SAMPLE_PIXELS = 6000
# Those percentiles are held within this many 10-90% spans of the median, in case spikes are that common.
_MOST_SPANS = 4
# If every band has the same lowest value and it is this low, it is a fill value.
_HIGHEST_FILL = -999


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
    fill: float | None = None  # a value far below any measurement, that some pixels hold in every band
    derived: tuple[Derived, ...] = ()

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
    lowest = np.unique(least[~bad & ~np.isnan(least)])
    fill = float(lowest[0]) if lowest.size == 1 and lowest[0] <= _HIGHEST_FILL else None
    if fill is not None:
        sample[sample == fill] = np.nan
    low, span = _robust_range(sample, least.astype(float), most.astype(float))
    mean = np.nansum(sample, 0, float) / np.maximum(1, np.isfinite(sample).sum(0))
    scene = SceneBands(low, span, least, most, mean, valid, (least == most) & ~bad, bad, ties, fill)
    return replace(scene, derived=find_derived(sample, scene.active, span))


@kernel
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
