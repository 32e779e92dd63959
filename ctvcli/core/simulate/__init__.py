"""Seeded test data, and the paper's recovery experiment."""

from ctvcli.core.simulate.cubes import Planted, planted_cube
from ctvcli.core.simulate.faults import Faults
from ctvcli.core.simulate.gaussian import USUAL_RATIO, Structure
from ctvcli.core.simulate.noise import NoiseRecipe
from ctvcli.core.simulate.phase import MODELS, Cell
from ctvcli.core.simulate.product import Product
from ctvcli.core.simulate.repeats import Repeats

__all__ = [
    "MODELS",
    "USUAL_RATIO",
    "Cell",
    "Faults",
    "NoiseRecipe",
    "Planted",
    "Product",
    "Repeats",
    "Structure",
    "phase",
    "planted_cube",
]
