"""Denoises one tile with any method: sets bands aside, scales the rest, solves, and undoes both."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core import classical, convex
from ctvcli.core.auto import method as auto
from ctvcli.core.auto.noise_model import Noise
from ctvcli.core.derived import follow_anchors
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.operators import unfold
from ctvcli.core.parallel import Progress, Workers, slabs
from ctvcli.core.survey import Survey
from ctvcli.core.task import Diagnosis, Findings, Settings, Task
from ctvcli.errors import CtvError, UsageError

# Every method forms bands x bands matrices; real sensors stay under about 1,000 bands.
MAX_BANDS = 4000
# Scaled values are clipped here: still plainly spikes, yet their squares cannot overflow float32.
_LARGEST_SCALED = 1e4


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
        note = f"{scene.fill:g} looks like a fill value, so it is left out and unchanged. To declare it, add --nodata {scene.fill:g}."
        return np.where(filled, tile, result), replace(findings, notes=(note, *findings.notes))
    scaling = _Scaling(tile, scene, settings, workers)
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
    scaling = _Scaling(sample, scene, settings, workers)
    estimate = METHODS[settings.method].estimate_noise
    if estimate is None or not scaling.is_complete:
        return None
    return estimate(Task(*scaling.scaled(), replace(settings, trace=False), workers))


class _Scaling:
    """Picks the bands of a tile that can be cleaned and brings them to about [0, 1], and back."""

    def __init__(self, tile: Array, scene: Survey, settings: Settings, workers: Workers) -> None:
        self._tile, self._workers, self._slabs = tile, workers, slabs(tile.shape)
        # A band may also be empty or constant in this tile alone.
        self.least, most = np.fmin.reduce(unfold(tile)), np.fmax.reduce(unfold(tile))
        self.constant = self.least == most
        self.derived = scene.derived if METHODS[settings.method].estimate_noise else ()
        wanted = scene.independent if self.derived else scene.active
        self.bands = np.flatnonzero(wanted & (self.least < most))
        self.is_complete = 0 < self.bands.size == wanted.sum()
        self._every_band = self.bands.size == tile.shape[2]
        low, span = scene.low[self.bands], scene.span[self.bands]
        if settings.normalize == "none" and self.bands.size and not METHODS[settings.method].whitens:
            # One power of two for all bands changes no result, and keeps any units within float32's range.
            largest = (np.abs(scene.low) + scene.span)[scene.active].max()
            low, span = np.zeros_like(low), np.full_like(span, 2.0 ** min(127, round(math.log2(largest))))
        self._low, self._span = low.astype(np.float32), span.clip(1e-37, 3e38).astype(np.float32)

    def scaled(self) -> tuple[Array, Array | None]:
        """The cube with its gaps filled smoothly, and where those are."""
        scaled = np.empty((*self._tile.shape[:2], self.bands.size), np.float32)

        def scale(rows: slice) -> bool:
            part = self._tile[rows] if self._every_band else self._tile[rows][..., self.bands]
            with np.errstate(over="ignore"):
                np.subtract(part, self._low, out=scaled[rows])
                scaled[rows] /= self._span
            scaled[rows].clip(-_LARGEST_SCALED, _LARGEST_SCALED, out=scaled[rows])
            return bool(np.isnan(scaled[rows].min()))

        if not self._workers.sum(scale, self._slabs):
            return scaled, None
        missing = np.isnan(scaled)
        fill_gaps(scaled, missing)
        return scaled, missing

    def restored(self, clean: Array, missing: Array | None) -> Array:
        result = clean if self._every_band else self._tile.copy()

        def restore(rows: slice) -> None:
            clean[rows] *= self._span
            clean[rows] += self._low
            if missing is not None:
                np.copyto(clean[rows], np.nan, where=missing[rows])
            if result is not clean:
                result[rows][..., self.bands] = clean[rows]

        self._workers.each(restore, self._slabs)
        return result

    def restored_diagnosis(self, diagnosis: Diagnosis) -> Diagnosis:
        """In the tile's units, with an entry for every band: 0 for those that passed through."""
        widened: dict[str, Any] = {}
        for name in ("noise", "repaired", "striped_columns", "striped_rows", "dead_columns", "dead_rows"):
            values = getattr(diagnosis, name)
            widened[name] = np.zeros((*values.shape[:-1], self._tile.shape[2]), values.dtype)
            widened[name][..., self.bands] = values * self._span if name == "noise" else values
        return replace(diagnosis, **widened)
