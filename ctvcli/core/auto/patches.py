"""Overlapping square patches of the eigenimages, in the basis that suits the scene's patches best."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.auto.shrinkers import optimal_gains
from ctvcli.core.matrices import second_moments, unfold
from ctvcli.core.noise import Noise, noise_edge
from ctvcli.core.parallel import Workers, spans
from ctvcli.core.robust import spread_sample

# Leading coefficients of a patch, which are filtered within groups; more gain under 0.05 dB.
LEADING = 64
# A patch is the largest of these sides that has at most so many values; or twice as many if pixels share
# their noise, which is told from the ground only in wider patches. Over 4 a side, the scene must have this
# many pixels for each.
_MOST_VALUES, _PIXELS_PER_VALUE = {8: 192, 6: 144, 5: 125, 4: 192, 3: 300, 2: 400}, 200
# It shrinks until at most this many of its components hold more signal than noise, as this many patches show.
# The leading coefficients must reach down into the noise, or the groups have nothing to remove.
_MOST_STRONG, _GLANCED = 48, 4000
# No direction of a patch is taken to hold less than this share of the mean noise.
_LEAST_POWER = 0.03
# A patch with more missing pixels than this would teach its group too little noise.
_LEAST_VALID_SHARE = 0.7
# Patches from which the basis is learnt: fifty for each value of the largest.
_SAMPLE = 20_000


@dataclass(frozen=True)
class ImageNoise:
    """The noise of eigenimages, which lie along these `directions` of the whitened spectra."""

    of_bands: Noise
    directions: Floats

    def roots(self, size: tuple[int, int]) -> tuple[Floats, Floats]:
        return self.of_bands.patch_roots(size, self.directions, _LEAST_POWER)


class Patches:
    """A patch is known by its top left pixel, on a grid of `shape`."""

    def __init__(
        self, images: Values, valid: Mask, variance: Floats, noise: ImageNoise, workers: Workers
    ) -> None:
        """`variance` is that of each pixel's noise."""
        self.rank, self.workers = images.shape[2], workers
        self.size = _size(images, valid, float(variance[valid].mean()), noise)
        self.shape = (images.shape[0] - self.size[0] + 1, images.shape[1] - self.size[1] + 1)
        share, self.variance = self._means(valid), self._means(variance).reshape(-1)
        self.usable = share >= min(_LEAST_VALID_SHARE, share.max())
        chosen = spread_sample(np.flatnonzero(self.usable), _SAMPLE)
        sample = _windows(images, self.size)[np.unravel_index(chosen, self.shape)].reshape(len(chosen), -1)
        sample /= np.sqrt(self.variance[chosen, None])
        # Patches are whitened on their way in, and coloured again on their way out.
        inward, outward = noise.roots(self.size)
        variances, vectors = np.linalg.eigh(
            inward @ second_moments(sample, 0, workers) @ inward / len(sample)
        )
        gains = optimal_gains(variances, len(variances) / len(sample))[::-1]
        vectors, back = inward @ vectors[:, ::-1], outward @ vectors[:, ::-1]
        self._back = back[:, :LEADING].T.astype(np.float32, order="C")
        self.basis = vectors[:, :LEADING].astype(np.float32, order="C")
        trailing = np.flatnonzero(gains[LEADING:]) + LEADING
        self._trailing = vectors[:, trailing].astype(np.float32, order="C")
        self._trailing_back = (back[:, trailing] * gains[trailing]).T.astype(np.float32, order="C")
        # A pixel in no patch has only its own spectrum to go by.
        power = np.mean(unfold(images)[spread_sample(np.flatnonzero(valid), _SAMPLE)] ** 2, 0)
        self._alone = np.maximum(1 - 1 / np.maximum(power, 1e-9), 0)
        self._slabs = spans(self.shape[0], max(self.size[0], math.ceil(2000 / self.shape[1])))

    def _means(self, values: Floats | Mask) -> Floats:
        across = sum(values[:, j : j + self.shape[1]].astype(np.float32) for j in range(self.size[1]))
        return np.asarray(
            sum(np.asarray(across)[i : i + self.shape[0]] for i in range(self.size[0]))
        ) / math.prod(self.size)

    def coefficients(self, images: Values, out: Floats | None = None) -> Floats:
        """(patches, leading)."""
        shape = (*self.shape, self.basis.shape[1])
        result = np.empty(shape, np.float32) if out is None else out.reshape(shape)
        windows = _windows(images, self.size)

        def fill(rows: slice) -> None:
            flat = windows[rows].reshape(-1, len(self.basis))
            np.matmul(flat, self.basis, out=result[rows].reshape(len(flat), -1))

        self.workers.each(fill, self._slabs)
        return result.reshape(-1, self.basis.shape[1])

    def average(self, coefficients: Floats, present: Mask, noisy: Values) -> Values:
        """The mean of the `present` patches at each pixel. Each also gets the other coefficients of the
        `noisy` images, shrunk scene-wide."""
        present = present.reshape(self.shape)

        def with_trailing(rows: slice, flat: Floats) -> None:
            trailing = _windows(noisy, self.size)[rows].reshape(len(flat), -1) @ self._trailing
            trailing[~present[rows].ravel()] = 0
            flat += trailing @ self._trailing_back

        result = np.zeros(noisy.shape, np.float32)
        counts = self._coverage(present)
        self._overlay(
            coefficients, result, np.maximum(counts, 1), with_trailing if len(self._trailing_back) else None
        )
        result[counts == 0] = noisy[counts == 0] * self._alone
        return result

    def add_changes(self, images: Values, changes: Floats, weights: Floats, own_weight: float) -> None:
        """Move the images by the mean of the patches' `changes`, which are already weighted."""
        self._overlay(changes, images, self._coverage(weights) + own_weight)

    def _coverage(self, weights: Floats | Mask) -> Floats:
        """At each pixel, the sum of its patches' weights."""
        return overlapped(
            np.broadcast_to(weights.reshape(*self.shape, 1, 1, 1), (*self.shape, *self.size, 1))
        )[..., 0]

    def _overlay(
        self,
        coefficients: Floats,
        images: Values,
        weights: Floats,
        amend: Callable[[slice, Floats], None] | None = None,
    ) -> None:
        """Add to each pixel the sum of its patches, over its weight."""
        grid = coefficients.reshape(*self.shape, -1)

        def lay(rows: slice) -> None:
            flat = grid[rows].reshape(-1, grid.shape[2]) @ self._back
            if amend:
                amend(rows, flat)
            total = overlapped(flat.reshape(-1, self.shape[1], *self.size, self.rank))
            pixels = slice(rows.start, rows.start + len(total))
            total /= weights[pixels, :, None]
            images[pixels] += total

        for parity in range(2):  # neighbouring slabs share pixels
            self.workers.each(lay, self._slabs[parity::2])


