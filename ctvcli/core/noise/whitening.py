"""Takes a cube to units in which its noise is 1 in every direction, and brings the result back."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.matrices import BlockDiagonal, project, unfold
from ctvcli.core.noise.model import Noise
from ctvcli.core.parallel import Workers, slabs


@dataclass(frozen=True)
class Whitening:
    """Gives whitened rows of `cube`, which spares holding them all. They are centred, and 0 outside
    `valid`."""

    cube: Values
    valid: Mask
    noise: Noise
    mean: Floats
    levels: Floats | None = None  # (rows, columns, 1): each pixel's standard deviation over `noise.sigma`

    @classmethod
    def of(
        cls, cube: Values, valid: Mask, noise: Noise, workers: Workers, intact: Floats | float = 1
    ) -> "Whitening":
        """`intact` is the share of each pixel's noise that repairs have left."""
        even = cls(cube, valid, noise, mean_spectrum(cube, valid, workers))
        if (probes := noise.probes) is None:
            return even
        probed = project(cube, probes.directions, workers)
        return replace(even, levels=np.sqrt(probes.variances(probed, valid, intact))[..., None])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cube.shape

    @cached_property
    def _mixing(self) -> tuple[BlockDiagonal, BlockDiagonal] | None:
        """With its inverse."""
        return None if self.noise.mixing is None else (own := BlockDiagonal(self.noise.mixing), own.inverse())

    def __getitem__(self, rows: slice) -> Values:
        part = self.cube[rows] - self.mean
        part *= 1 / self.noise.sigma
        if self.levels is not None:
            part /= self.levels[rows]
        part[~self.valid[rows]] = 0
        return self._mixing[1].after(part) if self._mixing else part

    def times(self, matrix: Floats, workers: Workers) -> Values:
        """Each whitened spectrum times a matrix. The whitening goes into the matrix, which spares two
        passes."""
        own = (self._mixing[1].after(matrix.T).T if self._mixing else matrix) / self.noise.sigma[:, None]
        result = project(self.cube, own, workers)
        result -= self.mean @ own
        result *= self.valid[..., None] / (np.float32(1) if self.levels is None else self.levels)
        return result

    def coloured(self, white: Values, rows: slice) -> Values:
        """Some whitened rows, in the cube's units and about 0. They may be overwritten."""
        white = self._mixing[0].after(white) if self._mixing else white
        white *= self.noise.sigma
        if self.levels is not None:
            white *= self.levels[rows]
        return white


def mean_spectrum(cube: Values, valid: Mask, workers: Workers) -> Floats:
    spectra, weights = unfold(cube), valid.reshape(-1).astype(np.float32)
    # Unlike @, `dot` lets other threads run while it makes a short vector.
    sums = workers.sum(lambda rows: np.dot(weights[rows], spectra[rows]).astype(float), slabs(spectra.shape))
    return (sums / np.count_nonzero(valid)).astype(np.float32)
