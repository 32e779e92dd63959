"""The probability that a value is an impulse rather than signal plus noise.

A sound value's residual has Student's t distribution, whose scale the rest of its pixel and its neighbours
tell. An impulse has a value of its own, whatever the ground, with a density that is learnt. That finds one at
a detector's floor even where the ground is dark, and spares an odd value where impulses do not fall.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctvcli.arrays import Counts, Floats, Indices, Mask
from ctvcli.core.impulses.prediction import Predictor
from ctvcli.core.robust import LEAST_NOISE, percentiles

# The histogram of impulse values spans a scaled band and a half more either side.
BINS, _LOW, BIN_WIDTH = 48, -0.5, 2 / 48
# The density of impulses, and the rate of the ground's rare features, before any are counted.
FIRST_RATE = 1e-3
# The weight of the neighbours' scale, in bands of the pixel itself.
_PRIOR_DEGREES = 6
# No deviation is under this share of the step between levels, so that two levels off is still not far.
LEVEL_SHARE = 0.7
# A quiet pixel's noise may be this share of its band's.
_QUIETEST = 0.8
# Noise alone is never wider than 0.22 of the range between a band's 1st and 99th percentiles. Residuals that
# are hold dense impulses, which hide each other. So from the first of these to the second, the first round's
# scale is brought down to the third.
_WIDEST_NOISE, _DENSE, _NARROWED = 0.22, 0.26, 0.1


def least_deviation(values: Floats) -> Floats:
    """Data of few levels, such as photon counts, is often predicted exactly; a level off is no error."""
    above = values - percentiles(values, [0.5])[0]
    step = np.where(above > 0, above, np.inf).min(0)
    return np.where(np.isfinite(step), LEVEL_SHARE * step, 0).clip(LEAST_NOISE).astype(np.float32)


def bins_of(values: Floats, bands: Indices | None = None) -> Counts:
    """Indices into a flat (bands, bins) table."""
    places = values - _LOW
    places *= np.float32(1 / BIN_WIDTH)
    bins = places.clip(0, BINS - 1, out=places).astype(np.int32)
    bins += BINS * (np.arange(values.shape[-1]) if bands is None else bands).astype(np.int32)
    return bins


@dataclass(frozen=True)
class ImpulseModel:
    predictor: Predictor
    least: Floats  # the least deviation that each band can show
    density: Floats  # (bands, bins): impulses for each sound value and unit of value
    patches: Floats  # by band: the share of the values that are as far from their predictions, but in patches
    in_patches: Floats | float = 0  # the same, as a share of those that are so far
    features: float = FIRST_RATE  # the rate of those that are too rare for the covariance to know
    narrowing: Floats | float = 1  # a factor on each band's scale
    at_limits: float = 0  # the share of impulses among the values that lie alone at a limit
    limit_density: float = 0  # and their density there

    @classmethod
    def first(cls, predictor: Predictor, least: Floats) -> "ImpulseModel":
        return cls(predictor, least, np.full((len(least), BINS), FIRST_RATE, np.float32), 0 * least)

    def narrowed(self, residuals: Floats) -> "ImpulseModel":
        """For the first round, from a sample."""
        dense = np.interp(np.sqrt(np.mean(np.minimum(residuals**2, 1), 0)), (_WIDEST_NOISE, _DENSE), (0, 1))
        return replace(
            self, narrowing=(np.minimum(_NARROWED / self.deviation, 1) ** dense).astype(np.float32)
        )

    @property
    def deviation(self) -> Floats:
        return self.predictor.regression.deviation

    def density_at(self, values: Floats, bands: Indices | None = None) -> Floats:
        """Far beyond a band's range, it is uniform in the log of the value."""
        return self.density.take(bins_of(values, bands)) / np.maximum(np.abs(values) / 4, 1)

    def _least_square(self, density: Floats) -> Floats:
        """The least squared residual that makes an impulse a tenth as likely as Gaussian noise."""
        deviation = np.maximum(self.deviation * self.narrowing, self.least)
        logs = np.log(density * (10 * math.sqrt(2 * math.pi) * deviation))
        return np.minimum(logs, -0.005, out=logs) * (-2 * deviation**2)

    @cached_property
    def least_residual(self) -> Floats:
        """In each band, at any value."""
        return np.sqrt(self._least_square(self.density.max(1)))

    def is_far(self, residuals: Floats, density: Floats) -> Mask:
        """Whether an impulse is worth weighing, even in a quiet pixel."""
        return np.square(residuals / _QUIETEST) > self._least_square(density)

    def scales(
        self, residuals: Floats, trust: Floats, distance: Floats, local: Floats
    ) -> tuple[Floats, Floats]:
        """The t distribution of each of (pixels, bands) values given the others: its scale, and its degrees
        of freedom. `distance` is the squared Mahalanobis length of the mended spectrum, and `local` the
        neighbours' for each band."""
        degrees, every = _PRIOR_DEGREES + trust.sum(1, keepdims=True) - trust, np.arange(len(trust))
        squares = np.square(trust * residuals / self.deviation)
        # The largest of the others is left out too, or two impulses would hide each other.
        first = squares.argmax(1)
        largest, squares[every, first] = squares[every, first], 0
        squares[every, first] = squares[every, squares.argmax(1)]
        scale = np.maximum((distance - largest)[:, None] - squares, 0, out=squares)
        scale += _PRIOR_DEGREES * local[:, None]
        scale /= degrees
        np.sqrt(scale, out=scale)
        scale *= self.deviation * self.narrowing
        return np.maximum(scale, self.least, out=scale), degrees


def student(residuals: Floats, scale: Floats, degrees: Floats) -> Floats:
    """The density, with its constant to within 0.2% for 6 degrees of freedom or more."""
    density = np.log(1 + np.square(residuals / scale) / degrees)
    density *= -0.5 - 0.5 * degrees
    np.exp(np.maximum(density, -60, out=density), out=density)
    density *= (1 - 0.25 / degrees) / (math.sqrt(2 * math.pi) * scale)
    return density
