"""Clean hyperspectral cubes and split video. The names in `__all__` are public; the modules are internal."""

from typing import TYPE_CHECKING

from ctvcli.version import __version__

__all__ = [
    "__version__",
    "denoise",
    "denoise_in_detail",
    "evaluate",
    "separate",
    "simulate_cube",
    "simulate_noise",
    "simulate_phase",
]

if TYPE_CHECKING:
    from ctvcli.api import (
        denoise,
        denoise_in_detail,
        evaluate,
        separate,
        simulate_cube,
        simulate_noise,
        simulate_phase,
    )
else:

    def __getattr__(name: str) -> object:
        """Loaded on first use, so that a command starts without the numerics that it does not need."""
        if name not in __all__:
            raise AttributeError(f"module 'ctvcli' has no attribute '{name}'")
        from ctvcli import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return __all__
