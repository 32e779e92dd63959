"""What a denoising method is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from ctvcli.arrays import Floats, Mask, Statuses, Stored, Values
from ctvcli.core.judging import Concern
from ctvcli.core.model import SceneModel
from ctvcli.core.parallel import SERIAL, Progress, Workers, no_progress
from ctvcli.core.status import Status, last_filled

REMOVABLE = ("noise", "impulses", "dead", "stripes", "interference")
# The summary names noise as shared from this correlation.
_NOTABLE_CORRELATION = 0.12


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
    seek_fill: bool = True  # take a marker that nothing declares for missing

    @property
    def noise_share(self) -> float:
        """The share of the random noise to take out."""
        return self.strength if "noise" in self.remove else 0

    @property
    def needs_errors(self) -> bool:
        return self.uncertainty or self.error_map


@dataclass(frozen=True)
class Task:
    """`cube` is scaled to about [0, 1], and the method may overwrite it. It marks impulses in `status`.

    Where a value takes no part, the cube holds its limit, or else a smooth guess.
    """

    cube: Values
    status: Statuses
    settings: Settings = field(default_factory=Settings)
    workers: Workers = SERIAL
    progress: Progress = no_progress
    model: SceneModel | None = None  # of the whole scene, if this is one tile of several

    @cached_property
    def missing(self) -> Mask | None:
        """The values that take no part, if there are any."""
        return self.status >= Status.LOST if self.status.max() >= Status.LOST else None

    @property
    def unfilled(self) -> Mask | None:
        """Those of them that the result has no use for."""
        return None if self.missing is None else self.status > last_filled(self.settings.inpaint)

    @cached_property
    def fills(self) -> bool:
        """Whether any are to be filled in."""
        return self.missing is not None and bool((self.missing & ~cast(Mask, self.unfilled)).any())

    def without(self, values: Mask) -> "Task":
        return replace(
            self, status=np.where(values & (self.status < Status.LOST), Status.MISSING, self.status)
        )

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
    grows: bool
    correlated: bool  # between bands
    neighbours: float  # the noise's correlation with the next pixel
    rank: int = 0
    trace: float = 0  # the share of the noise that was kept
    repeats: Floats | None = (
        None  # for each band, the pixels a side that hold one measurement, unless all are 1
    )

    @classmethod
    def of(cls, model: SceneModel) -> "Diagnosis":
        noise = model.noise
        beside = (noise.correlation(0, 1) + noise.correlation(1, 0)) / 2
        grows, shared = np.median(model.law.growth) > 0, noise.band_correlation > _NOTABLE_CORRELATION
        return cls(noise.sigma, bool(grows), shared, beside * (beside > _NOTABLE_CORRELATION))


@dataclass(frozen=True)
class Measures:
    """One iteration of the solver. `paper` is filled in only when a trace is asked for."""

    penalty: float
    stopping_error: float
    paper: dict[str, float]


@dataclass(frozen=True)
class Findings:
    """What a method found in a tile, and did. `maps` may have, for each pixel:

    rare: whether its spectrum was too unusual to denoise fully
    levels: its noise over its band's, if that is uneven
    errors: its standard error over the noise, in its median band
    repaired, limited: how many of its values were repaired, and left at a limit
    """

    history: tuple[Measures, ...] = ()
    converged: bool = True
    notes: tuple[str, ...] = ()
    diagnosis: Diagnosis | None = None
    audit: tuple[Concern, ...] = ()
    failed: tuple[str, ...] = ()  # searches that the safety net caught
    by_band: Floats | None = None  # the values that were recorded; and of those, repaired and at a limit
    maps: Mapping[str, Stored] = field(default_factory=dict)
    cubes: Mapping[str, Stored] = field(default_factory=dict)  # "rare" and "uncertainty", out of the method


@dataclass(frozen=True)
class Cleaned:
    """A tile's result, with the further cubes that were asked for."""

    cubes: Mapping[str, Stored]  # "values", and perhaps "flags" and "uncertainty"
    findings: Findings
