"""Seeded noise for any cube."""

from dataclasses import dataclass, fields

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.simulate.cubes import check_share
from ctvcli.errors import UsageError

# Stripes are offsets up to this share of a band's range.
_LARGEST_STRIPE = 0.25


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

    def __init__(self, recipe: NoiseRecipe, columns: int, least: Floats, most: Floats, seed: int) -> None:
        self._recipe, self._seed = recipe, seed
        self._low, self._span = np.nan_to_num(least), np.nan_to_num(most - least)
        rng, lines = np.random.default_rng(seed), (columns, len(least))
        self._sigma = rng.uniform(recipe.gaussian, recipe.gaussian_max or recipe.gaussian, len(least))
        self._stripes = (rng.random(lines) < recipe.stripes) * rng.uniform(
            -_LARGEST_STRIPE, _LARGEST_STRIPE, lines
        )
        self._dead = rng.random(lines) < recipe.dead_lines

    def __call__(self, clean: Values, first_row: int = 0) -> Values:
        """Whole rows with noise added. Missing values, and bands with no range, stay as they are."""
        return np.stack([self._row(row, number) for number, row in enumerate(clean, first_row)])

    def _row(self, clean: Values, number: int) -> Floats:
        recipe, rng, changed = self._recipe, np.random.default_rng([self._seed, 1, number]), self._span > 0
        unit = np.nan_to_num(np.where(changed, clean - self._low, 0) / np.where(changed, self._span, 1))
        if recipe.poisson:
            unit = rng.poisson(np.maximum(unit, 0) * recipe.poisson) / recipe.poisson
        chance = rng.random(unit.shape)
        unit = np.where(chance < recipe.sparse, chance < recipe.sparse / 2, unit)
        unit = np.where(self._dead, 0, unit + self._sigma * rng.standard_normal(unit.shape) + self._stripes)
        noisy = np.where(changed & ~np.isnan(clean), unit * self._span + self._low, clean)
        return np.where(rng.random(unit.shape) < recipe.missing, np.nan, noisy).astype(np.float32)
