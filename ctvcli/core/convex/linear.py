"""Two ways to solve (I + coupling Σ ∇ᵀ∇) x = b, the linear step of the ADMM loop."""

from collections.abc import Sequence

import numpy as np

from ctvcli.arrays import Values
from ctvcli.core.convex.operators import Axis, add_shifted
from ctvcli.core.parallel import Workers, slabs


class FourierSolver:
    """Exact: periodic differences are diagonal under the FFT."""

    def __init__(self, shape: Sequence[int], axes: Sequence[Axis], coupling: float, workers: Workers) -> None:
        self._threads = workers.threads
        self._axes = [axis for axis in axes if axis is not None]
        spectrum = np.full((1, 1, 1), 1 + coupling * (len(axes) - len(self._axes)), np.float32)
        for axis in self._axes:
            frequencies = (np.fft.rfftfreq if axis == self._axes[-1] else np.fft.fftfreq)(shape[axis])
            gains = coupling * (2 - 2 * np.cos(2 * np.pi * frequencies)).astype(np.float32)
            spectrum = spectrum + gains.reshape([-1 if other == axis else 1 for other in range(3)])
        self._inverse = np.reciprocal(spectrum, out=spectrum)

    def __call__(self, right: Values, out: Values) -> None:
        if not self._axes:
            np.multiply(right, self._inverse, out=out)
            return
        from scipy import fft

        *others, last = self._axes
        transform = fft.rfftn(right, axes=self._axes, workers=self._threads)
        transform *= self._inverse
        transform = fft.ifftn(transform, axes=others, workers=self._threads, overwrite_x=True)
        out[...] = fft.irfft(transform, right.shape[last], axis=last, workers=self._threads)


class StencilSolver:
    """Within 22% at every frequency: two steps of Chebyshev's iteration, which come to one 7-point blur.

    The loop solves for the change in X, so what one iteration misses the next makes up, and it ends at the
    same solution. This takes a sixth of the FFT's time, and no more for prime sizes than for any others.
    """

    def __init__(self, shape: Sequence[int], axes: Sequence[Axis], coupling: float, workers: Workers) -> None:
        self._axes, self._workers, self._slabs = (
            [axis for axis in axes if axis is not None],
            workers,
            slabs(shape),
        )
        # The matrix is `middle` on its diagonal, less `coupling` for each neighbour.
        radius = 2 * coupling * len(self._axes)
        middle = 1 + coupling * (len(axes) - len(self._axes)) + radius
        self._own, self._gain = middle / coupling, coupling / (middle**2 - radius**2 / 2)

    def __call__(self, right: Values, out: Values) -> None:
        def blur(rows: slice) -> None:
            np.multiply(right[rows], self._own, out=out[rows])
            for axis in self._axes:
                add_shifted(out[rows], right, axis, 1, rows)
                add_shifted(out[rows], right, axis, -1, rows)
            out[rows] *= self._gain

        self._workers.each(blur, self._slabs)
