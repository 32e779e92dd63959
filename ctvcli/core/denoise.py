"""Denoises one tile with any method: sets bands aside, scales the rest, solves, and undoes both."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core import classical, convex
from ctvcli.core.auto import method as auto
from ctvcli.core.auto.noise_model import Noise
from ctvcli.core.derived import follow_anchors
from ctvcli.core.parallel import Progress, Workers
from ctvcli.core.scaling import Scaling
from ctvcli.core.survey import Survey
from ctvcli.core.task import Findings, Settings, Task
from ctvcli.errors import CtvError, UsageError

# Every method forms bands x bands matrices; real sensors stay under about 1,000 bands.
MAX_BANDS = 4000


@dataclass(frozen=True)
class Method:
    run: Callable[[Task], tuple[Array, Findings]]
    copies: float  # peak memory, in float32 copies of the tile
    bytes_per_pixel: int = 0  # and beside that, however few the bands
    most_pixels: int | None = None  # in a tile, whatever the memory
    estimate_noise: Callable[[Task], Noise | None] | None = None
    whitens: bool = False  # and so scales the bands itself, whatever --normalize says


METHODS = {
    "auto": Method(auto.denoise, 15, bytes_per_pixel=2200, estimate_noise=auto.survey_noise, whitens=True),
    "ctv": Method(convex.ctv, 14),
    "ctv-l2": Method(classical.ctv_l2, 15, bytes_per_pixel=200, estimate_noise=classical.gaussian_noise),
    # Its time grows with the cube of a tile's side.
    "tctv": Method(convex.tctv, 14, most_pixels=160**2),
    "pcp": Method(convex.pcp, 10),
    "mnf": Method(
        classical.mnf, 15, bytes_per_pixel=200, estimate_noise=classical.gaussian_noise, whitens=True
    ),
}


def check_settings(settings: Settings) -> None:
    if settings.method not in METHODS:
        raise UsageError(f'There is no method "{settings.method}". Choose from {", ".join(METHODS)}.')
    if settings.normalize not in ("band", "none"):
        raise UsageError(f'--normalize is "band" or "none", not "{settings.normalize}".')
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


def denoise_tile(
    tile: Array,
    scene: Survey,
    settings: Settings,
    workers: Workers,
    progress: Progress,
    noise: Noise | None = None,
) -> tuple[Array, Findings]:
    """A float32 cube with NaN for missing values, cleaned, in the same units."""
    if scene.fill is not None and (filled := tile == scene.fill).any():
        result, findings = denoise_tile(
            np.where(filled, np.nan, tile), scene, settings, workers, progress, noise
        )
        note = (
            f"{scene.fill:g} looks like a fill value, so it is left out and unchanged. To declare it, add "
            f"--nodata {scene.fill:g}."
        )
        return np.where(filled, tile, result), replace(findings, notes=(note, *findings.notes))
    scaling = _scaling(tile, scene, settings, workers)
    result, findings = tile, Findings()
    if scaling.bands.size:
        # The scene's noise is of all its active bands; a tile that lacks one estimates its own.
        shared = noise if scaling.is_complete else None
        task = Task(*scaling.scaled(), settings, workers, progress, shared)
        clean, findings = METHODS[settings.method].run(task)
        result = scaling.restored(clean, None if settings.inpaint else task.missing)
        follow_anchors(scaling.derived, tile, result, settings.inpaint)
        findings = replace(
            findings, diagnosis=findings.diagnosis and scaling.restored_diagnosis(findings.diagnosis)
        )
    if settings.inpaint and (flat := np.flatnonzero(scaling.constant & ~scene.bad)).size:
        result = tile.copy() if result is tile else result
        result[..., flat] = scaling.least[flat]
    return result, findings


def survey_noise(sample: Array, scene: Survey, settings: Settings, workers: Workers) -> Noise | None:
    """The noise of a sample of the scene, if the method uses one."""
    if scene.fill is not None:
        sample = np.where(sample == scene.fill, np.nan, sample)
    scaling = _scaling(sample, scene, settings, workers)
    estimate = METHODS[settings.method].estimate_noise
    if estimate is None or not scaling.is_complete:
        return None
    return estimate(Task(*scaling.scaled(), replace(settings, trace=False), workers))


def _scaling(tile: Array, scene: Survey, settings: Settings, workers: Workers) -> Scaling:
    method = METHODS[settings.method]
    by_band = settings.normalize == "band" or method.whitens
    return Scaling(tile, scene, workers, by_band=by_band, independent=method.estimate_noise is not None)
