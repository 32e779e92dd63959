"""Seeded test data: the paper's cubes, and noise for any cube."""

import math
from dataclasses import dataclass, fields

import numpy as np

from ctvcli.arrays import Array
from ctvcli.errors import UsageError

SCALINGS = ("band", "cube")
# The paper smooths each spectrum without saying how; this is a moving average over so many bands.
_SMOOTHING = 10
# A planted cube is built whole, in float64.
_MOST_VALUES = 2**27
# Stripes are offsets up to this share of a band's range.
_LARGEST_STRIPE = 0.25


@dataclass(frozen=True, eq=False)
class Planted:
    """`observed` is `low_rank` + `sparse`: the paper's M, X₀ and S₀."""

    observed: Array
    low_rank: Array
    sparse: Array


def check_share(option: str, share: float) -> None:
    if not 0 <= share <= 1:
        raise UsageError(f"{option} is a share from 0 to 1, not {share}.")


def planted_cube(
    shape: tuple[int, int, int], rank: int, sparsity: float, scaling: str, seed: int | list[int]
) -> Planted:
    """`rank` regions around random points, each with its own mix of smooth spectra, plus errors of ±1."""
    rows, columns, bands = shape
    check_share("--sparsity", sparsity)
    if min(shape) < 1 or math.prod(shape) > _MOST_VALUES:
        raise UsageError(
            f"The cube must have from 1 to {_MOST_VALUES:,} values, not {rows} x {columns} x {bands}."
        )
    if not 1 <= rank <= min(rows * columns, bands):
        raise UsageError(
            f"--rank must be from 1 to {min(rows * columns, bands)} for a cube of this size, not {rank}."
        )
    if scaling not in SCALINGS:
        raise UsageError(f'--scaling is "band" or "cube", not "{scaling}".')
    rng = np.random.default_rng(seed)
    y, x = np.divmod(np.arange(rows * columns), columns)
    centres = rng.choice(rows * columns, rank, replace=False)
    regions = ((y[:, None] - y[centres]) ** 2 + (x[:, None] - x[centres]) ** 2).argmin(1)
    rough = rng.standard_normal((rank, bands + _SMOOTHING - 1))
    spectra = np.lib.stride_tricks.sliding_window_view(rough, _SMOOTHING, axis=1).mean(2)
    low_rank = (rng.standard_normal((rank, rank)) @ spectra)[regions]
    axis = 0 if scaling == "band" and rank > 1 else None  # one region makes every band constant
    low_rank = (low_rank - low_rank.min(axis)) / np.maximum(np.ptp(low_rank, axis), 1e-30)
    sparse = np.zeros(low_rank.size, np.float32)
    errors = rng.choice(sparse.size, round(sparsity * sparse.size), replace=False)
    sparse[errors] = rng.choice([-1, 1], len(errors))
    low_rank, sparse = low_rank.astype(np.float32).reshape(shape), sparse.reshape(shape)
    return Planted(low_rank + sparse, low_rank, sparse)


@dataclass(frozen=True)
class NoiseRecipe:
    """Levels are shares of each band's range. The steps are applied in the order of these fields."""

    poisson: float = 0  # photons at the top of the range
    sparse: float = 0
    gaussian: float = 0
    gaussian_max: float = 0  # if set, each band's level lies between `gaussian` and this
    stripes: float = 0
    dead_lines: float = 0
    missing: float = 0

    def check(self) -> None:
        for field in fields(self):
            option, value = "--" + field.name.replace("_", "-"), getattr(self, field.name)
            if field.name in ("sparse", "stripes", "dead_lines", "missing"):
                check_share(option, value)
            elif field.name == "poisson" and not 0 <= value <= 1e12:
                raise UsageError(f"{option} is a number of photons from 0 to 1e12, not {value}.")
            elif field.name != "poisson" and not 0 <= value <= 2:
                raise UsageError(f"{option} is a share of each band's range, from 0 to 2, not {value}.")
        if 0 < self.gaussian_max < self.gaussian:
            raise UsageError("--gaussian-max must be at least --gaussian.")


class NoiseMaker:
    """Each row has a generator of its own, so the noise does not depend on how the rows are cut up."""

    def __init__(self, recipe: NoiseRecipe, columns: int, least: Array, most: Array, seed: int) -> None:
        self._recipe, self._seed = recipe, seed
        self._low, self._span = np.nan_to_num(least), np.nan_to_num(most - least)
        rng, lines = np.random.default_rng(seed), (columns, len(least))
        self._sigma = rng.uniform(recipe.gaussian, recipe.gaussian_max or recipe.gaussian, len(least))
        self._stripes = (rng.random(lines) < recipe.stripes) * rng.uniform(
            -_LARGEST_STRIPE, _LARGEST_STRIPE, lines
        )
        self._dead = rng.random(lines) < recipe.dead_lines

    def __call__(self, clean: Array, first_row: int = 0) -> Array:
        """Whole rows with noise added. Missing values, and bands with no range, stay as they are."""
        return np.stack([self._row(row, number) for number, row in enumerate(clean, first_row)])

    def _row(self, clean: Array, number: int) -> Array:
        recipe, rng, changed = self._recipe, np.random.default_rng([self._seed, 1, number]), self._span > 0
        unit = np.nan_to_num(np.where(changed, clean - self._low, 0) / np.where(changed, self._span, 1))
        if recipe.poisson:
            unit = rng.poisson(np.maximum(unit, 0) * recipe.poisson) / recipe.poisson
        chance = rng.random(unit.shape)
        unit = np.where(chance < recipe.sparse, chance < recipe.sparse / 2, unit)
        unit = np.where(self._dead, 0, unit + self._sigma * rng.standard_normal(unit.shape) + self._stripes)
        noisy = np.where(changed & ~np.isnan(clean), unit * self._span + self._low, clean)
        return np.where(rng.random(unit.shape) < recipe.missing, np.nan, noisy).astype(np.float32)
