"""Returns to the result whatever was removed and is not noise: rare spectra, small targets, faint plumes.

`removed` is in units of the noise; to give something back is to take it out of `removed`.
"""

from functools import partial

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Rows, Values
from ctvcli.core.artefacts import forms_patches
from ctvcli.core.auto.subspace import Subspace
from ctvcli.core.filters import binned, blur
from ctvcli.core.matrices import SomePixels, second_moments, unfold
from ctvcli.core.parallel import Workers, aligned_slabs, slabs, spans
from ctvcli.core.robust import robust_deviation, spread_sample

# Noise alone passes this many standard deviations in about one value of two million.
_SIGNIFICANT = 5.0
# A pixel's energy is chi-squared, with a longer tail, but there are far fewer pixels than values.
_RARE_ENERGY = 4.0
# Giving back a local mean of noise costs almost nothing, so less evidence is asked.
_EXTENDED = 2.5
# Robust deviations beyond which noise puts under one value in a thousand.
_LARGE = 3.5
# A band is searched for shapes if this share of a sample of its values is large: six times what noise gives.
_MANY_LARGE, _SAMPLE = 0.003, 2000
# Where a local mean is sure, so is its faint surround: this share of sure neighbours is enough.
_SURE_SHARE = 0.25
# An eigenimage's value is an outlier beyond this many times its root mean square: under one in 200 can be.
_FAR_OUT = 15
# Rows that a thread blurs at a time: many more than the blur reaches.
_ROWS = 128
# Sides of the squares whose means are tested, and the slabs that show the noise in those.
_SIZES, _SAMPLED_SLABS = (2, 4, 8), 16


def outliers(noisy: Values, denoised: Values, valid: Mask, workers: Workers) -> None:
    """Put back the values that lie far out in their eigenimage, such as a lamp's. The filter's Gaussian prior
    takes a share of them, where a prior with a heavy tail would take nothing."""
    cuts, weights = slabs(noisy.shape), valid.astype(np.float32)
    powers = workers.sum(lambda rows: np.dot(weights[rows].ravel(), unfold(noisy[rows]) ** 2), cuts)
    limits = (_FAR_OUT * np.sqrt(np.maximum(powers / valid.sum(), 1))).astype(np.float32)

    def restore(rows: slice) -> None:
        if (far := np.abs(noisy[rows]) > limits).any():
            denoised[rows][far] = noisy[rows][far]

    workers.each(restore, cuts)


def extended_signals(noisy: Values, denoised: Values, valid: Mask, area: float, workers: Workers) -> None:
    """Add to the `denoised` eigenimages any local mean of their loss that is too large to be noise.

    A faint signal in a small part of the scene is rare among the patches, so their filter weakens it.
    """
    rank = noisy.shape[2]
    chance = area * rank * (1 - 2 / 9 / rank + _EXTENDED * (2 / 9 / rank) ** 0.5) ** 3

    def regained(radius: int, rows: slice) -> Values | None:
        around = slice(max(0, rows.start - 4 * radius), rows.stop + 4 * radius)
        lost: Values = noisy[around] - denoised[around]
        lost[~valid[around]] = 0
        lost = blur(lost, radius)
        # Two box filters of width w average about (1.5 w)² pixels.
        energy = np.einsum("yxr,yxr->yx", lost, lost) * (1.5 * (2 * radius + 1)) ** 2
        sure = blur((energy / chance - 1).clip(0, 1)[..., None], radius)
        own = slice(rows.start - around.start, rows.stop - around.start)
        return lost[own] * np.minimum(sure[own] / _SURE_SHARE, 1) if sure[own].any() else None

    cuts = spans(len(noisy), _ROWS)
    for radius in (4, 2):
        for rows, part in zip(cuts, workers.each(partial(regained, radius), cuts), strict=True):
            if part is not None:
                denoised[rows] += part


class Remainder:
    """Gives rows of what the denoised eigenimages do not explain of the whitened cube.

    A faint component's spectrum is known better from its denoised image than it was from the noisy cube,
    so the spectra are fitted again, outside the subspace.
    """

    def __init__(self, white: Rows, images: Values, subspace: Subspace, workers: Workers) -> None:
        self._white, self._images, self.shape = white, images, white.shape
        energies, rotation = np.linalg.eigh(second_moments(unfold(images), 0, workers))
        present = energies > max(1, 1e-10 * energies[-1])
        sphering = (rotation[:, present] / np.sqrt(energies[present])).astype(np.float32)

        def correlate(rows: slice) -> Floats:
            return np.dot((unfold(images[rows]) @ sphering).T, unfold(white[rows])).astype(float)

        fitted = sphering @ workers.sum(correlate, slabs(white.shape))
        inside = np.linalg.qr(subspace.analysis.astype(float))[0]
        self._spectra = (subspace.synthesis + fitted - fitted @ inside @ inside.T).astype(np.float32)

    def __getitem__(self, rows: slice) -> Values:
        explained = np.dot(unfold(self._images[rows]), self._spectra).reshape(-1, *self.shape[1:])
        return np.subtract(self._white[rows], explained, out=explained)


