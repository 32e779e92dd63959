"""Small routines that stand in for slower or heavier ones in NumPy and SciPy, against those."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from ctvcli.core.artefacts.stripes.solving import Tridiagonal
from ctvcli.core.filters import labelled
from ctvcli.core.noise import chi_squared_beyond
from ctvcli.core.robust import quantile


@given(st.integers(1, 40), st.integers(1, 40), st.floats(0, 1))
def test_regions_connect_along_rows_and_columns_but_not_across_bands(rows, columns, share):
    mask, cross = np.random.default_rng(0).random((rows, columns, 3)) < share, np.zeros((3, 3, 3))
    cross[1, :, 1] = cross[:, 1, 1] = 1
    (labels, count), (expected, number) = labelled(mask), ndimage.label(mask, cross)
    assert count == number and np.array_equal(labels, expected)


@given(st.integers(1, 5000), st.floats(-8, -0.3))
def test_the_tail_of_chi_squared(degrees, power):
    assert chi_squared_beyond(degrees, [10**power]) == pytest.approx(stats.chi2.isf(10**power, degrees), 1e-3)


@given(st.integers(1, 50), st.floats(0, 1))
def test_quantiles_are_interpolated(count, share):
    values = np.random.default_rng(0).standard_normal((3, count))
    assert quantile(values, share) == pytest.approx(np.quantile(values, share, 1))


@given(st.integers(1, 70), st.integers(1, 3), st.integers(0, 3))
def test_cyclic_reduction_solves_each_channel_with_its_groups_matrix(steps, groups, further):
    rng = np.random.default_rng(0)
    diagonal, beside = 2 + rng.random((2, groups, steps)), rng.uniform(-1, 1, (2, groups, steps))
    fields = rng.standard_normal((2, groups + further, steps)).astype("f4")
    matrices = Tridiagonal(diagonal, beside)
    solved = matrices.solved(fields)
    for term, channel in np.ndindex(fields.shape[:2]):
        own = term, min(channel, groups - 1)
        dense = np.diag(diagonal[own]) + np.diag(beside[own][:-1], 1) + np.diag(beside[own][:-1], -1)
        assert dense @ solved[term, channel] == pytest.approx(fields[term, channel], abs=1e-4)
        assert matrices.log_determinants[own] == pytest.approx(np.linalg.slogdet(dense)[1])
