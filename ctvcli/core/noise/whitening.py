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

    def _mean(self) -> Floats:
        sums = self._workers.sum(
            lambda rows: (self._weights[rows] @ self._spectra[rows]).astype(float), self._slabs
        )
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
        """Take `removed`, which is in whitened units, from the cube, keeping each band's mean."""
        noise = self._noise
        mixing = None if noise.mixing is None else noise.mixing.astype(np.float32)

        def take(rows: slice) -> None:
            part = unfold(removed)[rows]
            self._spectra[rows] -= (part if mixing is None else part @ mixing) * noise.sigma
            if noise.law.grows:
                noise.law.restore(self._spectra[rows])

        self._workers.each(take, self._slabs)
        shift = self._recorded_mean - self._mean()
        self._workers.each(
            lambda rows: np.add(self._spectra[rows], shift, out=self._spectra[rows]), self._slabs
        )
