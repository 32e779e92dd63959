"""Denoises one tile with any method: sets bands aside, scales the rest, solves, and undoes both."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core import convex
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.operators import unfold
from ctvcli.core.parallel import Progress, Workers, slabs
from ctvcli.core.survey import Survey
from ctvcli.core.task import Findings, Settings, Task
from ctvcli.errors import CtvError, UsageError

# Every method forms bands x bands matrices; real sensors stay under about 1,000 bands.
MAX_BANDS = 4000
# Scaled values are clipped here: still plainly spikes, yet their squares cannot overflow float32.
_LARGEST_SCALED = 1e4


@dataclass(frozen=True)
class Method:
    run: Callable[[Task], tuple[Array, Findings]]
    copies: float  # peak memory, in float32 copies of the tile


METHODS = {
    "ctv": Method(convex.ctv, 12),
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
    tile: Array, scene: Survey, settings: Settings, workers: Workers, progress: Progress
) -> tuple[Array, Findings]:
    """A float32 cube with NaN for missing values, cleaned, in the same units."""
    spectra = unfold(tile)
    # A band may also be empty or constant in this tile alone.
    bands = np.flatnonzero(scene.active & (np.fmin.reduce(spectra) < np.fmax.reduce(spectra)))
    if bands.size == 0:
        return tile, Findings()
    chosen = slice(None) if bands.size == tile.shape[2] else bands
    low, span = _scaling(scene, settings, bands)
    scaled = np.empty((*tile.shape[:2], bands.size), np.float32)

    def scale(rows: slice) -> bool:
        with np.errstate(over="ignore"):
            np.subtract(tile[rows][..., chosen], low, out=scaled[rows])
            scaled[rows] /= span
        scaled[rows].clip(-_LARGEST_SCALED, _LARGEST_SCALED, out=scaled[rows])
        return bool(np.isnan(scaled[rows].min()))

    missing = np.isnan(scaled) if workers.sum(scale, slabs(tile.shape)) else None
    if missing is not None:
        fill_gaps(scaled, missing)
    clean, findings = METHODS[settings.method].run(Task(scaled, missing, settings, workers, progress))
    result = clean if bands.size == tile.shape[2] else tile.copy()

    def restore(rows: slice) -> None:
        clean[rows] *= span
        clean[rows] += low
        if missing is not None:
            np.copyto(clean[rows], np.nan, where=missing[rows])
        if result is not clean:
            result[rows][..., bands] = clean[rows]

    workers.each(restore, slabs(tile.shape))
    return result, findings


def _scaling(scene: Survey, settings: Settings, bands: Array) -> tuple[Array, Array]:
    low, span = scene.low[bands], scene.span[bands]
    if settings.normalize == "none":
        # One power of two for all bands changes no result, and keeps any units within float32's range.
        largest = (np.abs(scene.low) + scene.span)[scene.active].max()
        low, span = np.zeros_like(low), np.full_like(span, 2.0 ** min(127, round(math.log2(largest))))
    return low.astype(np.float32), span.astype(np.float32)