def _windows(images: Values, size: tuple[int, int]) -> Floats:
    return sliding_window_view(images, size, axis=(0, 1)).transpose(0, 1, 3, 4, 2)


def _size(images: Values, valid: Mask, variance: float, noise: ImageNoise) -> tuple[int, int]:
    """In a scene that is too narrow for a square, a patch has its pixels the other way."""
    (rows, columns, rank), shared = images.shape, min(noise.of_bands.area, 2)
    sides = [
        side for side, most in _MOST_VALUES.items() if side**2 * rank <= min(most * shared, _MOST_VALUES[2])
    ]
    for side in (
        *(
            side
            for side in sides
            if side <= 4 or side**2 * rank * _PIXELS_PER_VALUE <= valid.sum() * shared**2
        ),
        1,
    ):
        height = min(rows // 2 or 1, side**2 // min(side, columns), 16)
        size = height, min(columns // 2 or 1, side**2 // height, 16)
        most = _MOST_STRONG if side <= 4 else _MOST_STRONG * shared / 2
        if (
            side <= 2
            or math.prod(size) * rank <= most
            or _strong(images, valid, variance, noise, size) <= most
        ):
            break
    return size


def _strong(images: Values, valid: Mask, variance: float, noise: ImageNoise, size: tuple[int, int]) -> int:
    windows, inward = _windows(images, size), noise.roots(size)[0]
    inside = np.flatnonzero(valid[size[0] // 2 :, size[1] // 2 :][: len(windows), : windows.shape[1]])
    if not inside.size:
        return len(inward)
    sample = windows[np.unravel_index(spread_sample(inside, _GLANCED), windows.shape[:2])].reshape(
        -1, len(inward)
    )
    variances = np.linalg.eigvalsh(inward @ second_moments(sample, 0) @ inward / len(sample)) / variance
    return int(np.sum(variances > max(2, noise_edge(*sample.shape))))


def overlapped(patches: Floats) -> Floats:
    """Add up (rows, columns, height, width, depth) patches where they overlap: down first, in long runs."""
    rows, columns, height, width, depth = patches.shape
    down = np.zeros((rows + height - 1, columns, width, depth), np.float32)
    for i in range(height):
        down[i : i + rows] += patches[:, :, i]
    total = np.zeros((len(down), columns + width - 1, depth), np.float32)
    for j in range(width):
        total[:, j : j + columns] += down[:, :, j]
    return total
