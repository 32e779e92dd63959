"""Estimates the noise of a cube from the cube itself."""

from dataclasses import replace

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.matrices import second_moments, unfold
from ctvcli.core.noise import flat_blocks
from ctvcli.core.noise.between_bands import shared_between_bands
from ctvcli.core.noise.between_pixels import among_few_bands, among_many_bands
from ctvcli.core.noise.edge import noise_edge
from ctvcli.core.noise.law import VarianceLaw
from ctvcli.core.noise.levels import is_uneven
from ctvcli.core.noise.model import Noise
from ctvcli.core.noise.regression import Regression
from ctvcli.core.parallel import SERIAL, Workers, slabs
from ctvcli.core.robust import LEAST_NOISE, NORMAL_MEDIAN, spread_sample

# With this many bands or fewer, the other bands say too little, and neighbouring pixels are used too.
FEW_BANDS = 12
# Second differences across and down a 3 x 3 square, scaled to pass white noise unchanged.
_DETAIL = np.outer([1, -2, 1], [1, -2, 1]).ravel().astype(np.float32) / 6
# Fine detail needs a picture this many pixels across.
_LEAST_SIDE = 8
# Pixels that fix the law of the noise, and squares that fix fine detail, to about 2%.
_LAW_PIXELS, _DETAIL_SQUARES = 4000, 40_000
# Floors for shares that are divided by: what repairs left of a value's noise and of a band's, and what a
# band's own noise is of its residual.
_LEAST_INTACT_VALUE, _LEAST_INTACT_BAND, _LEAST_OWN = 0.1, 0.05, 0.3
# Squared detail is capped at this many times its mean (3.5 deviations), so that edges weigh little.
_CAPPED = 12
# The search for correlated noise needs this many pixels a band, and looks at this many squares at least.
_PIXELS_PER_BAND, _LEAST_SQUARES = 10, 1500
# Blocks in which the noise is probed for its level and its neighbours, along at most so many directions.
_PROBED_BLOCKS, _MOST_PROBES = 300, 64


def sample_size(bands: int) -> int:
    """Enough spectra for a regression on all bands to lose only a few percent."""
    return max(10_000, 40 * bands)


def estimate_noise(cube: Values, valid: Mask, doubt: Floats | None, workers: Workers = SERIAL) -> Noise:
    """From a cube without gross errors. `valid` marks pixels; `doubt` says how far values were filled in."""
    has_detail = min(cube.shape[:2]) >= _LEAST_SIDE
    if cube.shape[2] <= FEW_BANDS and has_detail:
        return among_few_bands(_from_fine_detail(cube, valid, doubt), cube, valid)
    noise = _from_regression(cube, valid, doubt, workers)
    if not has_detail or valid.sum() < _PIXELS_PER_BAND * cube.shape[2]:
        return noise
    # A value that was filled in has no noise, and would make its pixel look quiet.
    intact = valid if doubt is None else valid & (doubt.mean(2) <= 2 * np.median(doubt.mean(2)[valid]) + 0.1)
    probed = _probed(noise, cube, intact)
    noise = _with_band_correlation(
        replace(noise, spatial=probed and among_many_bands(probed[1])), cube, valid, workers
    )
    if noise.mixing is not None:
        probed = _probed(noise, cube, intact)
    return replace(noise, probes=probed[0]) if probed and is_uneven(probed[1]) else noise


