"""Random noise: its law, its estimate from a cube, and whitening."""

from ctvcli.core.noise.estimate import FEW_BANDS, estimate_noise, noise_edge, sample_size
from ctvcli.core.noise.law import Noise, VarianceLaw
from ctvcli.core.noise.regression import Regression
from ctvcli.core.noise.whitening import Whitening

__all__ = [
    "FEW_BANDS",
    "Noise",
    "Regression",
    "VarianceLaw",
    "Whitening",
    "estimate_noise",
    "noise_edge",
    "sample_size",
]
