"""The denoising methods, what each needs, and the checks on their settings."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ctvcli.arrays import Statuses, Values
from ctvcli.core import auto, classical, convex
from ctvcli.core.model import SceneModel
from ctvcli.core.parallel import Workers
from ctvcli.core.survey import Scaling, SceneBands
from ctvcli.core.task import REMOVABLE, Findings, Settings, Task
from ctvcli.errors import CtvError, UsageError

# Every method forms bands x bands matrices; real sensors stay under about 1,000 bands.
MAX_BANDS = 4000


@dataclass(frozen=True)
class Method:
    run: Callable[[Task], tuple[Values, Findings]]
    nanoseconds: tuple[float, float]  # that one core takes, roughly: for each value, and for each pixel
    copies: float  # peak memory, in float32 copies of the tile
    bytes_per_pixel: int = 0  # and beside that, however few the bands
    most_pixels: int | None = None  # in a tile, whatever the memory
    fit_model: Callable[[Task], SceneModel | None] | None = None
    whitens: bool = False  # and so scales the bands itself, whatever --normalize says

    def seconds(self, bands: int) -> float:
        """For each pixel."""
        return (self.nanoseconds[0] * bands + self.nanoseconds[1]) / 1e9


METHODS = {
    "auto": Method(
        auto.denoise, (45, 5000), 15, bytes_per_pixel=2200, fit_model=auto.survey_model, whitens=True
    ),
    "ctv": Method(convex.ctv, (250, 0), 14),
    "ctv-l2": Method(classical.ctv_l2, (300, 0), 15, bytes_per_pixel=200, fit_model=classical.gaussian_model),
    # Its time grows with the cube of a tile's side.
    "tctv": Method(convex.tctv, (5000, 0), 14, most_pixels=160**2),
    "pcp": Method(convex.pcp, (150, 0), 10),
    "mnf": Method(
        classical.mnf, (35, 0), 15, bytes_per_pixel=200, fit_model=classical.gaussian_model, whitens=True
    ),
}


def check_settings(settings: Settings, *, components: bool = False) -> None:
    if settings.method not in METHODS:
        raise UsageError(f'There is no method "{settings.method}". Choose from {", ".join(METHODS)}.')
    if settings.normalize not in ("band", "none"):
        raise UsageError(f'--normalize is "band" or "none", not "{settings.normalize}".')
    if not settings.remove or not set(settings.remove) <= set(REMOVABLE):
        raise UsageError(f'--remove takes some of {",".join(REMOVABLE)}, not "{",".join(settings.remove)}".')
    if not 0 <= settings.strength <= 1:
        raise UsageError(f"--strength is a share from 0 to 1, not {settings.strength}.")
    if settings.strength < 1 and "noise" not in settings.remove:
        raise UsageError("--strength is the share of the noise to take out, so --remove must include noise.")
    of_the_default = {
        "--remove": set(settings.remove) != set(REMOVABLE),
        "--strength": settings.strength < 1,
        "--flags": settings.flags,
        "--uncertainty": settings.uncertainty,
        "--components": components,
    }
    for option in (option for option, given in of_the_default.items() if given and settings.method != "auto"):
        raise UsageError(
            f"{option} needs the default method: {settings.method} does not tell one kind of error from "
            "another."
        )
    numbers = {
        "--lambda": settings.lambda_,
        "--tol": settings.tolerance,
        "--max-iter": settings.max_iterations,
    }
    for option, number in numbers.items():
        if number is not None and not 0 < number < math.inf:
            raise UsageError(f"{option} must be a number above 0, not {number}.")


def check_shape(shape: Sequence[int], name: str) -> None:
    if shape[2] > MAX_BANDS:
        raise CtvError(
            f"{name} has {shape[2]:,} bands, past the limit of {MAX_BANDS:,}. Choose some with --bands, or "
            "give the right order of axes with --axes."
        )


def survey_model(
    sample: Values, status: Statuses, scene: SceneBands, settings: Settings, workers: Workers
) -> SceneModel | None:
    """The noise of a sample of the scene, if the method uses one."""
    scaling = scaling_for(sample, scene, settings, workers)
    estimate = METHODS[settings.method].fit_model
    if estimate is None or not scaling.is_complete:
        return None
    return estimate(Task(scaling.scaled(), scaling.chosen(status), replace(settings, trace=False), workers))


def scaling_for(tile: Values, scene: SceneBands, settings: Settings, workers: Workers) -> Scaling:
    method = METHODS[settings.method]
    by_band = settings.normalize == "band" or method.whitens
    return Scaling(tile, scene, workers, by_band=by_band, independent=method.fit_model is not None)


def unused_options(settings: Settings) -> tuple[str, ...]:
    """A note on each that was given, and that the method does not need."""
    solver = {
        "--lambda": settings.lambda_,
        "--tol": settings.tolerance,
        "--max-iter": settings.max_iterations,
    }
    given, notes = " and ".join(option for option, value in solver.items() if value is not None), []
    if given and settings.method == "auto":
        notes.append(
            f"The default method uses {given} only to fill gaps, so it "
            "changes little or nothing. To remove less, use --strength; for the paper's model, add --method "
            "ctv."
        )
    elif given and settings.method == "mnf":
        notes.append(f"mnf has no solver, so it makes no use of {given}, unless there are gaps to fill.")
    if settings.normalize != "band" and METHODS[settings.method].whitens:
        notes.append(f"--normalize changes nothing: {settings.method} scales each band by its noise.")
    return tuple(notes)
