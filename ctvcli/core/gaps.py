"""A smooth first guess for missing values, so that a gap has no edge for a solver to see."""

import numpy as np

from ctvcli.arrays import Indices, Mask, Values
from ctvcli.core.filters import box_mean, halved
from ctvcli.core.matrices import unfold
from ctvcli.core.parallel import aligned_slabs, slabs, spans
from ctvcli.core.robust import spread_sample

# As far into a gap as any patch or stencil reaches.
_RINGS = 3
# Bands that miss under the first share of the pixels predict those that miss over the second.
_COMPLETE, _PARTIAL = 0.05, 0.1


def fill_gaps(cube: Values, missing: Mask) -> None:
    """Continue the known values into the gaps, in place: ring by ring near their edges, smoothly beyond."""
    absent = np.array(missing[..., 0] if missing.strides[2] == 0 else missing.all(2))
    whole = missing.strides[2] == 0 or np.count_nonzero(missing) == np.count_nonzero(absent) * cube.shape[2]
    _fill_by_squares(cube, absent[..., None] if whole else missing)
    for _ in range(_RINGS):
        known = np.pad(~absent, 1)
        rows, columns = np.nonzero(absent & (box_mean(~absent, 1) > 0))
        for part in spans(len(rows), 2**18 // cube.shape[2] + 1):
            y, x = rows[part], columns[part]
            total, count = np.zeros((len(y), cube.shape[2]), np.float32), np.zeros((len(y), 1), np.float32)
            for i, j in np.ndindex(3, 3):
                usable = known[y + i, x + j]
                total[usable] += cube[y[usable] + i - 1, x[usable] + j - 1]
                count[usable] += 1
            cube[y, x] = total / count
        absent[rows, columns] = False


def _fill_by_squares(cube: Values, missing: Mask) -> None:
    """Give each missing value the mean of the smallest square of known values around it. `missing` has one
    band if only whole pixels are, which is much quicker."""
    gaps = missing[..., 0] if missing.shape[2] == 1 else missing
    cube[gaps] = 0
    if cube.shape[:2] == (1, 1) or not gaps.any():
        return
    counts, coarse = halved(~missing), halved(cube)
    coarse /= np.maximum(counts, 1)
    _fill_by_squares(coarse, counts == 0)
    for rows in aligned_slabs(cube.shape, 2):
        for row, column in np.ndindex(2, 2):
            part, own = cube[rows][row::2, column::2], gaps[rows][row::2, column::2]
            part[own] = coarse[rows.start // 2 :][: len(own), : own.shape[1]][own]


def seed_partial_bands(cube: Values, unknown: Mask, valid: Mask) -> None:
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


def nearest_known(known: Mask) -> Indices:
    """For (pixels, bands), the nearest band that is known in the same pixel; any band if none is."""
    bands = known.shape[1]
    place = np.arange(bands)
    before = np.maximum.accumulate(np.where(known, place, -bands), axis=1)
    after = np.minimum.accumulate(np.where(known, place, 2 * bands)[:, ::-1], axis=1)[:, ::-1]
    return np.where(place - before <= after - place, before, after).clip(0, bands - 1)
