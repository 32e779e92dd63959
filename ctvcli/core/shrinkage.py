"""Singular value shrinkage without an SVD.

The solver needs only what shrinkage takes away, A - shrink(A): the matrix with its singular values
clipped at the threshold. The few directions above the threshold come from the small Gram matrix AᵀA.
"""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core.parallel import Workers


@dataclass(frozen=True)
class Shrinkage:
    """shrink(A) = A · directions · kept, for the matrix A that it was made for."""

    directions: Array
    kept: Array

    @classmethod
    def from_gram(cls, gram: Array, threshold: float) -> "Shrinkage":
        squares, vectors = np.linalg.eigh(gram.astype(np.result_type(gram, np.float64)))
        above = squares > threshold**2
        shares = 1 - threshold / np.sqrt(squares[above])
        directions = vectors[:, above]
        return cls(
            directions.astype(gram.dtype, order="C"),
            (directions * shares).conj().T.astype(gram.dtype, order="C"),
        )

    def subtract(self, rows: Array) -> None:
        """Take shrink(A) from any rows of A, in place."""
        if len(self.kept):
            rows -= np.dot(rows @ self.directions, self.kept)


def clip_tensor(cube: Array, threshold: float, workers: Workers) -> None:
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
