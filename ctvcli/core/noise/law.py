"""How the variance of the noise grows with the signal."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.core.robust import LEAST_NOISE

# Noise counts as signal-dependent if its variance changes by this share over a standard deviation of signal.
_DEPENDENCE = 0.15
# The fitted variance never falls below this share of the band's mean variance.
_VARIANCE_FLOOR = 0.1
# A slope is believed at this many standard errors.
_SIGNIFICANT = 4
# And only if the signal's variance is this share of the noise's: otherwise predictions are mostly noise.
_LEAST_SIGNAL = 0.25
_ANSCOMBE = 3 / 8


@dataclass(frozen=True)
class VarianceLaw:
    """variance = max(base + slope · signal, floor), for each band."""

    base: Floats
    slope: Floats
    floor: Floats
    level: Floats  # the mean variance

    @classmethod
    def fit(cls, signal: Floats, squares: Floats, weights: Floats) -> "VarianceLaw":
        total = np.maximum(weights.sum(0), 1e-6)

        def mean(values: Floats) -> Floats:
            return np.einsum("pb,pb->b", values, weights) / total

        level, centre = np.maximum(mean(squares), LEAST_NOISE**2), mean(signal)
        centred = signal - centre
        spread = np.maximum(mean(centred**2), 1e-12)
        slope = mean(centred * squares) / spread
        relative = slope * np.sqrt(spread) / level
        trusted = (
            (np.median(relative) > _DEPENDENCE)
            & (relative > _SIGNIFICANT / np.sqrt(total))
            & (spread > _LEAST_SIGNAL * level)
        )
        slope = np.where(trusted, slope, 0)
        return cls(level - slope * centre, slope, _VARIANCE_FLOOR * level, level)

    @property
    def grows(self) -> bool:
        return bool(self.slope.any())

    def constant(self, bands: Mask | bool = True) -> "VarianceLaw":
        """With no growth in these bands."""
        return VarianceLaw(
            np.where(bands, self.level, self.base), np.where(bands, 0, self.slope), self.floor, self.level
        )

    def variance(self, signal: Floats) -> Floats:
        result = signal * self.slope
        result += self.base
        return np.maximum(result, self.floor, out=result)

    def _knee(self) -> tuple[Floats, Floats, Floats]:
        """The signal below which the transform is linear, the variance there, and the slope, never 0."""
        slope = np.maximum(self.slope, 1e-4 * self.floor)
        base = self.base + _ANSCOMBE * slope**2
        knee = np.maximum((np.maximum(self.floor, _ANSCOMBE * slope**2) - base) / slope, -1)
        return knee, base + slope * knee, slope

    def _gain(self, knee_variance: Floats) -> Floats:
        """Keeps the mean noise as large as it was."""
        return np.sqrt(np.maximum(self.level / knee_variance, 1))

    def stabilise(self, spectra: Floats) -> None:
        """The generalised Anscombe transform, in place: noise no longer depends on the signal."""
        knee, variance, slope = self._knee()
        spectra -= knee
        spectra *= 2 / (1 + np.sqrt(1 + np.maximum(spectra, 0) * (slope / variance)))
        spectra *= self._gain(variance)

    def restore(self, spectra: Floats) -> None:
        """The inverse of `stabilise`."""
        knee, variance, slope = self._knee()
        spectra /= self._gain(variance)
        spectra += np.maximum(spectra, 0) ** 2 * (slope / variance / 4)
        spectra += knee