def sizes_returned(before: Rows, removed: Values, workers: Workers) -> SomePixels:
    def in_slab(rows: slice) -> tuple[Indices, Floats]:
        was, now = unfold(before[rows]), unfold(removed[rows])
        pixels = np.flatnonzero((was != now).any(1))
        return pixels + rows.start * removed.shape[1], np.abs(was[pixels] - now[pixels])

    pixels, sizes = zip(*workers.each(in_slab, slabs(removed.shape)), strict=True)
    return SomePixels(np.concatenate(pixels), np.concatenate(sizes))


def rare_pixels(removed: Floats, valid: Mask, workers: Workers) -> Mask:
    """Give back the share of a pixel's energy that noise does not explain; return where that was done."""
    energy = np.concatenate(
        workers.each(lambda rows: np.vecdot(removed[rows], removed[rows]), slabs(removed.shape))
    )
    # The cube root of chi-squared is nearly normal; its centre and width are taken from the scene itself.
    low, middle, high = np.quantile(np.cbrt(energy[valid]), (0.16, 0.5, 0.84))
    width = max((high - low) / 2, middle * (2 / 9 / removed.shape[2]) ** 0.5)
    rare = energy > max((middle + _RARE_ENERGY * width) ** 3, removed.shape[2])
    removed[rare] *= (max(middle**3, 1e-9) / energy[rare])[:, None]
    return rare


def local_features(removed: Floats, valid: Mask, workers: Workers) -> None:
    """Give back single values, and means over squares of 2, 4 and 8 pixels, that stand out in their band."""
    cuts = aligned_slabs(removed.shape, _SIZES[-1])

    def single(rows: slice) -> None:
        part = removed[rows].reshape(-1)
        if max(part.max(), -part.min()) > _SIGNIFICANT:
            part[np.flatnonzero(np.abs(part) > _SIGNIFICANT)] = 0

    def energies(rows: slice) -> Floats:
        single(rows)
        return np.array(
            [
                np.append(
                    1 / np.maximum(counts.ravel(), 1) @ np.square(unfold(sums)), np.count_nonzero(counts)
                )
                for sums, counts in binned(removed[rows], valid[rows], len(_SIZES))
            ],
            float,
        )

    def give_back(rows: slice) -> None:
        single(rows)
        by_size = binned(removed[rows], valid[rows], len(_SIZES))
        for size, variance, (sums, counts) in zip(_SIZES, variances, by_size, strict=True):
            squares = np.square(sums)
            found = np.flatnonzero(squares > _SIGNIFICANT**2 * counts.min(initial=size**2, where=counts > 0))
            y, x, band = np.unravel_index(found, sums.shape)
            large = squares[y, x, band] > _SIGNIFICANT**2 * variance[band] * counts[y, x, 0]
            y, x, band = y[large], x[large], band[large]
            means = sums[y, x, band] / counts[y, x, 0]
            sums[y, x, band] = 0
            ground = valid[rows]
            row, column = np.broadcast_arrays(
                size * y[:, None, None] + np.arange(size)[:, None], size * x[:, None, None] + np.arange(size)
            )
            which, *_ = inside = np.nonzero((row < len(ground)) & (column < ground.shape[1]))
            row, column = row[inside], column[inside]
            removed[rows][row, column, band[which]] -= means[which] * ground[row, column]

    # Noise that is correlated between pixels averages down more slowly.
    holding = np.flatnonzero([valid[rows].any() for rows in cuts])
    totals = workers.sum(energies, [cuts[n] for n in spread_sample(holding, _SAMPLED_SLABS)])
    variances = np.maximum(totals[:, :-1] / totals[:, -1:], 1)
    workers.each(give_back, cuts)


def scene_bound(removed: Floats, valid: Mask) -> None:
    """Give back a band's large values if they follow shapes on the ground, even a single band's roads."""
    sample = unfold(removed)[spread_sample(np.flatnonzero(valid), _SAMPLE)]
    limit = _LARGE * robust_deviation(sample)
    for band in np.flatnonzero(np.mean(np.abs(sample) > limit, axis=0) > _MANY_LARGE):
        large = np.abs(removed[..., band]) > limit[band]
        if forms_patches(large[:-1, :, None], large[1:, :, None])[0]:
            removed[..., band][large] = 0
