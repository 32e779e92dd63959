"""Singular value shrinkage without an SVD.

The solver needs only what shrinkage takes away, A - shrink(A): the matrix with its singular values
clipped at the threshold. The few directions above the threshold come from the small Gram matrix AᵀA.
"""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Array


@dataclass(frozen=True)
class Shrinkage:
    """shrink(A) = A · directions · kept, for the matrix A that it was made for."""

    directions: Array
    kept: Array

    @classmethod
    def from_gram(cls, gram: Array, threshold: float) -> "Shrinkage":
        squares, vectors = np.linalg.eigh(gram.astype(np.float64))
        above = squares > threshold**2
        shares = 1 - threshold / np.sqrt(squares[above])
        directions = vectors[:, above]
        return cls(
            directions.astype(np.float32, order="C"), (directions * shares).T.astype(np.float32, order="C")
        )

    def subtract(self, rows: Array) -> None:
        """Take shrink(A) from any rows of A, in place."""
        if len(self.kept):
            rows -= np.dot(rows @ self.directions, self.kept)
