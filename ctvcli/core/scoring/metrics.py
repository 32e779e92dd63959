"""Scores of a result against a clean reference, gathered strip by strip.

Values missing in either cube take no part, and a band that one score must leave out is left out of all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.parallel import SERIAL, Progress, Workers, no_progress, spans
from ctvcli.errors import CtvError, UsageError

# Wang et al. (2004): an 11 x 11 Gaussian window of sigma 1.5, and their two stabilising constants.
_RADIUS, _SIGMA, _K1, _K2 = 5, 1.5, 0.01, 0.03
_STRIP_VALUES = 2**20
LEAST_ROWS = 4 * _RADIUS  # that are held at once, however wide

ReadRows = Callable[[slice], Floats]  # float rows of a cube, with NaN for what is missing


@dataclass(frozen=True, eq=False)
class Scores:
    """How close a result is to its reference. A score that cannot be defined is NaN.

    `mpsnr` (dB) and `mssim` are means over bands, and `sam` is the mean spectral angle in degrees.
    `ergas` is 100·√mean(MSE / mean²); `ergas_paper` is 100·√mean(MSE / mean) on a scale of 0 to 255.
    `psnr`, `ssim`, `rmse` and `peaks` have an entry for each band: NaN if it takes no part, being empty,
    constant in the reference or identical in both. `peak_rule` is "unit" (the reference lies in [0, 1]),
    "band-range" or "given".
    """

    mpsnr: float
    mssim: float
    sam: float
    ergas: float
    ergas_paper: float
    peak_rule: str
    psnr: Floats
    ssim: Floats
    rmse: Floats
    peaks: Floats


def compare(
    result: ReadRows,
    reference: ReadRows,
    shape: tuple[int, int, int],
    peak: float | None = None,
    workers: Workers = SERIAL,
    progress: Progress = no_progress,
) -> Scores:
    rows, columns, bands = shape
    strips = spans(rows, max(2 * _RADIUS, _STRIP_VALUES // (columns * bands)))
    if peak is not None and not 1e-38 < peak < 1e38:
        raise UsageError(f"--peak must be a number above 0 that float32 can hold, not {peak}.")
    least, most, differs = _ranges(result, reference, strips, bands)
    scored = _scored(least, most, differs)
    peaks, rule = _peaks(least, most, scored, peak)
    sums, angles, windows = np.zeros((3, bands)), np.zeros(2), np.zeros((2, bands))
    for strip in strips:
        # Each window belongs to the strip that holds its top row.
        padded = slice(strip.start, min(rows, strip.stop + 2 * _RADIUS))
        first, second = result(padded), reference(padded)
        for row in range(strip.stop - strip.start):
            sums += _band_sums(first[row], second[row])
            angles += _angle_sums(first[row][:, scored], second[row][:, scored])
        windows += _similarity_sums(first, second, peaks, workers)
        progress(strip.stop / rows)
    counts, errors, totals = np.where(scored, sums, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mse, means = errors / counts, totals / counts
        psnr, ssim = 10 * np.log10(peaks**2 / mse), windows[0] / windows[1]
        return Scores(
            mpsnr=_mean(psnr) if errors.any() else math.inf,
            mssim=_mean(ssim),
            sam=float(np.degrees(angles[0] / angles[1])) if scored.sum() > 1 or bands == 1 else math.nan,
            ergas=100 * math.sqrt(_mean(mse / means**2)),
            ergas_paper=100 * math.sqrt(_mean(255 * mse / (np.abs(means) * peaks))),
            peak_rule=rule,
            psnr=psnr,
            ssim=ssim,
            rmse=np.sqrt(mse),
            peaks=peaks,
        )


def _mean(values: Floats) -> float:
    """Over the bands where the score is finite."""
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if finite.size else math.nan


def _ranges(
    result: ReadRows, reference: ReadRows, strips: list[slice], bands: int
) -> tuple[Floats, Floats, Mask]:
    """Of each band, where both are valid: the reference's extremes, and whether the result differs."""
    least, most, differs = np.full(bands, np.nan), np.full(bands, np.nan), np.zeros(bands, bool)
    for strip in strips:
        first, second = (read(strip).reshape(-1, bands) for read in (result, reference))
        second = np.where(np.isnan(first), np.nan, second)
        least, most = np.fmin(least, np.fmin.reduce(second)), np.fmax(most, np.fmax.reduce(second))
        differs |= ((first < second) | (first > second)).any(0)
    return least, most, differs


def _scored(least: Floats, most: Floats, differs: Mask) -> Mask:
    """A constant band has no range, and one that passed through would swamp the mean. They count only
    where there are no others."""
    scored = ~np.isnan(least)
    if not scored.any():
        raise CtvError(
            "No value is valid in both the result and the reference, so there is nothing to compare."
        )
    for wanted in (most > least, differs):
        scored = scored & wanted if (scored & wanted).any() else scored
    return scored


def _peaks(least: Floats, most: Floats, scored: Mask, peak: float | None) -> tuple[Floats, str]:
    if peak is not None:
        return np.where(scored, float(peak), np.nan), "given"
    if least[scored].min() >= 0 and most[scored].max() <= 1:
        return np.where(scored, 1.0, np.nan), "unit"
    return np.where(scored & (most > least), most - least, np.nan), "band-range"


def _band_sums(result: Values, reference: Values) -> Floats:
    error = result.astype(float) - reference
    valid = ~np.isnan(error)
    return np.array(
        [valid.sum(0), np.sum(error**2, 0, where=valid), np.sum(reference, 0, float, where=valid)]
    )


def _angle_sums(result: Values, reference: Values) -> Floats:
    missing = np.isnan(result) | np.isnan(reference)
    first, second = (np.where(missing, 0, spectra).astype(float) for spectra in (result, reference))
    lengths = np.sqrt(np.vecdot(first, first) * np.vecdot(second, second))
    cosines = np.vecdot(first, second)[lengths > 0] / lengths[lengths > 0]
    return np.array([np.arccos(cosines.clip(-1, 1)).sum(), cosines.size])


def _similarity_sums(result: Values, reference: Values, peaks: Floats, workers: Workers) -> Floats:
    """Per band, the sum and the count of SSIM over the windows that lie wholly on valid values."""
    from scipy.ndimage import gaussian_filter

    def local_mean(image: Floats) -> Floats:
        return gaussian_filter(image, _SIGMA, radius=_RADIUS)[_RADIUS:-_RADIUS, _RADIUS:-_RADIUS]

    def band_sums(band: int) -> tuple[float, int]:
        x, y = (cube[..., band].astype(float) / peaks[band] for cube in (result, reference))
        mean_x, mean_y = local_mean(x), local_mean(y)
        product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
        luminance = (2 * product + _K1**2) / (squares + _K1**2)
        structure = (2 * (local_mean(x * y) - product) + _K2**2) / (
            local_mean(x * x + y * y) - squares + _K2**2
        )
        similarity = luminance * structure
        return np.nansum(similarity), int(np.count_nonzero(~np.isnan(similarity)))

    return np.array(list(workers.map(band_sums, range(len(peaks))))).T
