import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctvcli.core.convex.linear import FourierSolver, StencilSolver
from ctvcli.core.convex.operators import add_adjoint, add_difference
from ctvcli.core.convex.shrinkage import Shrinkage
from ctvcli.core.parallel import SERIAL, spans

shapes = st.tuples(*[st.integers(1, 6)] * 3)
axes = st.sampled_from([0, 1, 2, None])


def applied(operator, cube, axis, step=2):
    out = np.zeros_like(cube)
    for rows in spans(len(cube), step):
        operator(out[rows], cube, axis, rows)
    return out


def dense_system(shape, along, coupling):
    size = np.prod(shape)
    basis = np.eye(size).reshape(size, *shape)
    matrices = [
        (basis if a is None else np.roll(basis, -1, a + 1) - basis).reshape(size, size) for a in along
    ]
    return np.eye(size) + coupling * sum(matrix @ matrix.T for matrix in matrices)


@given(shapes, st.integers(0, 2), st.integers(1, 4))
def test_difference_is_periodic_whatever_the_slabs(shape, axis, step):
    cube = np.random.default_rng(0).standard_normal(shape)
    assert applied(add_difference, cube, axis, step) == pytest.approx(np.roll(cube, -1, axis) - cube)


@given(shapes, axes)
def test_adjoint_passes_the_dot_test(shape, axis):
    x, y = np.random.default_rng(0).standard_normal((2, *shape))
    assert np.vdot(applied(add_difference, x, axis), y) == pytest.approx(
        np.vdot(x, applied(add_adjoint, y, axis))
    )


@given(shapes, st.sampled_from([(0, 1, 2), (0, 1), (None,)]), st.sampled_from([0.25, 1.0]))
def test_fft_solve_equals_a_dense_solve(shape, along, coupling):
    right = np.random.default_rng(0).standard_normal(shape).astype(np.float32)
    expected = np.linalg.solve(dense_system(shape, along, coupling), right.ravel())
    FourierSolver(shape, along, coupling, SERIAL)(right, right)
    assert right.ravel() == pytest.approx(expected, abs=1e-5)


@given(shapes, st.sampled_from([(0, 1, 2), (None,)]))
def test_stencil_solve_is_near_a_dense_solve_and_repeats_converge_to_it(shape, along):
    right, system = np.random.default_rng(0).standard_normal(shape), dense_system(shape, along, 0.25)
    expected, found, step = np.linalg.solve(system, right.ravel()), np.zeros(right.size), np.empty(shape)
    for repeat in range(1, 6):
        StencilSolver(shape, along, 0.25, SERIAL)(right - (system @ found).reshape(shape), step)
        found += step.ravel()
        assert np.linalg.norm(found - expected) <= 0.22**repeat * np.linalg.norm(expected)


@given(st.integers(1, 40), st.integers(1, 12), st.floats(0.1, 10))
def test_shrinkage_equals_that_of_a_real_svd(pixels, bands, threshold):
    matrix = np.random.default_rng(0).standard_normal((pixels, bands)).astype(np.float32)
    left, values, right = np.linalg.svd(matrix.astype(float), full_matrices=False)
    remainder = matrix.copy()
    Shrinkage.from_gram(matrix.T @ matrix, threshold).subtract(remainder)
    assert matrix - remainder == pytest.approx((left * np.maximum(values - threshold, 0)) @ right, abs=1e-4)
