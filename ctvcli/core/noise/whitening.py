"""Takes a cube to units in which its noise is 1 in every direction, and brings the result back."""

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.matrices import unfold
from ctvcli.core.noise.law import Noise
from ctvcli.core.parallel import Workers, slabs


class Whitening:
    """Works on `cube` in place: call `whiten`, then `subtract`."""

    def __init__(self, cube: Values, valid: Mask, noise: Noise, workers: Workers) -> None:
        self._spectra, self._shape, self._noise, self._workers = unfold(cube), cube.shape, noise, workers
        self._weights = valid.reshape(-1).astype(np.float32)
        self._slabs = slabs(self._spectra.shape)
        self._recorded_mean = self._mean()

    def _sum(self, rows: slice) -> Floats:
        # Unlike @, `dot` lets other threads run while it makes a short vector.
        return np.dot(self._weights[rows], self._spectra[rows]).astype(float)

    def _mean(self) -> Floats:
        sums = self._workers.sum(self._sum, self._slabs)
        return (sums / np.count_nonzero(self._weights)).astype(np.float32)

    def whiten(self) -> Values:
        """A new cube: centred, and 0 outside the valid pixels."""
        noise, mean = self._noise, self._recorded_mean
        if noise.law.grows:
            self._workers.each(lambda rows: noise.law.stabilise(self._spectra[rows]), self._slabs)
            mean = self._mean()
        unmixing = None if noise.mixing is None else np.linalg.inv(noise.mixing).astype(np.float32)
        white = np.empty_like(self._spectra)

        def fill(rows: slice) -> None:
            part = np.subtract(self._spectra[rows], mean, out=white[rows])
            part /= noise.sigma
            part[self._weights[rows] == 0] = 0
            if unmixing is not None:
                part[...] = part @ unmixing

        self._workers.each(fill, self._slabs)
        return white.reshape(self._shape)

    def subtract(self, removed: Floats) -> None:
        """Take `removed`, in whitened units, from the cube, keeping each band's mean. It is spoilt."""
        noise = self._noise
        mixing = None if noise.mixing is None else noise.mixing.astype(np.float32)

        def take(rows: slice) -> Floats:
            part = unfold(removed)[rows] if mixing is None else unfold(removed)[rows] @ mixing
            part *= noise.sigma
            self._spectra[rows] -= part
            if noise.law.grows:
                noise.law.restore(self._spectra[rows])
            return self._sum(rows)

        mean = self._workers.sum(take, self._slabs) / np.count_nonzero(self._weights)
        shift = self._recorded_mean - mean.astype(np.float32)
        self._workers.each(
            lambda rows: np.add(self._spectra[rows], shift, out=self._spectra[rows]), self._slabs
        )
