"""Seeded test data, and the paper's recovery experiment."""

from ctvcli.core.simulate.cubes import Planted, planted_cube
from ctvcli.core.simulate.faults import Faults
from ctvcli.core.simulate.noise import NoiseMaker, NoiseRecipe
from ctvcli.core.simulate.phase import MODELS, Cell

__all__ = ["MODELS", "Cell", "Faults", "NoiseMaker", "NoiseRecipe", "Planted", "phase", "planted_cube"]
