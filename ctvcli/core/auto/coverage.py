"""Parts of a cube that would mislead the statistics: flat regions, and bands that cover only some of it."""

from dataclasses import replace

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core.filters import box_mean
from ctvcli.core.operators import unfold
from ctvcli.core.parallel import slabs
from ctvcli.core.robust import spread_sample
from ctvcli.core.task import Task

# Less flat ground than this changes no estimate; with more, the cube is a drawing and has nothing else.
_FLAT_SHARES = (0.02, 0.95)
# Bands that miss under the first share of the pixels predict those that miss over the second.
_COMPLETE, _PARTIAL = 0.05, 0.1


def without_flat_regions(task: Task) -> tuple[Task, Array | None]:
    """The task with saturated or painted regions marked missing, and where they are. They have no noise,
    and would make the rest seem to have none."""
    for cube in (task.cube[..., :1], task.cube):  # one band rules out nearly every cube at little cost
        down, across = (cube[1:] == cube[:-1]).all(2), (cube[:, 1:] == cube[:, :-1]).all(2)
        inner = np.pad(down[1:, 1:-1] & down[:-1, 1:-1] & across[1:-1, 1:] & across[1:-1, :-1], 1)
        if (
            inner.shape != task.valid.shape
            or (inner & task.valid).sum() < _FLAT_SHARES[0] * task.valid_pixels
        ):
            return task, None
    flat = (box_mean(inner, 1) > 0) & task.valid
    if flat.sum() > _FLAT_SHARES[1] * task.valid_pixels:
        return task, None
    missing = np.zeros(task.cube.shape, bool) if task.missing is None else task.missing.copy()
    missing[flat] = True
    return replace(task, missing=missing), flat


def seed_partial_bands(cube: Array, unknown: Array, valid: Array) -> None:
    """Fill a band's large gaps by regression on the complete bands, fitted where the band was measured.

    From a smooth guess, the rounds of repair would take far too long to get there.
    """
    spectra, gaps = unfold(cube), unfold(unknown)
    sample = spread_sample(np.flatnonzero(valid), 20_000)
    shares = gaps[sample].mean(0) if sample.size else np.zeros(cube.shape[2])
    complete, alike = np.flatnonzero(shares < _COMPLETE), dict[bytes, list[int]]()
    for band in np.flatnonzero(shares > _PARTIAL) if complete.size else ():
        alike.setdefault(gaps[sample, band].tobytes(), []).append(int(band))
    for bands in alike.values():
        measured = spectra[
            spread_sample(sample[~gaps[sample, bands[0]]], max(2000, 10 * complete.size))
        ].astype(float)
        if len(measured) < 8:
            continue
        mean = measured.mean(0)
        predictors = measured[:, complete] - mean[complete]
        normal = predictors.T @ predictors
        normal += np.eye(complete.size) * (1e-9 + 1e-5 * np.trace(normal) / len(measured))
        weights = np.zeros((cube.shape[2], len(bands)), np.float32)
        weights[complete] = np.linalg.solve(normal, predictors.T @ (measured[:, bands] - mean[bands]))
        for rows in slabs(spectra.shape):
            guess = spectra[rows] @ weights + (mean[bands] - mean @ weights)
            spectra[rows, bands] = np.where(gaps[rows, bands], guess, spectra[rows, bands])
