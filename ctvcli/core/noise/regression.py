"""Predicts each band from all the others, and so tells what in a value is noise or error."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.matrices import BlockDiagonal, second_moments
from ctvcli.core.parallel import SERIAL, Workers
from ctvcli.core.robust import LEAST_NOISE

# A regression needs several pixels for each band in it; with fewer, bands are taken in groups. So
# they are beyond this many, which keeps the time linear.
_PIXELS_PER_BAND, _MOST_BANDS = 4, 512
# Conjugate gradients stop when values move by less than this share of the noise.
_SETTLED, _MOST_STEPS = 0.05, 12


def sample_size(bands: int) -> int:
    """Enough spectra for a regression on all bands to lose only a few percent."""
    return max(10_000, 40 * bands)


def covariance_of(spectra: Floats, workers: Workers = SERIAL) -> Floats:
    """With the least noise added, so that it can be inverted."""
    covariance = second_moments(spectra, spectra.mean(0, dtype=np.float64), workers) / len(spectra)
    return covariance + np.eye(len(covariance)) * (LEAST_NOISE**2 + 1e-12 * np.trace(covariance))


@dataclass(frozen=True)
class Regression:
    """A Gaussian model of spectra. `deviation` is each band's standard deviation given the others, and
    `precision` the inverse covariance in units of those deviations, so with a diagonal of ones."""

    mean: Floats
    deviation: Floats
    precision: Floats

    @classmethod
    def fit(
        cls, spectra: Floats, lost_variance: Floats | float = 0, workers: Workers = SERIAL
    ) -> "Regression":
        """`lost_variance` is the noise that each band lacks because some of its values were filled in."""
        pixels, bands = spectra.shape
        mean = spectra.mean(0, dtype=np.float64)
        precision, deviation = np.zeros((bands, bands), np.float32), np.empty(bands, np.float32)
        count = min(bands, math.ceil(bands * max(_PIXELS_PER_BAND / pixels, 1 / _MOST_BANDS)))
        for group in np.array_split(np.arange(bands), count):
            own, lost = slice(group[0], group[-1] + 1), np.broadcast_to(lost_variance, bands)[group]
            inverse = np.linalg.inv(covariance_of(spectra[:, own], workers) + np.diag(lost))
            deviation[own] = root = np.diag(inverse) ** -0.5
            precision[own, own] = inverse * np.outer(root, root)
        return cls(mean.astype(np.float32), deviation, precision)

    @cached_property
    def _blocks(self) -> BlockDiagonal:
        return BlockDiagonal(self.precision)

    def residuals(self, spectra: Floats) -> tuple[Floats, Floats]:
        """Each value less its prediction from the other bands, and each spectrum's squared Mahalanobis
        distance. `spectra` is overwritten."""
        result = self._blocks.after(self._standardised(spectra))
        distances = np.vecdot(spectra, result)
        result *= self.deviation
        return result, distances

    def mended_residuals(self, spectra: Floats, replaced: Floats, guess: Floats) -> tuple[Floats, Floats]:
        """The same, when each value is first moved by `replaced` times its own residual.

        A share of 1 makes a value unknown, and moves it to its conditional mean. The predictions depend on
        each other, so each pixel is a small linear system; all are solved at once by conjugate gradients,
        starting from `guess`.
        """
        recorded, result, trust = self._standardised(spectra), guess / self.deviation, 1 - replaced
        gap = self._blocks.after(recorded - replaced * result)
        gap -= trust * result
        direction, moved = gap.copy(), replaced * gap
        size = np.vecdot(gap, moved)
        enough = _SETTLED**2 * float(replaced.sum())
        for _ in range(_MOST_STEPS):
            if size.sum() <= enough:
                break
            response = self._blocks.after(moved)
            response += trust * direction
            step = (size / np.maximum(np.vecdot(moved, response), 1e-20))[:, None]
            result += step * direction
            response *= step
            gap -= response
            before, size = size, np.vecdot(gap, replaced * gap)
            direction *= (size / np.maximum(before, 1e-20))[:, None]
            direction += gap
            np.multiply(replaced, direction, out=moved)
        recorded -= replaced * result
        distances = np.vecdot(recorded, gap + trust * result)
        result += gap
        result *= self.deviation
        return result, distances

    def _standardised(self, spectra: Floats) -> Floats:
        spectra -= self.mean
        spectra *= 1 / self.deviation
        return spectra
