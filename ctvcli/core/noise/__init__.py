"""Random noise: its model, its estimate from a cube, and whitening."""

from ctvcli.core.noise.edge import noise_edge
from ctvcli.core.noise.estimate import estimate_law, estimate_noise, finest_deviations
from ctvcli.core.noise.law import VarianceLaw
from ctvcli.core.noise.model import Noise
from ctvcli.core.noise.regression import Regression, covariance_of, sample_size
from ctvcli.core.noise.whitening import Whitening, mean_spectrum

__all__ = [
    "Noise",
    "Regression",
    "VarianceLaw",
    "Whitening",
    "covariance_of",
    "estimate_law",
    "estimate_noise",
    "finest_deviations",
    "mean_spectrum",
    "noise_edge",
    "sample_size",
]
