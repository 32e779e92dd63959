"""Takes a cube to units in which its noise is 1 in every direction, and brings the result back."""

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.matrices import unfold
from ctvcli.core.noise.levels import pixel_levels
from ctvcli.core.noise.model import Noise
from ctvcli.core.parallel import Workers, slabs


class Whitening:
    """Gives whitened rows of `cube`, which spares holding them all. It changes the cube until `subtract`."""

    def __init__(self, cube: Values, valid: Mask, noise: Noise, workers: Workers) -> None:
        self._spectra, self.shape, self._noise, self._workers = unfold(cube), cube.shape, noise, workers
        self._weights = valid.reshape(-1).astype(np.float32)
        self._slabs = slabs(self._spectra.shape)
        self._valid = valid
        self._recorded_mean = self._centre = self._mean()
        if noise.law.grows:
            workers.each(lambda rows: noise.law.stabilise(self._spectra[rows]), self._slabs)
            self._centre = self._mean()
        self._unmixing = None if noise.mixing is None else np.linalg.inv(noise.mixing).astype(np.float32)
        self.levels: Floats | None = None
        self.levels = pixel_levels(noise, cube, self, valid, workers)

    def _sum(self, rows: slice) -> Floats:
        # Unlike @, `dot` lets other threads run while it makes a short vector.
        return np.dot(self._weights[rows], self._spectra[rows]).astype(float)

    def _mean(self) -> Floats:
        sums = self._workers.sum(self._sum, self._slabs)
        return (sums / np.count_nonzero(self._weights)).astype(np.float32)

    def __getitem__(self, rows: slice) -> Values:
        """Centred, and 0 outside the valid pixels."""
        part = self._spectra.reshape(self.shape)[rows] - self._centre
        part /= self._noise.sigma
        if self.levels is not None:
            part /= self.levels[rows]
        part[~self._valid[rows]] = 0
        return part if self._unmixing is None else (unfold(part) @ self._unmixing).reshape(part.shape)

    def subtract(self, removed: Floats) -> None:
        """Take `removed`, in whitened units, from the cube, keeping each band's mean. It is spoilt."""
        noise = self._noise
        mixing = None if noise.mixing is None else noise.mixing.astype(np.float32)

        def take(rows: slice) -> Floats:
            part = unfold(removed)[rows] if mixing is None else unfold(removed)[rows] @ mixing
            part *= noise.sigma
            if self.levels is not None:
                part *= unfold(self.levels)[rows]
            self._spectra[rows] -= part
            if noise.law.grows:
                noise.law.restore(self._spectra[rows])
            return self._sum(rows)

        mean = self._workers.sum(take, self._slabs) / np.count_nonzero(self._weights)
        shift = self._recorded_mean - mean.astype(np.float32)
        self._workers.each(
            lambda rows: np.add(self._spectra[rows], shift, out=self._spectra[rows]), self._slabs
        )