def _probed(noise: Noise, cube: Values, valid: Mask) -> tuple[Floats, Floats] | None:
    """Directions with no ground, scaled to a variance of 1; and (blocks, side, side, n) values on them."""
    if (blocks := flat_blocks.sample_blocks(cube, valid, count=_PROBED_BLOCKS)) is None:
        return None
    blocks = np.ascontiguousarray(np.moveaxis(blocks, 1, 3))
    if noise.law.grows:
        noise.law.stabilise(blocks)
    white = (unfold(blocks) - unfold(blocks).mean(0)) / noise.sigma
    white = white if noise.mixing is None else white @ np.linalg.inv(noise.mixing).astype(np.float32)
    # The very weakest may hold next to no noise, as between bands that were smoothed.
    some = slice(first := white.shape[1] // 8, first + min(_MOST_PROBES, white.shape[1] // 2))
    # A few noisy pixels would decide the directions, and look quiet on them. So all are made alike first.
    rough = np.sqrt(np.mean(np.diff(white, 2, axis=1) ** 2, 1, keepdims=True))
    rough = np.maximum(rough, np.median(rough) + 1e-20)
    probes = np.linalg.eigh(second_moments(white / rough, 0))[1][:, some].astype(np.float32)
    probes /= np.sqrt(np.mean((white @ probes) ** 2, 0)) + 1e-3
    return probes, (white @ probes).reshape(*blocks.shape[:3], -1)


def _from_regression(cube: Values, valid: Mask, doubt: Floats | None, workers: Workers) -> Noise:
    chosen = spread_sample(np.flatnonzero(valid), sample_size(cube.shape[2]))
    spectra = unfold(cube)[chosen]
    intact = np.ones_like(spectra) if doubt is None else (1 - unfold(doubt)[chosen]) ** 2
    model = Regression.fit(spectra, 0, workers)
    few = spread_sample(np.arange(len(spectra)), _LAW_PIXELS)
    residuals = model.residuals(spectra[few])
    law = VarianceLaw.fit(
        spectra[few] - residuals, residuals**2 / np.maximum(intact[few], _LEAST_INTACT_VALUE), intact[few]
    )
    if law.grows:
        workers.each(lambda rows: law.stabilise(spectra[rows]), slabs(spectra.shape))
        model = Regression.fit(spectra, 0, workers)
    return Noise(_without_leverage(model, np.maximum(intact.mean(0), _LEAST_INTACT_BAND), len(spectra)), law)


def _without_leverage(model: Regression, intact: Floats, pixels: int) -> Floats:
    """A residual holds the band's noise and some of its predictors'. Factor analysis takes the latter out."""
    conditional = model.deviation.astype(float) ** 2 / model.overfit / intact
    variance = conditional
    for _ in range(3):
        sigma = np.sqrt(variance)
        values, vectors = np.linalg.eigh(model.covariance / np.outer(sigma, sigma) + np.diag(1 - intact))
        signal = values > noise_edge(pixels, len(sigma))
        leverage = vectors[:, signal] ** 2 @ (1 - 1 / values[signal])
        variance = conditional * np.maximum(1 - leverage, _LEAST_OWN)
    return np.sqrt(variance).astype(np.float32)


def _squares(valid: Mask, count: int) -> Indices:
    """(count, 9): the pixels of 3 x 3 squares spread over the valid ground."""
    columns = valid.shape[1]
    across = valid[:, :-2] & valid[:, 1:-1] & valid[:, 2:]
    whole = across[:-2] & across[1:-1] & across[2:]
    corners = np.flatnonzero(np.pad(whole if whole.any() else ~whole, ((0, 2), (0, 2))))
    return spread_sample(corners, count)[:, None] + (np.arange(3)[:, None] * columns + np.arange(3)).ravel()


def _from_fine_detail(cube: Values, valid: Mask, doubt: Floats | None) -> Noise:
    """From the finest detail, which holds little signal, less what the other bands explain of it."""
    pixels, kernel = _squares(valid, _DETAIL_SQUARES), _DETAIL
    patches = unfold(cube)[pixels]
    intact = (
        np.ones((1, 1), np.float32)
        if doubt is None
        else np.maximum(kernel**2 @ (1 - unfold(doubt)[pixels]) ** 2, _LEAST_INTACT_VALUE)
    )
    detail = kernel @ patches / np.sqrt(intact)
    residuals = Regression.fit(detail).residuals(detail)
    squares = np.minimum(residuals**2, _CAPPED * (residuals**2).mean(0))
    law = VarianceLaw.fit(patches.mean(1), squares, np.ones_like(detail))
    blocks = flat_blocks.sample_blocks(cube, valid)
    if blocks is not None:
        law = law.constant(~flat_blocks.bright_ground_is_white(blocks))
    if law.grows:
        law.stabilise(patches)
        detail = kernel @ patches / np.sqrt(intact)
    model = Regression.fit(detail)
    # The median passes over edges, where the scene itself has fine detail.
    robust = np.median(np.abs(model.residuals(detail)), axis=0) / NORMAL_MEDIAN
    sigma = _without_leverage(model, np.ones(len(robust)), len(detail)) * np.minimum(
        robust / model.deviation, 1
    )
    if blocks is not None:
        if law.grows:
            law.stabilise(np.moveaxis(blocks, 1, 3))
        sigma = np.minimum(sigma, np.sqrt(flat_blocks.flat_variance(blocks) / intact.mean(0)))
    return Noise(np.maximum(sigma, LEAST_NOISE).astype(np.float32), law)


def _with_band_correlation(noise: Noise, cube: Values, valid: Mask, workers: Workers) -> Noise:
    """A small sample is enough to rule it out."""
    bands, places = cube.shape[2], list(np.ndindex(3, 3))
    between = np.array([[noise.correlation(a - c, b - d) for c, d in places] for a, b in places])
    kernel = (_DETAIL / np.sqrt(max(_DETAIL @ between @ _DETAIL, _LEAST_INTACT_VALUE))).astype(np.float32)
    steps = np.zeros(9, np.float32)
    steps[[0, 8]] = np.array([1, -1]) / np.sqrt(2 * (1 - between[0, 8]))

    def tried(count: int) -> Noise:
        pixels = _squares(valid, count)
        detail, coarse = np.empty((2, len(pixels), bands), np.float32)

        def fill(part: slice) -> None:
            squares = unfold(cube)[pixels[part]]
            if noise.law.grows:
                noise.law.stabilise(squares)
            detail[part], coarse[part] = kernel @ squares / noise.sigma, steps @ squares / noise.sigma

        workers.each(fill, slabs((*pixels.shape, bands)))
        return shared_between_bands(noise, detail, coarse)

    return noise if tried(max(_LEAST_SQUARES, 8 * bands)) is noise else tried(2 * sample_size(bands))
