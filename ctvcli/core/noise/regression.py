"""Predicts each band from all the others, and so tells what in a value is noise or error."""

import math
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.matrices import second_moments
from ctvcli.core.parallel import SERIAL, Workers
from ctvcli.core.robust import LEAST_NOISE

# A regression needs several pixels for each band in it; with fewer, bands are taken in groups.
_PIXELS_PER_BAND = 4
# Conjugate gradients stop when values move by less than this share of the noise.
_SETTLED, _MOST_STEPS = 0.05, 12


def sample_size(bands: int) -> int:
    """Enough spectra for a regression on all bands to lose only a few percent."""
    return max(10_000, 40 * bands)


@dataclass(frozen=True)
class Regression:
    """A Gaussian model of spectra. `deviation` is each band's standard deviation given the others, and
    `precision` the inverse covariance in units of those deviations, so with a diagonal of ones."""

    mean: Floats
    deviation: Floats
    precision: Floats
    covariance: Floats
    overfit: float  # how much smaller the variance of residuals is in the sample than in truth

    @classmethod
    def fit(
        cls, spectra: Floats, lost_variance: Floats | float = 0, workers: Workers = SERIAL
    ) -> "Regression":
        """`lost_variance` is the noise that each band lacks because some of its values were filled in."""
        pixels, bands = spectra.shape
        mean = spectra.mean(0, dtype=np.float64)
        covariance = second_moments(spectra, mean, workers) / pixels
        covariance[np.diag_indices(bands)] += lost_variance + LEAST_NOISE**2 + 1e-12 * np.trace(covariance)
        groups = np.array_split(np.arange(bands), min(bands, math.ceil(bands * _PIXELS_PER_BAND / pixels)))
        inverse = np.zeros_like(covariance)
        for group in groups:
            block = slice(group[0], group[-1] + 1)
            inverse[block, block] = np.linalg.inv(covariance[block, block])
        deviation = np.diag(inverse) ** -0.5
        precision = inverse * np.outer(deviation, deviation)
        single = (array.astype(np.float32) for array in (mean, deviation, precision))
        return cls(
            next(single), next(single), next(single), covariance, max(0.5, 1 - len(groups[0]) / pixels)
        )

    def residuals(self, spectra: Floats) -> Floats:
        """Each value minus its prediction from the other bands."""
        scaled = spectra - self.mean
        scaled /= self.deviation
        result = scaled @ self.precision
        result *= self.deviation
        return result

    def corrections(self, spectra: Floats, replaced: Floats, guess: Floats) -> Floats:
        """What takes each value to its prediction, when every value is itself moved by `replaced` times that.

        A share of 1 makes a value unknown, and the result its conditional mean. The predictions depend on
        each other, so each pixel is a small linear system; all are solved at once by conjugate gradients,
        starting from `guess`.
        """
        shift = guess / self.deviation
        trust = 1 - replaced
        start = spectra - self.mean
        start /= self.deviation
        start += replaced * shift
        gap = start @ self.precision
        gap += trust * shift
        np.negative(gap, out=gap)
        direction, moved = gap.copy(), replaced * gap
        size = np.vecdot(gap, moved)
        enough = _SETTLED**2 * float(replaced.sum())
        for _ in range(_MOST_STEPS):
            if size.sum() <= enough:
                break
            response = moved @ self.precision
            response += trust * direction
            step = (size / np.maximum(np.vecdot(moved, response), 1e-20))[:, None]
            shift += step * direction
            response *= step
            gap -= response
            before, size = size, np.vecdot(gap, replaced * gap)
            direction *= (size / np.maximum(before, 1e-20))[:, None]
            direction += gap
            np.multiply(replaced, direction, out=moved)
        shift += gap
        shift *= self.deviation
        return shift
