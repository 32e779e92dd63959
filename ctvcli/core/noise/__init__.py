"""Random noise: its model, its estimate from a cube, and whitening."""

from ctvcli.core.noise.edge import chi_squared_beyond, noise_edge
from ctvcli.core.noise.estimate import NoisySample, estimate_law, estimate_noise, finest_deviations
from ctvcli.core.noise.law import VarianceLaw
from ctvcli.core.noise.model import Noise
from ctvcli.core.noise.regression import Regression, covariance_of, sample_size
from ctvcli.core.noise.whitening import Whitening, mean_spectrum

__all__ = [
    "Noise",
    "NoisySample",
    "Regression",
    "VarianceLaw",
    "Whitening",
    "chi_squared_beyond",
    "covariance_of",
    "estimate_law",
    "estimate_noise",
    "finest_deviations",
    "mean_spectrum",
    "noise_edge",
    "sample_size",
]
