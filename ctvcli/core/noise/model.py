"""The model of a scene's random noise, once `VarianceLaw.stabilise` has made it independent of the signal."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.noise.levels import LevelProbes


@dataclass(frozen=True)
class Noise:
    """A pixel's noise is level · (z @ mixing) ∘ sigma, where z has unit variance, is independent between
    bands, and has the `autocorrelation` between pixels. A part that is None has its plain form."""

    sigma: Floats  # each band's standard deviation, as the root mean square over the scene
    mixing: Floats | None = None  # the symmetric root of the bands' correlation matrix
    autocorrelation: Floats | None = None  # by the distance in rows and in columns, from 0
    probes: LevelProbes | None = None  # which tell the level of any pixel
    colours: tuple[
        tuple[Floats, Floats], ...
    ] = ()  # orthonormal directions of z with their own autocorrelation

    def correlation(self, down: int, across: int) -> float:
        """Between pixels so far apart."""
        lags = np.ones((1, 1)) if self.autocorrelation is None else self.autocorrelation
        return float(lags[down, across]) if down < len(lags) and across < lags.shape[1] else 0

    def patch_roots(self, size: tuple[int, int], directions: Floats, least: float) -> tuple[Floats, Floats]:
        """For patches of the images `z @ directions`, flattened as (rows, columns, images): a matrix that
        whitens them, and its inverse. No direction of a patch is taken to have less than the `least`
        variance."""
        down, across = (np.abs(np.subtract.outer(each, each)) for each in np.indices(size).reshape(2, -1))

        def roots(lags: Floats | None) -> Floats:
            table = np.pad(np.ones((1, 1)) if lags is None else lags, ((0, size[0]), (0, size[1])))
            powers, axes = np.linalg.eigh(table[down, across])
            return np.array(
                [axes * np.maximum(powers, least) ** exponent @ axes.T for exponent in (-0.5, 0.5)]
            )

        both = np.kron(roots(self.autocorrelation), np.eye(directions.shape[1]))
        for colour, lags in self.colours:
            along = colour @ directions
            both += np.kron(roots(lags) - roots(self.autocorrelation), np.outer(along, along))
        return both[0], np.linalg.inv(both[0]) if self.colours else both[1]

    def variance_of_sum(self, side: int, shape: tuple[int, ...]) -> float:
        """Of z over a square, as far as that fits in a scene of this shape."""
        rows, columns = min(side, shape[0]), min(side, shape[1])
        if self.autocorrelation is None:
            return rows * columns
        down, across = (
            np.maximum(size - np.arange(count), 0) * np.minimum(np.arange(count) + 1, 2)  # pairs so far apart
            for size, count in zip((rows, columns), self.autocorrelation.shape, strict=True)
        )
        return float(down @ self.autocorrelation @ across)

    @property
    def area(self) -> float:
        """So many pixels of a block hold as much information on its mean as one with noise of its own."""
        return self.variance_of_sum(8, (8, 8)) / 64

    @property
    def band_correlation(self) -> float:
        """Between neighbouring bands, in the median."""
        return 0 if self.mixing is None else float(np.median(np.vecdot(self.mixing[1:], self.mixing[:-1])))
