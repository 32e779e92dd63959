"""Predicts each value from the other bands of its pixel and from the four pixels beside it."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.filters import middle_two
from ctvcli.core.matrices import BlockDiagonal, principal_axes, unfold
from ctvcli.core.noise import Regression
from ctvcli.core.parallel import Workers, slabs, spans
from ctvcli.core.robust import percentiles

# Neighbours predict this many leading components, found from so many pixels. The other bands tell the rest
# far better.
_COMPONENTS, _FEW = 8, 2000
# A value is clipped at this many deviations from its neighbours.
_CLIP = 5


def neighbours(pixels: Indices, shape: tuple[int, ...], *, diagonal: bool = False) -> Indices:
    """(4, pixels), mirrored at the edges. In a single row or column they are the two on each side."""
    rows, columns = shape[:2]
    y, x = np.divmod(pixels, columns)

    def mirrored(place: Indices, length: int) -> Indices:
        return np.maximum(length - 1 - np.abs(length - 1 - np.abs(place)), 0)

    steps = ((1, 1), (1, -1)) if diagonal else ((1, 0), (0, 1))
    steps = ((0, 1), (0, 2)) if rows == 1 else ((1, 0), (2, 0)) if columns == 1 else steps
    return np.array(
        [
            mirrored(y + way * down, rows) * columns + mirrored(x + way * across, columns)
            for down, across in steps
            for way in (1, -1)
        ]
    )


def median_beside(values: Floats, beside: Indices) -> Floats:
    """Of the four, which passes over an edge or an impulse in one of them."""
    return np.add(*middle_two(*values.take(beside, 0))) / 2


def winsorised(cube: Values, sample: Indices, workers: Workers) -> Values:
    """With no value far from its neighbours. A covariance that held a rare error would explain it away."""
    spectra, result = unfold(cube), np.empty_like(unfold(cube))
    usual = percentiles(
        np.abs(spectra[sample] - median_beside(spectra, neighbours(sample, cube.shape))), [0.38]
    )[0]
    reach = np.where(usual > 0, 2 * _CLIP * usual, np.inf)

    def clip(part: slice) -> None:
        around = median_beside(spectra, neighbours(np.arange(part.start, part.stop), cube.shape))
        result[part] = spectra[part]
        np.copyto(result[part], around, where=np.abs(spectra[part] - around) > reach)

    workers.each(clip, spans(len(spectra), 512))
    return result.reshape(cube.shape)


@dataclass(frozen=True)
class Predictor:
    """A conditional autoregression: a spectrum less median(neighbours @ analysis) @ synthesis is Gaussian."""

    analysis: Floats  # (bands, components)
    synthesis: Floats
    regression: Regression

    @classmethod
    def fit(cls, cube: Values, sample: Indices, lost: Floats | float, workers: Workers) -> "Predictor":
        """`lost` is the variance that each band lacks because some of its values were replaced."""
        spectra = unfold(cube)[sample]
        analysis = principal_axes(spectra[:: len(sample) // _FEW + 1], _COMPONENTS)
        around = median_beside(unfold(cube) @ analysis, neighbours(sample, cube.shape))
        centred = (around - around.mean(0)).astype(float)
        normal = centred.T @ centred
        normal += np.eye(len(normal)) * (1e-9 * np.trace(normal) + 1e-12)
        synthesis = (np.linalg.inv(normal) @ centred.T).astype(np.float32) @ spectra
        spectra -= around @ synthesis
        return cls(analysis, synthesis, Regression.fit(spectra, lost, workers))

    def from_neighbours(self, components: Floats, beside: Indices) -> Floats:
        return median_beside(components, beside) @ self.synthesis

    def pixels_beyond(self, cube: Values, components: Floats, limits: Floats, workers: Workers) -> Mask:
        """Those with a residual over its band's limit. It takes one product, and holds nothing."""
        spectra, regression = unfold(cube), self.regression
        weights = BlockDiagonal(
            regression.precision * np.outer(1 / regression.deviation, regression.deviation / limits)
        )
        synthesis, found = np.vstack([self.synthesis, regression.mean]), np.zeros(len(spectra), bool)

        def screen(rows: slice) -> None:
            around = median_beside(components, neighbours(np.arange(rows.start, rows.stop), cube.shape))
            values = np.dot(np.pad(around, ((0, 0), (0, 1)), constant_values=1), synthesis)
            residuals = weights.after(np.subtract(spectra[rows], values, out=values))
            found[rows][np.flatnonzero(np.abs(residuals, out=residuals) > 1) // len(limits)] = True

        workers.each(screen, slabs(spectra.shape))
        return found
