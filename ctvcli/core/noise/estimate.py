"""Estimates the noise of a cube from the cube itself."""

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.matrices import second_moments, unfold
from ctvcli.core.noise import flat_blocks
from ctvcli.core.noise.law import Noise, VarianceLaw
from ctvcli.core.noise.regression import Regression
from ctvcli.core.parallel import SERIAL, Workers, slabs
from ctvcli.core.robust import LEAST_NOISE, NORMAL_MEDIAN, spread_sample

# With this many bands or fewer, the other bands say too little, and neighbouring pixels are used too.
FEW_BANDS = 12
# Second differences across and down a 3 x 3 square, scaled to pass white noise unchanged.
_DETAIL = np.outer([1, -2, 1], [1, -2, 1]).ravel().astype(np.float32) / 6
# Correlated noise fainter than this share of a band's range is left: it is too like fine texture.
_LEAST_CORRELATED = 0.018
# Fine detail needs a picture this many pixels across.
_LEAST_SIDE = 8
# Pixels that fix the law of the noise, and squares that fix fine detail, to about 2%.
_LAW_PIXELS, _DETAIL_SQUARES = 4000, 40_000
# Floors for shares that are divided by: what repairs left of a value's noise and of a band's, what a band's
# own noise is of its residual, and the variance of a direction of correlated noise.
_LEAST_INTACT_VALUE, _LEAST_INTACT_BAND, _LEAST_OWN, _LEAST_VARIANCE = 0.1, 0.05, 0.3, 0.05
# Squared detail is capped at this many times its mean (3.5 deviations), so that edges weigh little.
_CAPPED = 12
# The search for correlated noise needs this many pixels a band, and looks at this many squares at least.
_PIXELS_PER_BAND, _LEAST_SQUARES = 10, 1500
# A direction holds shared noise if its detail is this far over the noise's edge, and its variance at most
# this many times that detail; it holds a picture if its variance is this many times it.
_OVER_EDGE, _BLANK, _PICTURE = 1.3, 1.5, 2
# Shared noise fills many directions, one for this many bands at least; a few may be the ground's.
_BANDS_PER_BLANK = 12
# The scene's own texture inflates this many directions, to at most this many times the next.
_TEXTURED, _MOST_TEXTURE = 3, 3


def noise_edge(pixels: float, bands: int) -> float:
    """The largest eigenvalue that unit noise reaches: the Marchenko-Pastur edge and two Tracy-Widom units."""
    root = 1 + (bands / pixels) ** 0.5
    return root**2 + 2 * root * (pixels**-0.5 + max(bands, 1) ** -0.5) ** (1 / 3) / pixels**0.5


def sample_size(bands: int) -> int:
    """Enough spectra for a regression on all bands to lose only a few percent."""
    return max(10_000, 40 * bands)


def estimate_noise(cube: Values, valid: Mask, doubt: Floats | None, workers: Workers = SERIAL) -> Noise:
    """From a cube without gross errors. `valid` marks pixels; `doubt` says how far values were filled in."""
    has_detail = min(cube.shape[:2]) >= _LEAST_SIDE
    if cube.shape[2] <= FEW_BANDS and has_detail:
        noise = _from_fine_detail(cube, valid, doubt)
    else:
        noise = _from_regression(cube, valid, doubt, workers)
    return _with_correlation(noise, cube, valid, workers) if has_detail else noise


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


def _with_correlation(noise: Noise, cube: Values, valid: Mask, workers: Workers) -> Noise:
    """Regression takes noise that neighbouring bands share for signal.

    Such noise shows as many strong spectral directions whose images hold no picture: their finest detail
    has all their variance. Then the noise covariance is read from that detail instead.
    """
    bands = cube.shape[2]

    def detail_and_centres(count: int) -> tuple[Floats, Floats]:
        pixels = _squares(valid, count)
        detail, centres = np.empty((2, len(pixels), bands), np.float32)

        def fill(part: slice) -> None:
            squares = unfold(cube)[pixels[part]]
            if noise.law.grows:
                noise.law.stabilise(squares)
            detail[part], centres[part] = _DETAIL @ squares / noise.sigma, squares[:, 4] / noise.sigma

        workers.each(fill, slabs((*pixels.shape, bands)))
        return detail, centres

    if bands < 3 or valid.sum() < _PIXELS_PER_BAND * bands:
        return noise
    detail, centres = detail_and_centres(max(_LEAST_SQUARES, 8 * bands))
    values, vectors = np.linalg.eigh(second_moments(detail, 0, workers) / len(detail))
    totals = (centres @ vectors.astype(np.float32)).var(0)
    blank = (values > _OVER_EDGE * noise_edge(len(detail), bands)) & (totals < _BLANK * values)
    pictured = totals.max() > _PICTURE * values[totals.argmax()]
    if not pictured or blank.sum() < max(2, bands // _BANDS_PER_BLANK):
        return noise
    detail, _ = detail_and_centres(2 * sample_size(bands))
    values, vectors = np.linalg.eigh(second_moments(detail, 0, workers) / len(detail))
    robust = (np.median(np.abs(detail @ vectors[:, -_TEXTURED:]), axis=0) / NORMAL_MEDIAN) ** 2
    values[-_TEXTURED:] = np.minimum(
        np.minimum(values[-_TEXTURED:], robust), _MOST_TEXTURE * values[max(-_TEXTURED - 1, -bands)]
    )
    covariance = (vectors * np.maximum(values, _LEAST_VARIANCE)) @ vectors.T
    scale = np.sqrt(np.diag(covariance))
    if np.median(scale * noise.sigma) < _LEAST_CORRELATED:
        # Only the part that a band does not share is taken for noise.
        return Noise((np.diag(np.linalg.inv(covariance)) ** -0.5 * noise.sigma).astype(np.float32), noise.law)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return Noise((scale * noise.sigma).astype(np.float32), noise.law, (vectors * np.sqrt(values)) @ vectors.T)
