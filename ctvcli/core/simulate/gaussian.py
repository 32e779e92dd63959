"""Gaussian noise that is uneven over the scene, or shared between neighbouring bands or pixels."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.errors import UsageError

# A noisy pixel's standard deviation over a quiet one's: by default, and at most.
USUAL_RATIO, _MOST_RATIO = 4.0, 100
# The highest correlations. That between pixels bounds the rows that are held, at 17.
_MOST_CORRELATION = {"band_correlation": 0.99, "pixel_correlation": 0.95}
_PLACES = ("noisy_columns", "mosaic", "shadows")
# Shadows lie where a sum of this many plane waves is lowest, which is enough to look irregular.
_WAVES = 32
# The standard deviation of their frequencies, in radians across the scene: it gives some ten shadows.
_SHADOW_FREQUENCY = 12
# Their threshold is a quantile over a grid of this many points a side.
_SHADOW_SAMPLES = 256


@dataclass(frozen=True)
class Structure:
    """How Gaussian noise departs from being white and even. None of it changes the mean variance."""

    noisy_columns: float = 0
    mosaic: float = 0  # the share of the width, on the right, that the noisier line covers
    shadows: float = 0
    noise_ratio: float = USUAL_RATIO
    band_correlation: float = 0  # of next neighbours
    pixel_correlation: float = 0

    @property
    def uneven(self) -> bool:
        return any(getattr(self, name) for name in _PLACES)

    def check(self, has_gaussian: bool) -> None:
        for name in (*_PLACES, *_MOST_CORRELATION):
            option, value = "--" + name.replace("_", "-"), getattr(self, name)
            if name in _PLACES and not 0 <= value < 1:
                raise UsageError(f"{option} is a share from 0 to under 1, not {value}.")
            if name not in _PLACES and not 0 <= value <= (most := _MOST_CORRELATION[name]):
                raise UsageError(f"{option} is a correlation from 0 to {most}, not {value}.")
            if value and not has_gaussian:
                raise UsageError(f"{option} shapes Gaussian noise. Give its level, as in --gaussian 0.05.")
        if not 1 < self.noise_ratio <= _MOST_RATIO:
            raise UsageError(
                f"--noise-ratio is how many times noisier the noisy pixels are, over 1 and up to "
                f"{_MOST_RATIO}, not {self.noise_ratio}."
            )
        if self.noise_ratio != USUAL_RATIO and not self.uneven:
            raise UsageError("--noise-ratio needs noisy pixels: add --noisy-columns, --mosaic or --shadows.")


class Levels:
    """Each pixel's standard deviation, with a root mean square of 1 over the scene.

    With a share f of noisy pixels and a ratio r, a quiet pixel has 1 / sqrt(1 - f + f r^2). Places are
    shares of the scene's sides, so one seed puts the shadows on the same ground on a grid of any size.
    """

    def __init__(self, structure: Structure, shape: tuple[int, ...], seed: int) -> None:
        self._rows, columns = shape[:2]
        self._ratio, rng = structure.noise_ratio, np.random.default_rng([seed, 4])
        self._down, across = rng.normal(0, _SHADOW_FREQUENCY, (2, _WAVES))
        phases = rng.uniform(0, 2 * np.pi, _WAVES)

        def waves(count: int) -> Floats:
            angles = np.outer(across, (np.arange(count) + 0.5) / count) + phases[:, None]
            return np.concatenate([np.cos(angles), np.sin(angles)])

        self._across, self._threshold = waves(columns), -math.inf
        if structure.shadows:
            count, sampled = min(self._rows, _SHADOW_SAMPLES), waves(min(columns, _SHADOW_SAMPLES))
            light = [self._light((row + 0.5) / count, sampled) for row in range(count)]
            self._threshold = float(np.quantile(light, structure.shadows))
        self._columns = (rng.permutation(columns) < _count(structure.noisy_columns, columns)) | (
            np.arange(columns) >= columns - _count(structure.mosaic, columns)
        )
        share = sum(self._noisy(row).mean() for row in range(self._rows)) / self._rows
        self._quiet = 1 / math.sqrt(1 - share + share * self._ratio**2)

    def __call__(self, row: int) -> Floats:
        """As (columns, 1)."""
        return self._quiet * np.where(self._noisy(row), self._ratio, 1)[:, None]

    def _noisy(self, row: int) -> Mask:
        return self._columns | (self._light((row + 0.5) / self._rows, self._across) < self._threshold)

    def _light(self, place: float, across: Floats) -> Floats:
        return np.concatenate([np.cos(self._down * place), np.sin(self._down * place)]) @ across


class SharedNoise:
    """Rows of unit variance: white noise, blurred along bands, columns and rows.

    The white noise extends past every edge, so the edges are like the middle. Each of its rows has a
    generator of its own.
    """

    def __init__(self, structure: Structure, shape: tuple[int, ...], seed: int) -> None:
        self._spatial, spectral = _kernel(structure.pixel_correlation), _kernel(structure.band_correlation)
        padded = shape[1] + len(self._spatial) - 1, shape[2] + len(spectral) - 1

        @lru_cache(len(self._spatial))
        def blurred(row: int) -> Floats:
            white = np.random.default_rng([seed, 5, row]).standard_normal(padded, np.float32)
            return _blur(_blur(white, self._spatial).T, spectral).T

        self._blurred = blurred

    def __call__(self, row: int) -> Floats:
        """As (columns, bands)."""
        return np.asarray(sum(weight * self._blurred(n) for n, weight in enumerate(self._spatial, row)))


def _count(share: float, columns: int) -> int:
    """Any share gives a column, and leaves one."""
    return min(max(1, round(share * columns)), columns - 1) if share else 0


def _kernel(correlation: float) -> list[float]:
    """A Gaussian of unit norm whose product with itself, shifted by one, is `correlation`.

    For a wide one of standard deviation s that product is exp(-1 / (4 s^2)). A narrow one departs from
    this when it is sampled, so s is found by bisection.
    """
    if not correlation:
        return [1.0]
    radius = math.ceil(1.5 / math.sqrt(-math.log(correlation))) + 1
    offsets, low, high = np.arange(-radius, radius + 1), 0.0, float(radius)
    for _ in range(50):
        width = (low + high) / 2
        kernel = np.exp(-0.5 * (offsets / width) ** 2)
        kernel /= np.linalg.norm(kernel)
        low, high = (width, high) if kernel[1:] @ kernel[:-1] < correlation else (low, width)
    return [float(weight) for weight in kernel]


def _blur(values: Floats, kernel: list[float]) -> Floats:
    """Along the first axis, where the kernel lies wholly inside."""
    length = len(values) - len(kernel) + 1
    return np.asarray(sum(weight * values[n : n + length] for n, weight in enumerate(kernel)))
