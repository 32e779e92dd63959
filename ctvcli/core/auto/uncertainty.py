"""The standard error of each value of the result, in three parts.

What the spatial filter lets through is found by probing it: for an estimate like this one, the variance of
the truth about it is the noise's times its slope (Tweedie's formula), and Stein's estimate checks the level.
Signal too faint for the subspace is extrapolated from the signal that was found. And a value that was
replaced has only its prediction.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.auto.subspace import Subspace
from ctvcli.core.filters import blur, box_mean
from ctvcli.core.matrices import SomePixels, unfold
from ctvcli.core.model import SceneModel
from ctvcli.core.noise import Noise
from ctvcli.core.parallel import Workers, slabs, spans
from ctvcli.core.robust import spread_sample

# Of the noise: enough to outweigh the jumps of regrouped patches, and little enough to measure a slope.
_PROBE = 0.3
# Stein's estimate is itself noisy, so it is believed only within this factor of the slope.
_STEIN = 2
# A step between pixels counts as half texture at this many times the noise's variance.
_TEXTURE = 4
# This share of the faint signal is taken to lie evenly over the bands, and this share over the scene.
_EVEN_IN_BANDS, _EVEN_IN_SPACE = 0.3, 0.5
# A prediction worsens as a pixel loses more bands, until only this share of them is left.
_LEAST_KNOWN = 0.1
# So many pixels give an image's mean variance to about a hundredth.
_PROBED = 16_000


@dataclass(frozen=True)
class Variances:
    """Of the denoised eigenimages, whose noise was 1."""

    level: Floats  # each image's mean
    local: Floats  # (rows, columns, 1): the odds of a pixel's variance over those of the mean
    rough: Floats  # each image's mean, as it is known without probing the filter
    scale: Floats | float = 1

    @classmethod
    def even(cls, level: Floats, shape: tuple[int, ...]) -> "Variances":
        return cls(level, np.broadcast_to(np.float32(1), (*shape[:2], 1)), level)

    @classmethod
    def spread(cls, level: Floats, local: Floats, valid: Mask) -> "Variances":
        local = (local + 1e-12) / (local[valid].mean() + 1e-12)
        sample = unfold(local)[spread_sample(np.flatnonzero(valid), _PROBED)]
        return cls(level, local, level, level / cls(level, sample, level)[:].mean(0))

    def __getitem__(self, rows: slice) -> Values:
        odds = self.level * self.local[rows]
        odds /= odds + (1 - self.level)
        odds *= self.scale
        return odds


def _faint_signal(rank: int, bands: int, pixels: int) -> float:
    """If the signal's variances fall off as 1/n², those under the edge of detection add up to this in each
    band."""
    return float(rank * (bands / pixels) ** 0.5 * (1 - rank / bands) ** 2 / bands)


def affordable_trace(variances: Variances, subspace: Subspace, noise: Noise, pixels: int) -> Floats:
    """For each band, the share a of what was removed that can be kept at a cost of 0.2 dB. In units of the
    noise's variance, that adds a² to the error, and takes away 2 a s of the signal s outside the subspace.

    Detectors do best if all bands keep the same share. As the rank rises, it is less sure how the error is
    split between the bands, and so each is given more of the mean.
    """
    shares = _shares(subspace, noise)
    (rank, bands), outside = shares.shape, np.maximum(1 - shares.sum(0), 0)
    crowded = min(1, 2 * rank / bands)
    faint = crowded * _faint_signal(rank, bands, pixels) * outside
    error = variances.rough @ shares + rank / pixels * outside + faint
    error, faint = (each + (each.mean() - each) * crowded**2 for each in (error, faint))
    return faint + np.sqrt(faint**2 + (10**0.02 - 1) * np.minimum(error, 1))


def _shares(subspace: Subspace, noise: Noise) -> Floats:
    """(rank, bands): the share of each band's noise that each image holds."""
    return (subspace.synthesis if noise.mixing is None else subspace.synthesis @ noise.mixing) ** 2


Filter = Callable[[Values, slice], Values]  # of some rows of the images, and which they are


