"""What a denoising method is given, and what it gives back."""

from dataclasses import dataclass, field

from ctvcli.arrays import Array
from ctvcli.core.admm_state import Measures
from ctvcli.core.parallel import SERIAL, Progress, Workers, no_progress


@dataclass(frozen=True)
class Settings:
    """None leaves a number to the method."""

    method: str = "ctv"
    normalize: str = "band"
    lambda_: float | None = None
    tolerance: float | None = None
    max_iterations: int | None = None
    trace: bool = False


@dataclass(frozen=True)
class Task:
    """`cube` is scaled to about [0, 1], and the method may overwrite it.

    Where `missing`, it holds a smooth guess, which must take no part in any estimate.
    """

    cube: Array
    missing: Array | None = None
    settings: Settings = field(default_factory=Settings)
    workers: Workers = SERIAL
    progress: Progress = no_progress

    @property
    def valid_pixels(self) -> int:
        pixels = self.cube[..., 0].size
        return pixels if self.missing is None else pixels - int(self.missing.all(2).sum())


@dataclass(frozen=True)
class Findings:
    """What a method found in a tile, and did."""

    history: tuple[Measures, ...] = ()
    converged: bool = True
    notes: tuple[str, ...] = ()
