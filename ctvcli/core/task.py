"""What a denoising method is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ctvcli.arrays import Counts, Flags, Floats, Mask, Stored, Values
from ctvcli.core.noise import Noise
from ctvcli.core.parallel import SERIAL, Progress, Workers, no_progress

REMOVABLE = ("noise", "impulses", "dead", "stripes", "interference")


@dataclass(frozen=True)
class Settings:
    """None leaves a number to the method."""

    method: str = "auto"
    normalize: str = "band"
    lambda_: float | None = None
    tolerance: float | None = None
    max_iterations: int | None = None
    trace: bool = False
    inpaint: bool = False
    remove: tuple[str, ...] = REMOVABLE
    strength: float = 1
    flags: bool = False
    uncertainty: bool = False
    error_map: bool = False  # for the report: one figure for each pixel, which is far quicker

    @property
    def noise_share(self) -> float:
        """The share of the random noise to take out."""
        return self.strength if "noise" in self.remove else 0

    @property
    def needs_errors(self) -> bool:
        return self.uncertainty or self.error_map

    @property
    def needs_flags(self) -> bool:
        """They also tell which changes to undo."""
        return self.flags or not self.noise_share or "impulses" not in self.remove


@dataclass(frozen=True)
class Task:
    """`cube` is scaled to about [0, 1], and the method may overwrite it.

    Where `missing`, it holds a smooth guess, which must take no part in any estimate.
    """

    cube: Values
    missing: Mask | None = None
    settings: Settings = field(default_factory=Settings)
    workers: Workers = SERIAL
    progress: Progress = no_progress
    noise: Noise | None = None  # of the whole scene, if this is one tile of several
    lost: Mask | None = None  # the missing values that a fault destroyed, which are filled in any case
    unwitnessed: Mask | None = None  # pixels that prove no impulse: with much at a limit, or few photons

    @cached_property
    def valid(self) -> Mask:
        """The pixels that have any value."""
        return (
            np.ones(self.cube.shape[:2], bool) if self.missing is None else np.asarray(~self.missing.all(2))
        )

    @property
    def valid_pixels(self) -> int:
        return int(self.valid.sum())

    @cached_property
    def missing_share(self) -> float:
        """Of the values of those pixels that have any."""
        known = self.cube.size - (0 if self.missing is None else int(self.missing.sum()))
        return 1 - known / max(1, self.valid_pixels * self.cube.shape[2])


@dataclass(frozen=True)
class Diagnosis:
    """The noise and the faults of a tile."""

    noise: Floats  # each band's standard deviation
    repaired: Floats  # values replaced in each band
    rare: Mask  # pixels whose spectra were too unusual to denoise fully
    rank: int
    grows: bool
    correlated: bool  # between bands
    neighbours: tuple[float, float] = (
        0,
        0,
    )  # the noise's correlation with the next pixel, and the diagonal one
    photons: bool = False  # the values are counts of a few
    levels: Floats | None = None  # each pixel's noise over its band's, if that is uneven
    errors: Floats | None = None  # each pixel's standard error over the noise, in its median band
    repeats: Floats | None = (
        None  # for each band, the pixels a side that hold one measurement; None if all are 1
    )


@dataclass(frozen=True)
class Measures:
    """One iteration of the solver. `paper` is filled in only when a trace is asked for."""

    penalty: float
    stopping_error: float
    paper: dict[str, float]


@dataclass(frozen=True)
class Place:
    """Where much was removed. `size` is the change in units of the noise, over neighbouring bands."""

    row: int
    column: int
    size: float


@dataclass(frozen=True)
class Removal:
    """What was removed from a tile, beside the instrument's patterns. The arrays are by band."""

    noise: Floats
    size: Floats
    structure: Floats
    objects: int  # pixels of compact objects
    places: tuple[Place, ...]


@dataclass(frozen=True)
class Concern:
    """Something that the audit of a tile found. `size` is over the noise, and `place` where it is largest."""

    kind: str
    bands: tuple[int, ...]  # from 1
    size: float
    place: str


@dataclass(frozen=True)
class Findings:
    """What a method found in a tile, and did. The two cubes are there only on their way out of the method."""

    history: tuple[Measures, ...] = ()
    converged: bool = True
    notes: tuple[str, ...] = ()
    diagnosis: Diagnosis | None = None
    removal: Removal | None = None
    audit: tuple[Concern, ...] = ()
    limited: Counts | None = None  # for each pixel, the values that were left at a limit
    flags: Flags | None = None
    uncertainty: Values | None = None


@dataclass(frozen=True)
class Cleaned:
    """A tile's result, with the further cubes that were asked for."""

    cubes: Mapping[str, Stored]  # "values", and perhaps "flags" and "uncertainty"
    findings: Findings
