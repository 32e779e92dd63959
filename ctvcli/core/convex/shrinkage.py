"""Singular value shrinkage without an SVD.

The solver needs only what shrinkage takes away, A - shrink(A): the matrix with its singular values
clipped at the threshold. The few directions above the threshold come from the small Gram matrix AᵀA.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.parallel import Workers


@dataclass(frozen=True)
class Shrinkage:
    """shrink(A) is A times `factors`, for the matrix A that it was made for: two thin ones, or their
    product where that is less work."""

    factors: tuple[Floats, ...]

    @classmethod
    def from_gram(cls, gram: Floats, threshold: float, slack: float = 0) -> "Shrinkage":
        """Singular values within `slack` of the threshold, as a share of it, are left as they are."""
        squares, vectors = np.linalg.eigh(gram.astype(np.result_type(gram, np.float64)))
        above = squares > ((1 + slack) * threshold) ** 2
        directions = vectors[:, above]
        kept = (directions * (1 - threshold / np.sqrt(squares[above]))).conj().T
        factors = (directions, kept) if 2 * len(kept) < len(gram) else (directions @ kept,)
        return cls(tuple(factor.astype(gram.dtype, order="C") for factor in factors if len(kept)))

    def subtract(self, rows: Floats) -> None:
        """Take shrink(A) from any rows of A, in place."""
        if self.factors:
            rows -= reduce(np.dot, self.factors, rows)


def clip_tensor(cube: Values, threshold: float, workers: Workers) -> None:
    """Take shrink(cube) from the cube, in place, under the tensor nuclear norm (Lu et al., 2016)."""
    from scipy import fft

    spectrum = fft.rfft(cube, axis=2, workers=workers.threads)
    tall = spectrum if cube.shape[0] >= cube.shape[1] else spectrum.transpose(1, 0, 2)

    def clip(frequency: int) -> None:
        image = np.ascontiguousarray(tall[..., frequency])
        Shrinkage.from_gram(image.conj().T @ image, threshold).subtract(image)
        tall[..., frequency] = image

    workers.each(clip, range(spectrum.shape[2]))
    cube[...] = fft.irfft(spectrum, cube.shape[2], axis=2, workers=workers.threads)
