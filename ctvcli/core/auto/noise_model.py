"""A description of a scene's noise: its level in each band, and how it grows with the signal."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core.robust import LEAST_NOISE

# Noise counts as signal-dependent if its variance changes by this share over a standard deviation of signal.
_DEPENDENCE = 0.15
# The fitted variance never falls below this share of the band's mean variance.
_VARIANCE_FLOOR = 0.1


@dataclass(frozen=True)
class VarianceLaw:
    """variance = max(base + slope · signal, floor), for each band."""

    base: Array
    slope: Array
    floor: Array
    level: Array  # the mean variance

    @classmethod
    def fit(cls, signal: Array, squares: Array, weights: Array) -> "VarianceLaw":
        total = np.maximum(weights.sum(0), 1e-6)

        def mean(values: Array) -> Array:
            return np.einsum("pb,pb->b", values, weights) / total

        level, centre = np.maximum(mean(squares), LEAST_NOISE**2), mean(signal)
        centred = signal - centre
        spread = np.maximum(mean(centred**2), 1e-12)
        slope = mean(centred * squares) / spread
        relative = slope * np.sqrt(spread) / level
        # Where a band is mostly noise, its predictions are too, and the slope means nothing.
        trusted = (np.median(relative) > _DEPENDENCE) & (relative > 4 / np.sqrt(total)) & (spread > level / 4)
        slope = np.where(trusted, slope, 0)
        return cls(level - slope * centre, slope, _VARIANCE_FLOOR * level, level)

    @property
    def grows(self) -> bool:
        return bool(self.slope.any())

    def constant(self, bands: Array | bool = True) -> "VarianceLaw":
        """With no growth in these bands."""
        return VarianceLaw(
            np.where(bands, self.level, self.base), np.where(bands, 0, self.slope), self.floor, self.level
        )

    def variance(self, signal: Array) -> Array:
        result = signal * self.slope
        result += self.base
        return np.maximum(result, self.floor, out=result)

    def _knee(self) -> tuple[Array, Array, Array]:
        """The signal below which the transform is linear, the variance there, and the slope, never 0."""
        slope = np.maximum(self.slope, 1e-4 * self.floor)
        base = self.base + 0.375 * slope**2
        knee = np.maximum((np.maximum(self.floor, 0.375 * slope**2) - base) / slope, -1)
        return knee, base + slope * knee, slope

    def _gain(self, knee_variance: Array) -> Array:
        """Keeps the mean noise as large as it was."""
        return np.sqrt(np.maximum(self.level / knee_variance, 1))

    def stabilise(self, spectra: Array) -> None:
        """The generalised Anscombe transform, in place: noise no longer depends on the signal."""
        knee, variance, slope = self._knee()
        spectra -= knee
        spectra *= 2 / (1 + np.sqrt(1 + np.maximum(spectra, 0) * (slope / variance)))
        spectra *= self._gain(variance)

    def restore(self, spectra: Array) -> None:
        """The inverse of `stabilise`."""
        knee, variance, slope = self._knee()
        spectra /= self._gain(variance)
        spectra += np.maximum(spectra, 0) ** 2 * (slope / variance / 4)
        spectra += knee


@dataclass(frozen=True)
class Noise:
    """The noise that is left after `law.stabilise`, if the noise grows.

    `sigma` is each band's standard deviation. If neighbouring bands share their noise, `mixing` is the
    symmetric root of its correlation matrix.
    """

    sigma: Array
    law: VarianceLaw
    mixing: Array | None = None
