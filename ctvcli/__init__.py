"""Clean hyperspectral cubes. The names in `__all__` are the public API; the modules are internal."""

from ctvcli.api import denoise, evaluate, separate, simulate_cube, simulate_noise, simulate_phase
from ctvcli.version import __version__

__all__ = [
    "__version__",
    "denoise",
    "evaluate",
    "separate",
    "simulate_cube",
    "simulate_noise",
    "simulate_phase",
]
