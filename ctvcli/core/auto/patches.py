"""Overlapping square patches of the eigenimages, in the basis that suits the scene's patches best."""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.auto.shrinkers import optimal_gains
from ctvcli.core.kernels import kernel
from ctvcli.core.matrices import second_moments, unfold
from ctvcli.core.noise import noise_edge
from ctvcli.core.parallel import Workers, spans
from ctvcli.core.robust import spread_sample

# Leading coefficients of a patch, which are filtered within groups; more gain under 0.05 dB.
LEADING = 64
# Patches shrink as the rank grows, to keep at most this many values in one.
_MOST_VALUES = {4: 192, 3: 300, 2: 400}
# And until at most this many of their components hold more signal than noise, as this many patches show. The
# leading coefficients must reach down into the noise, or the groups have nothing to remove.
_MOST_STRONG, _GLANCED = 48, 4000
# Noise that pixels share is told from the ground only in wider patches.
_SHARED_VALUES = {8: 256, 6: 400, 5: 400, 4: 400, 3: 400, 2: 400}
# No direction of a patch is taken to hold less than this share of the mean noise.
_LEAST_POWER = 0.03
# A patch with more missing pixels than this would teach its group too little noise.
_LEAST_VALID_SHARE = 0.7
# Patches from which the basis is learnt: fifty for each value of the largest.
_SAMPLE = 20_000


class Patches:
    """A patch is known by its top left pixel, on a grid of `shape`."""

    def __init__(
        self, images: Values, valid: Mask, workers: Workers, shared: Callable[[int], Floats] | None = None
    ) -> None:
        rows, columns, self.rank = images.shape
        self.workers = workers
        sizes = _SHARED_VALUES if shared else _MOST_VALUES
        self.size = min(rows, columns, next((s for s, most in sizes.items() if s * s * self.rank <= most), 1))
        self.size = self.size if shared else _uncrowded_size(images, valid, self.size)
        self.shape = (rows - self.size + 1, columns - self.size + 1)
        across = sum(valid[:, j : j + self.shape[1]].astype(np.uint8) for j in range(self.size))
        counts = np.asarray(sum(np.asarray(across)[i : i + self.shape[0]] for i in range(self.size)))
        self.usable = counts >= _LEAST_VALID_SHARE * self.size**2
        if not self.usable.any():
            self.usable = counts > 0
        chosen = np.unravel_index(spread_sample(np.flatnonzero(self.usable), _SAMPLE), self.shape)
        sample = self._windows(images)[chosen].reshape(len(chosen[0]), -1)
        moments = second_moments(sample, 0, workers) / len(sample)
        if shared:  # patches are whitened on their way in, and coloured again on their way out
            powers, axes = np.linalg.eigh(shared(self.size))
            roots = np.sqrt(np.maximum(powers, _LEAST_POWER))
            moments = (axes / roots).T @ moments @ (axes / roots)
        variances, vectors = np.linalg.eigh(moments)
        gains = optimal_gains(variances, len(variances) / len(sample))[::-1]
        vectors = back = vectors[:, ::-1]
        if shared:
            vectors, back = (axes / roots) @ vectors, (axes * roots) @ vectors
        self._back = back[:, :LEADING].T.astype(np.float32, order="C")
        self.basis = vectors[:, :LEADING].astype(np.float32, order="C")
        trailing = np.flatnonzero(gains[LEADING:]) + LEADING
        self._trailing = vectors[:, trailing].astype(np.float32, order="C")
        self._trailing_back = (back[:, trailing] * gains[trailing]).T.astype(np.float32, order="C")
        # A pixel in no patch has only its own spectrum to go by.
        power = np.mean(unfold(images)[spread_sample(np.flatnonzero(valid), _SAMPLE)] ** 2, 0)
        self._alone = np.maximum(1 - 1 / np.maximum(power, 1e-9), 0)
        self._slabs = spans(self.shape[0], max(self.size, math.ceil(2000 / self.shape[1])))

    def _windows(self, images: Values) -> Floats:
        return sliding_window_view(images, (self.size, self.size), axis=(0, 1)).transpose(0, 1, 3, 4, 2)

    def coefficients(self, images: Values, out: Floats | None = None) -> Floats:
        """(patches, leading)."""
        shape = (*self.shape, self.basis.shape[1])
        result = np.empty(shape, np.float32) if out is None else out.reshape(shape)
        windows = self._windows(images)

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
            trailing = self._windows(noisy)[rows].reshape(len(flat), -1) @ self._trailing
            trailing[~present[rows].ravel()] = 0
            flat += trailing @ self._trailing_back

        def finish(rows: slice, total: Values, weight: Floats) -> None:
            np.divide(total, np.maximum(weight, 1), out=result[rows])
            bare = weight[..., 0] == 0
            result[rows][bare] = noisy[rows][bare] * self._alone

        result = np.empty_like(noisy)
        self._overlay(coefficients, present, finish, with_trailing if len(self._trailing_back) else None)
        return result

    def add_changes(self, images: Values, changes: Floats, weights: Floats, own_weight: float) -> None:
        """Move the images by the mean of the patches' `changes`, which are already weighted."""

        def finish(rows: slice, total: Values, weight: Floats) -> None:
            total /= weight + own_weight
            images[rows] += total

        self._overlay(changes, weights, finish)

    def _overlay(
        self,
        coefficients: Floats,
        weights: Floats | Mask,
        finish: Callable[[slice, Values, Floats], None],
        amend: Callable[[slice, Floats], None] | None = None,
    ) -> None:
        """Gives `finish` the sum of the patches, and of their weights, for a few rows of pixels at a time."""
        size, (_, columns) = self.size, self.shape
        grid, weights = coefficients.reshape(*self.shape, -1), weights.reshape(*self.shape, 1, 1, 1)

        def lay(rows: slice) -> tuple[Values, Floats]:
            flat = grid[rows].reshape(-1, grid.shape[2]) @ self._back
            if amend:
                amend(rows, flat)
            laid = flat.reshape(-1, columns, size, size, self.rank)
            return overlapped(laid), overlapped(np.broadcast_to(weights[rows], (*laid.shape[:4], 1)))

        def join(number: int) -> None:
            rows = self._slabs[number]
            for own, above in zip(parts[number], parts[number - 1], strict=True) if number else ():
                own[: size - 1] += above[len(above) - size + 1 :]
            count = rows.stop - rows.start + (size - 1) * (rows.stop == self.shape[0])
            finish(slice(rows.start, rows.start + count), parts[number][0][:count], parts[number][1][:count])

        parts = self.workers.each(lay, self._slabs)
        self.workers.each(join, range(len(parts)))


