"""Cubes on which sums of products are singular to within rounding."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SAMPLE, load, rms

from ctvcli import denoise
from ctvcli.core.matrices import loaded

PINES = load(SAMPLE)[0][:64, :64, 5:95:3].astype(float)


@given(st.integers(0, 999), st.integers(2, 6))
def test_a_gram_matrix_of_collinear_float32_columns_can_be_factorised_in_any_units(seed, size):
    rng = np.random.default_rng(seed)
    columns = np.outer(rng.standard_normal(500), 10.0 ** rng.uniform(-6, 6, size)).astype("f4")
    root = np.linalg.cholesky(loaded(columns.T @ columns))
    np.testing.assert_allclose(root @ root.T, columns.T.astype(float) @ columns, rtol=1e-4)


@pytest.mark.parametrize("brighter", [1e2, 1e4, 1e7])
def test_a_fire_is_kept_and_spoils_nothing_else(brighter):
    burning, fire = PINES.copy(), np.s_[20:23, 20:23]
    burning[fire] *= brighter
    result, plain = denoise(burning), denoise(PINES)
    assert rms(result[fire] / burning[fire] - 1) < 0.03  # about its own noise
    assert rms((result - plain)[30:]) < rms((PINES - plain)[30:])
