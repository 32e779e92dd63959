import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from ctvcli.core.auto.subspace import find_subspace
from ctvcli.core.matrices import BlockDiagonal, principal_axes
from ctvcli.core.parallel import SERIAL


@given(st.lists(st.integers(1, 150), min_size=1, max_size=5))
def test_a_block_diagonal_matrix_multiplies_as_a_dense_one(sizes):
    rng = np.random.default_rng(0)
    dense = block_diag(*(np.eye(size) + np.tril(rng.normal(0, 0.3 / size, (size, size))) for size in sizes))
    spectra, matrix = rng.standard_normal((3, 2, len(dense))).astype("f4"), BlockDiagonal(dense)
    assert matrix.after(spectra) == pytest.approx(spectra @ dense, abs=1e-4)
    assert matrix.inverse().after(matrix.after(spectra)) == pytest.approx(spectra, abs=1e-4)


def test_noise_that_is_slightly_misjudged_adds_no_rank_however_many_the_pixels():
    rng = np.random.default_rng(0)
    white = rng.standard_normal((400, 400, 20), np.float32) * np.linspace(0.97, 1.03, 20, dtype="f4")
    white += rng.standard_normal((400, 400, 1), np.float32)
    assert find_subspace(white, np.ones((400, 400), bool), np.ones(20), SERIAL).rank == 1


def test_principal_axes_are_the_leading_eigenvectors():
    rng = np.random.default_rng(0)
    samples = (rng.standard_normal((2000, 4)) * [40, 20, 10, 5] @ rng.standard_normal((4, 90)) + 7).astype(
        "f4"
    )
    samples += rng.standard_normal(samples.shape)
    exact = np.linalg.eigh(np.cov(samples.T))[1][:, :-5:-1]
    assert np.abs(principal_axes(samples, 4).T @ exact) == pytest.approx(np.eye(4), abs=1e-3)