def _uncrowded_size(images: Values, valid: Mask, size: int) -> int:
    rank = images.shape[2]
    if size <= 2 or size**2 * rank <= LEADING:
        return size
    windows = sliding_window_view(images, (size, size), axis=(0, 1))
    inside = valid[size // 2 :, size // 2 :][: len(windows), : windows.shape[1]]
    if not inside.any():
        return size
    sample = windows[np.unravel_index(spread_sample(np.flatnonzero(inside), _GLANCED), inside.shape)]
    while size > 2 and size**2 * rank > LEADING:
        flat = sample[..., :size, :size].reshape(len(sample), -1)
        variances = np.linalg.eigvalsh(second_moments(flat, 0) / len(flat))
        if np.count_nonzero(variances > max(2, noise_edge(*flat.shape))) <= _MOST_STRONG:
            break
        size -= 1
    return size


@kernel
def overlapped(patches: Floats) -> Floats:
    """Add up (rows, columns, size, size, depth) patches where they overlap: down first, in long runs."""
    rows, columns, size, _, depth = patches.shape
    down = np.zeros((rows + size - 1, columns, size, depth), np.float32)
    for i in range(size):
        down[i : i + rows] += patches[:, :, i]
    total = np.zeros((len(down), columns + size - 1, depth), np.float32)
    for j in range(size):
        total[:, j : j + columns] += down[:, :, j]
    return total
