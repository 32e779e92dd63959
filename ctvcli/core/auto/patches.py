"""Overlapping square patches of the eigenimages, in the basis that suits the scene's patches best."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.matrices import second_moments
from ctvcli.core.parallel import Workers, spans
from ctvcli.core.robust import spread_sample

# Leading coefficients of a patch, which are filtered within groups; more gain under 0.05 dB.
LEADING = 64
# Patches shrink as the rank grows, to keep at most this many values in one.
_MOST_VALUES = {4: 192, 3: 300, 2: 400}
# A patch with more missing pixels than this would teach its group too little noise.
_LEAST_VALID_SHARE = 0.7
# Patches from which the basis is learnt: fifty for each value of the largest.
_SAMPLE = 20_000


def optimal_gains(variances: Floats, samples: int) -> Floats:
    """Gavish and Donoho's shrinkage, as a factor for each eigenvalue of a covariance with unit noise."""
    ratio = variances.shape[-1] / samples
    excess = np.maximum((variances - ratio - 1) ** 2 - 4 * ratio, 0)
    return np.where(variances > (1 + ratio**0.5) ** 2, np.sqrt(excess) / np.maximum(variances, 1), 0)


class Patches:
    """A patch is known by its top left pixel, on a grid of `shape`."""

    def __init__(self, images: Values, valid: Mask, workers: Workers) -> None:
        rows, columns, self.rank = images.shape
        self.workers = workers
        self.size = min(
            rows, columns, next((s for s, most in _MOST_VALUES.items() if s * s * self.rank <= most), 1)
        )
        self.shape = (rows - self.size + 1, columns - self.size + 1)
        across = sum(valid[:, j : j + self.shape[1]].astype(np.uint8) for j in range(self.size))
        counts = sliding_window_view(np.asarray(across), self.size, axis=0).sum(-1)
        self.usable = counts >= _LEAST_VALID_SHARE * self.size**2
        if not self.usable.any():
            self.usable = counts > 0
        chosen = np.unravel_index(spread_sample(np.flatnonzero(self.usable), _SAMPLE), self.shape)
        sample = self._windows(images)[chosen].reshape(len(chosen[0]), -1)
        variances, vectors = np.linalg.eigh(second_moments(sample, 0, workers) / len(sample))
        gains = optimal_gains(variances, len(sample))[::-1]
        vectors = vectors[:, ::-1]
        self.basis = vectors[:, :LEADING].astype(np.float32, order="C")
        trailing = np.flatnonzero(gains[LEADING:]) + LEADING
        self._trailing = vectors[:, trailing].astype(np.float32, order="C")
        self._trailing_back = (vectors[:, trailing] * gains[trailing]).T.astype(np.float32, order="C")
        self._slabs = spans(self.shape[0], max(self.size, math.ceil(2000 / self.shape[1])))

    def _windows(self, images: Values) -> Floats:
        return sliding_window_view(images, (self.size, self.size), axis=(0, 1)).transpose(0, 1, 3, 4, 2)

    def coefficients(self, images: Values) -> Floats:
        """(patches, leading)."""
        result = np.empty((*self.shape, self.basis.shape[1]), np.float32)
        windows = self._windows(images)

        def fill(rows: slice) -> None:
            flat = windows[rows].reshape(-1, len(self.basis))
            np.matmul(flat, self.basis, out=result[rows].reshape(len(flat), -1))

        self.workers.each(fill, self._slabs)
        return result.reshape(-1, self.basis.shape[1])

    def overlay(
        self, coefficients: Floats, weights: Floats, noisy: Values | None = None
    ) -> tuple[Floats, Floats]:
        """The sum of the patches, already weighted, at each pixel, and the sum of their weights.

        Given the `noisy` images, each usable patch also gets its other coefficients, shrunk scene-wide.
        """
        size, (_, columns) = self.size, self.shape
        grid, weights = coefficients.reshape(*self.shape, -1), weights.reshape(*self.shape, 1)
        back = np.ascontiguousarray(self.basis.T)

        def lay(rows: slice) -> Floats:
            flat = grid[rows].reshape(-1, grid.shape[2]) @ back
            if noisy is not None and len(self._trailing_back):
                trailing = self._windows(noisy)[rows].reshape(len(flat), -1) @ self._trailing
                flat += (trailing * self.usable[rows].reshape(-1, 1)) @ self._trailing_back
            return _spread(flat.reshape(-1, columns, size, size, self.rank))

        total = np.zeros((self.shape[0] + size - 1, columns + size - 1, self.rank), np.float32)
        for rows, part in zip(self._slabs, self.workers.map(lay, self._slabs), strict=True):
            total[rows.start : rows.start + len(part)] += part
        return total, _spread(np.broadcast_to(weights[:, :, None, None], (*self.shape, size, size, 1)))


def _spread(patches: Floats) -> Floats:
    """Add up (rows, columns, size, size, depth) patches where they overlap: down first, in long runs."""
    rows, columns, size, _, depth = patches.shape
    down = np.zeros((rows + size - 1, columns, size, depth), np.float32)
    for i in range(size):
        down[i : i + rows] += patches[:, :, i]
    total = np.zeros((len(down), columns + size - 1, depth), np.float32)
    for j in range(size):
        total[:, j : j + columns] += down[:, :, j]
    return total