def image_variances(
    noisy: Values, denoised: Values, valid: Mask, noise: Noise, denoise: Filter, _workers: Workers
) -> Variances:
    level, response = _probed(noisy, denoised, valid, noise, lambda images: denoise(images, slice(None)))
    steps = squared_steps(denoised)
    steps = (steps + _smoothed(steps, valid)) / 2
    return Variances.spread(level, np.sqrt(_texture(steps) * _smoothed(response, valid)), valid)


def rough_variances(
    noisy: Values, denoised: Values, valid: Mask, noise: Noise, denoise: Filter, workers: Workers
) -> Variances:
    """For a large tile only some rows are probed, and texture alone says where the errors lie."""
    if valid.size <= 3 * _PROBED:
        return image_variances(noisy, denoised, valid, noise, denoise, workers)
    rows = max(spans(len(valid), max(16, _PROBED // valid.shape[1])), key=lambda part: int(valid[part].sum()))
    part = noisy[rows]
    level, _ = _probed(part, denoise(part, rows), valid[rows], noise, lambda images: denoise(images, rows))

    def texture(own: slice) -> Values:
        above = min(1, own.start)
        return _texture(squared_steps(denoised[own.start - above : own.stop + 1]))[above:][
            : own.stop - own.start
        ]

    local = np.concatenate(workers.each(texture, slabs(denoised.shape)))
    return Variances.spread(level, (local + _smoothed(local, valid)) / 2, valid)


def _probed(
    noisy: Values, denoised: Values, valid: Mask, noise: Noise, denoise: Callable[[Values], Values]
) -> tuple[Floats, Values]:
    """Each image's mean variance, and the energy of each pixel's response."""
    probe = np.random.default_rng(0).standard_normal(noisy.shape, np.float32)
    if (lags := noise.autocorrelation) is not None:
        probe = _correlated(probe, np.pad(lags, [(size - 1, 0) for size in lags.shape], "reflect"))
    response = (denoise(noisy + _PROBE * probe) - denoised) / _PROBE
    slope = np.mean((response * probe)[valid], 0).clip(1e-3, 1)
    stein = np.mean(((noisy - denoised) ** 2)[valid], 0) - 1 + 2 * slope
    level = np.minimum((slope + stein.clip(slope / _STEIN, slope * _STEIN)) / 2, 0.999)
    return level, np.vecdot(response, response)[..., None]


def _texture(steps: Values) -> Values:
    return np.sum(steps / (steps + _TEXTURE), 2, keepdims=True)


def _correlated(white: Values, lags: Floats) -> Values:
    shape = np.maximum(white.shape[:2], lags.shape).tolist()
    padded = np.pad(lags, [(0, size - own) for size, own in zip(shape, lags.shape, strict=True)])
    centred = np.roll(padded, [-(size // 2) for size in lags.shape], (0, 1))
    gains = np.sqrt(np.fft.rfft2(centred).real.clip(0))[..., None]
    mixed = np.fft.irfft2(np.fft.rfft2(white, shape, (0, 1)) * gains, shape, (0, 1))[
        : len(white), : white.shape[1]
    ]
    return (mixed / mixed.std()).astype(np.float32)


def _smoothed(images: Values, valid: Mask) -> Values:
    weights = valid[..., None].astype(np.float32)
    return blur(images * weights, 1) / np.maximum(blur(weights, 1), 1e-6)


def squared_steps(images: Values) -> Values:
    """The mean squared difference from the four neighbours."""
    total = np.zeros_like(images)
    for axis in (0, 1):
        steps, target = np.diff(images.swapaxes(0, axis), axis=0) ** 2 / 4, total.swapaxes(0, axis)
        target[1:] += steps
        target[:-1] += steps
    return total


@dataclass(frozen=True)
class Errors:
    """From the denoised eigenimages to the cube's values."""

    images: Values
    variances: Variances
    subspace: Subspace
    valid: Mask
    model: SceneModel
    workers: Workers

    def of(
        self, cube: Values, bands: slice, returned: SomePixels, replaced: SomePixels, trace: Floats
    ) -> Values:
        """In the cube's units. The result has kept a `trace` of the noise, and `returned` percent of it."""
        variances, law = self._recorded_whole(bands), self.model.law
        flat = unfold(variances)
        for part in returned.parts():  # what was given back brings its noise with it
            flat[part.pixels] += (part.values[:, bands] / np.float32(100)) ** 2 * (
                1 - flat[part.pixels]
            ).clip(0)
        if replaced.pixels.size:
            self._add_replaced(flat, bands, replaced)
        before, trace = flat[replaced.pixels], trace[bands]
        flat *= 1 - trace**2
        flat += trace**2
        flat[replaced.pixels] -= (
            trace**2 * replaced.values[:, bands] * (1 - before)
        )  # a prediction has no noise to keep

        def finish(rows: slice) -> None:
            part = variances[rows]
            np.sqrt(part, out=part)
            if law.grows:
                part *= law.deviation(cube[rows])[..., bands]
            part *= self.model.noise.sigma[bands]

        self.workers.each(finish, slabs(cube.shape))
        return variances

    @cached_property
    def _shares(self) -> Floats:
        return _shares(self.subspace, self.model.noise)

    @cached_property
    def _powers(self) -> Floats:
        """The mean square of each image."""
        images, weights = self.images, self.valid.astype(np.float32)
        sums = self.workers.sum(
            lambda rows: np.dot(weights[rows].ravel(), unfold(images[rows]) ** 2), slabs(images.shape)
        )
        return sums / np.float32(self.valid.sum())

    def _recorded_whole(self, chosen: slice) -> Values:
        """The variance of each value over its band's noise, for a pixel that was recorded whole."""
        shares, valid, cuts = self._shares, self.valid, slabs(self.images.shape)
        (rank, bands), pixels = shares.shape, int(valid.sum())
        faint = shares[rank // 2 :].sum(0)
        faint = _EVEN_IN_BANDS + (1 - _EVEN_IN_BANDS) * faint / max(float(faint.mean()), 1e-20)
        faint *= _faint_signal(rank, bands, pixels)
        own = shares[:, chosen].astype(np.float32)
        result = np.empty((*valid.shape, own.shape[1]), np.float32)
        leverage, total = np.empty((2, *valid.shape), np.float32)

        def within(rows: slice) -> None:
            variances = self.variances[rows]
            np.matmul(unfold(variances), own, out=unfold(result[rows]))
            total[rows] = np.einsum("yxr->yx", variances)
            # The subspace was learnt from noisy pixels, which matters most to those that lie far out in it.
            leverage[rows] = self.images[rows] ** 2 @ weights

        def outside(rows: slice) -> None:
            result[rows] += terms[rows] @ shapes

        weights = 1 / (pixels * np.maximum(self._powers, 0.2))
        self.workers.each(within, cuts)
        busy = sum(each / (each[valid].mean() + 1e-20) for each in (leverage, total)) / 2
        terms = np.dstack([leverage, _EVEN_IN_SPACE + (1 - _EVEN_IN_SPACE) * busy])
        shapes = np.array([np.maximum(1 - shares.sum(0), 0), faint], np.float32)[:, chosen]
        self.workers.each(outside, slabs(result.shape))
        return result

    def _add_replaced(self, variances: Floats, bands: slice, replaced: SomePixels) -> None:
        """The error of a prediction from the pixel's other bands, or from its neighbours if that is less."""
        valid, shares, signal = self.valid, self._shares, np.maximum(self._powers - 1, 1e-3)
        known = np.maximum(
            1 - (signal / (1 + signal)) @ self.subspace.synthesis**2, 1 / (1 + signal @ shares)
        )
        from_bands = (1 / known - 1).clip(0).astype(np.float32)[bands]
        steps = _smoothed(squared_steps(self.images), valid)
        usual = steps[valid].mean(0)
        depth = np.sum([box_mean(valid, radius) == 0 for radius in (1, 2, 4, 8)], 0).reshape(-1, 1)

        def add(part: SomePixels) -> None:
            own, measured = unfold(steps)[part.pixels], valid.reshape(-1, 1)[part.pixels]
            # Into a hole the error grows as a random walk's, up to the scene's own spread.
            walk = np.minimum((usual + own) / 2 * 2.0 ** depth[part.pixels], signal)
            around = np.where(measured, own / 2, walk).astype(np.float32) @ shares[:, bands]
            left = np.maximum(1 - part.values.mean(1, keepdims=True), _LEAST_KNOWN)
            error = np.where(measured, np.minimum(from_bands / left**2, around), around)
            variances[part.pixels] += part.values[:, bands] * error

        self.workers.each(add, replaced.parts())
