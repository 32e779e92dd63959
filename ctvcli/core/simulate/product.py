"""A noisy product from a clean cube: in its units or as counts, and on one grid or two."""

from collections.abc import Callable

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.simulate.noise import NoiseMaker, NoiseRecipe

Rows = Callable[[int, int], Values]


class Product:
    """Any rows of the noisy cube, and of the truth that it measures.

    `read(first, stop)` gives whole rows of the clean cube, whose bands run from `least` to `most`. Repeated
    bands get all their noise on their own coarse grid.
    """

    def __init__(
        self, recipe: NoiseRecipe, read: Rows, shape: tuple[int, ...], least: Floats, most: Floats, seed: int
    ) -> None:
        self._read, self._rows, self._repeats = read, shape[0], recipe.repeats
        self._counted = (most > least) & recipe.counts
        if recipe.counts:
            dark, gain = least, recipe.poisson / np.where(self._counted, most - least, recipe.poisson)
            self._read = lambda first, stop: ((read(first, stop) - dark) * gain).astype(np.float32)
            least, most = np.zeros_like(least), np.where(self._counted, recipe.poisson, 0)
        self._bands = bands = recipe.repeats.chosen(shape[2])
        self._fine = NoiseMaker(recipe, shape, least, most, seed) if len(bands) < shape[2] else None
        self._coarse = None
        if len(bands):
            grid = (*(-(-length // recipe.repeats.size) for length in shape[:2]), len(bands))
            other = int(np.random.default_rng([seed, 6]).integers(2**63))
            self._coarse = NoiseMaker(recipe, grid, least[bands], most[bands], other, scene_seed=seed)

    def truth(self, first: int, stop: int) -> Values:
        return self._made(first, stop, noisy=False)

    def noisy(self, first: int, stop: int) -> Values:
        values = self._made(first, stop, noisy=True)
        return np.where(self._counted, np.rint(values), values) if self._counted.any() else values

    def _made(self, first: int, stop: int, noisy: bool) -> Values:
        size = self._repeats.size
        top, bottom = first - first % size, min(self._rows, stop + -stop % size)
        clean, wanted = self._read(top, bottom), slice(first - top, stop - top)
        values = self._fine(clean[wanted], first) if noisy and self._fine else clean[wanted].copy()
        if self._coarse:
            fine = clean[..., self._bands]
            coarse = self._repeats.means(fine)
            if noisy:
                coarse = self._coarse(coarse, top // size)
            values[..., self._bands] = self._repeats.spread(coarse, fine)[wanted]
        return values
