"""Random noise: its model, its estimate from a cube, and whitening."""

from ctvcli.core.noise.edge import noise_edge
from ctvcli.core.noise.estimate import FEW_BANDS, estimate_noise, sample_size
from ctvcli.core.noise.law import VarianceLaw
from ctvcli.core.noise.levels import few_photons
from ctvcli.core.noise.model import Noise
from ctvcli.core.noise.regression import Regression
from ctvcli.core.noise.whitening import Whitening

__all__ = [
    "FEW_BANDS",
    "Noise",
    "Regression",
    "VarianceLaw",
    "Whitening",
    "estimate_noise",
    "few_photons",
    "noise_edge",
    "sample_size",
]
