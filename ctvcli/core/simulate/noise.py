"""Seeded noise for any cube."""

from dataclasses import asdict, dataclass, field

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.simulate.cubes import check_share
from ctvcli.core.simulate.faults import FaultMaker, Faults
from ctvcli.core.simulate.gaussian import Levels, SharedNoise, Structure
from ctvcli.core.simulate.repeats import Repeats
from ctvcli.errors import UsageError

# Stripes are offsets up to this share of a band's range.
_LARGEST_STRIPE = 0.25
_LEVELS = ("poisson", "sparse", "gaussian", "gaussian_max", "stripes", "dead_lines", "missing")


@dataclass(frozen=True)
class NoiseRecipe:
    """Levels are shares of each band's range."""

    poisson: float = 0  # photons at the top of the range
    sparse: float = 0
    gaussian: float = 0
    gaussian_max: float = 0  # if set, each band's level lies between `gaussian` and this
    stripes: float = 0
    dead_lines: float = 0
    missing: float = 0
    stripe_length: int = 0  # in rows; 0 is the whole column
    faults: Faults = field(default_factory=Faults)
    structure: Structure = field(default_factory=Structure)
    repeats: Repeats = field(default_factory=Repeats)
    counts: bool = False  # the result is in whole photons

    @property
    def any(self) -> bool:
        return self.faults.any or self.repeats.size > 1 or any(getattr(self, name) for name in _LEVELS)

    def flat(self) -> dict[str, object]:
        levels = asdict(self)
        faults, structure, repeats = (levels.pop(name) for name in ("faults", "structure", "repeats"))
        return {**levels, **faults, **structure, "repeat": repeats["size"], "repeat_bands": repeats["bands"]}

    def check(self) -> None:
        self.faults.check()
        if self.stripe_length < 0:
            raise UsageError(f"--stripe-length is a number of rows, not {self.stripe_length}.")
        for name in _LEVELS:
            option, value = "--" + name.replace("_", "-"), getattr(self, name)
            if name in ("sparse", "stripes", "dead_lines", "missing"):
                check_share(option, value)
            elif name == "poisson" and not 0 <= value <= 1e12:
                raise UsageError(f"{option} is a number of photons from 0 to 1e12, not {value}.")
            elif name != "poisson" and not 0 <= value <= 2:
                raise UsageError(f"{option} is a share of each band's range, from 0 to 2, not {value}.")
        if 0 < self.gaussian_max < self.gaussian:
            raise UsageError("--gaussian-max must be at least --gaussian.")
        self.structure.check(bool(self.gaussian or self.gaussian_max))
        self.repeats.check()
        if self.counts and not self.poisson:
            raise UsageError("--counts needs the number of photons, as in --poisson 5.")


class NoiseMaker:
    """Each row has a generator of its own, so the noise does not depend on how the rows are cut up.

    Grids with one `scene_seed` have their noisy pixels on the same ground.
    """

    def __init__(
        self,
        recipe: NoiseRecipe,
        shape: tuple[int, ...],
        least: Floats,
        most: Floats,
        seed: int,
        scene_seed: int | None = None,
    ) -> None:
        self._recipe, self._seed = recipe, seed
        self._low, self._span = np.nan_to_num(least), np.nan_to_num(most - least)
        rng, lines = np.random.default_rng(seed), (shape[1], len(least))
        self._sigma = rng.uniform(recipe.gaussian, recipe.gaussian_max or recipe.gaussian, len(least))
        self._stripes = (rng.random(lines) < recipe.stripes) * rng.uniform(
            -_LARGEST_STRIPE, _LARGEST_STRIPE, lines
        )
        self._dead = rng.random(lines) < recipe.dead_lines
        self._length = min(recipe.stripe_length or shape[0], shape[0])
        self._starts = rng.integers(shape[0] - self._length + 1, size=(shape[1], 1))
        self._faults = FaultMaker(recipe.faults, shape, seed) if recipe.faults.any else None
        structure, scene_seed = recipe.structure, seed if scene_seed is None else scene_seed
        shared = structure.band_correlation or structure.pixel_correlation
        self._shared = SharedNoise(structure, shape, seed) if shared else None
        self._levels = Levels(structure, shape, scene_seed) if structure.uneven else None

    def __call__(self, clean: Values, first_row: int = 0) -> Values:
        """Whole rows with noise added. Missing values, and bands with no range, stay as they are."""
        return np.stack([self._row(row, number) for number, row in enumerate(clean, first_row)])

    def _row(self, clean: Values, number: int) -> Floats:
        recipe, rng, changed = self._recipe, np.random.default_rng([self._seed, 1, number]), self._span > 0
        unit: Floats = np.nan_to_num(
            np.where(changed, clean - self._low, 0) / np.where(changed, self._span, 1)
        )
        if self._faults:
            unit = self._faults.patterned(unit, number, -self._low / np.where(changed, self._span, 1))
        if recipe.poisson:
            unit = rng.poisson(np.maximum(unit, 0) * recipe.poisson) / recipe.poisson
        chance = rng.random(unit.shape)
        unit = np.where(chance < recipe.sparse, chance < recipe.sparse / 2, unit)
        stripes = self._stripes * ((self._starts <= number) & (number < self._starts + self._length))
        gaussian = self._shared(number) if self._shared else rng.standard_normal(unit.shape)
        if self._levels:
            gaussian = gaussian * self._levels(number)
        unit = np.where(self._dead, 0, unit + self._sigma * gaussian + stripes)
        if self._faults:
            self._faults.drop_out(unit, number)
        noisy = np.where(changed & ~np.isnan(clean), unit * self._span + self._low, clean)
        return np.where(rng.random(unit.shape) < recipe.missing, np.nan, noisy).astype(np.float32)
