"""The model of a scene's random noise, which every step reads. A part that is None has its plain form."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.noise.law import VarianceLaw


@dataclass(frozen=True)
class Noise:
    """After `law.stabilise`, a pixel's noise is level · (z @ mixing) ∘ sigma, where z has unit variance and
    the covariance `spatial` with the pixels around."""

    sigma: Floats  # each band's standard deviation, as the root mean square over the scene
    law: VarianceLaw
    mixing: Floats | None = None  # the symmetric root of the bands' correlation matrix
    spatial: Floats | None = None  # (lags, lags, n, n) about lag 0; n is 1 if all bands are alike in this
    # If the level differs by pixel, one of these tells it:
    probes: Floats | None = None  # (bands, n): directions of the whitened spectra that hold noise alone
    dark: Floats | None = None  # for counts of a few photons, the value of no light

    def correlation(self, down: int, across: int) -> float:
        """Between pixels so far apart, in the mean over the bands."""
        if self.spatial is None:
            return float(down == across == 0)
        middle = len(self.spatial) // 2
        return float(np.mean(np.diagonal(self.spatial[middle + down, middle + across])))

    @property
    def area(self) -> float:
        """So many pixels hold as much information as one with noise of its own."""
        if self.spatial is None:
            return 1
        return max(1, float(np.einsum("yxbb->", self.spatial)) / self.spatial.shape[2])

    def patch_covariance(self, size: int, analysis: Floats) -> Floats:
        """Of square patches of the images `white @ analysis`, flattened as (rows, columns, images)."""
        assert self.spatial is not None
        lags = self.spatial
        lags = lags * np.eye(analysis.shape[1]) if lags.shape[2] == 1 else analysis.T @ lags @ analysis
        reach = max(0, size - 1 - len(lags) // 2)
        lags = np.pad(lags, ((reach, reach), (reach, reach), (0, 0), (0, 0)))
        apart = np.subtract.outer(np.arange(size), np.arange(size)) + len(lags) // 2
        blocks = lags[apart[:, None, :, None], apart[None, :, None, :]]
        return blocks.transpose(0, 1, 4, 2, 3, 5).reshape(size**2 * analysis.shape[1], -1)
