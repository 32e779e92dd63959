"""Each compiled twin against its plain form."""

import copy
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SAMPLE, rms, scene, with_noise

import ctvcli
import ctvcli.api
from ctvcli.core.kernels import switch
from ctvcli.core.parallel import start_workers

seeds, sides, depths = st.integers(0, 2**16), st.integers(1, 18), st.sampled_from([1, 2, 3, 17, 70])


def agree(name, *arguments, tolerance=0):
    """In what they return, and in what they do to their arguments."""
    outcomes = []
    for form in (switch.PLAIN[name], switch.load()[name]):
        own = copy.deepcopy(arguments)
        result = form(*own)
        outcomes.append([*(result if isinstance(result, tuple) else [result]), *own])
    for plain, compiled in zip(*outcomes, strict=True):
        if isinstance(plain, np.ndarray):
            assert plain.shape == compiled.shape
            reach = tolerance * np.abs(np.nan_to_num(plain.astype(float))).max(initial=0)
            np.testing.assert_allclose(compiled, plain, rtol=0, atol=reach)
        else:
            assert compiled == plain


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def few_levels(seed, *shape):
    """With gaps, a band that has no value and one that has one."""
    values = np.rint(noise(seed, *shape) / (1 + seed % 4))
    values[noise(seed + 1, *shape) > 1 + seed % 5] = np.nan
    values[..., 1:2], values[..., 2:3] = np.nan, 7
    return values


def test_every_kernel_has_a_twin_and_a_test():
    assert set(switch.load()) == set(switch.PLAIN)
    assert {f"test_{name}" for name in switch.PLAIN} <= set(globals())


@given(seeds, sides, sides, depths, st.integers(0, 5))
def test_box_mean(seed, rows, columns, depth, radius):
    cube = noise(seed, rows, columns, depth)
    for each in (cube, cube.swapaxes(0, 1), cube[..., 0] > 0):
        agree("box_mean", each, radius, tolerance=1e-5)


@given(seeds, st.integers(1, 70))
def test_invert_roots(seed, size):
    groups = noise(seed, 3, size + 2, size) * np.geomspace(1, 1000, size)
    agree("invert_roots", groups.mT @ groups + np.eye(size), tolerance=1e-9)


@given(seeds, sides, sides, st.integers(1, 4), depths)
def test_overlapped(seed, rows, columns, size, depth):
    agree("overlapped", noise(seed, rows, columns, size, size, depth), tolerance=1e-5)


@given(seeds, sides, depths)
def test_extremes(seed, pixels, bands):
    agree("extremes", few_levels(seed, 3 * pixels, bands))


@given(seeds, sides, sides, depths)
def test_repeats_in(seed, rows, columns, bands):
    values, rng = few_levels(seed, rows + 1, columns, bands), np.random.default_rng(seed)
    runs, down = rng.integers(0, 14, (columns, bands), np.uint8), np.ones((2, columns, bands), np.int32)
    agree("repeats_in", values[1:], values[0], runs, down, 13)


@given(seeds, st.integers(1, 4), st.integers(1, 12), st.integers(0, 9), st.booleans())
def test_coupled(seed, terms, groups, further, back):
    steps, coupling = noise(seed, terms, groups + further, 11), noise(seed + 1, 4, 4, groups, 11)
    agree("coupled", steps, coupling, back, tolerance=1e-5)


@given(seeds, st.integers(1, 4), st.integers(1, 12), st.integers(0, 19), st.integers(2, 30))
def test_tridiagonal_solve(seed, terms, groups, further, steps):
    diagonal, beside = (
        np.exp(noise(seed, terms, groups, steps)),
        np.tanh(noise(seed + 1, terms, groups, steps)),
    )
    beside[..., -1] = 0
    errors = noise(seed + 2, terms, groups + further, steps)
    agree("tridiagonal_solve", errors, diagonal, beside, tolerance=1e-5)


def test_a_whole_job_comes_out_as_well_and_the_same_for_any_threads(monkeypatch):
    clean = scene(120, 64)
    noisy = with_noise(clean, 0.02) + 0.02 * noise(0, 1, 64, 32)
    plain = ctvcli.denoise(noisy)
    monkeypatch.setattr(switch, "_LEAST_VALUES", 0)
    one, three = (ctvcli.denoise(noisy, threads=threads) for threads in (1, 3))
    assert np.array_equal(one, three)
    assert not np.array_equal(one, plain)
    assert rms(one - clean) == pytest.approx(rms(plain - clean), rel=0.01)


def test_the_choice_reaches_the_threads_and_ends_with_them():
    with start_workers(3, compiled=True) as workers:
        assert all(workers.stream(lambda _: switch.in_use(), range(6)))
    assert not switch.in_use()


def test_a_small_job_does_not_load_the_compiler(tmp_path):
    command = sys.executable, "-X", "importtime", "-m", "ctvcli", "denoise", SAMPLE, "-o", tmp_path / "a.h5"
    assert "numba" not in subprocess.run(command, capture_output=True, text=True, check=True).stderr


def test_numpy_does_the_job_where_the_compiler_fails():
    program = """
import sys, numpy
sys.modules["numba"] = None
from ctvcli.core import filters, kernels
kernels.choose(True)
print(filters.box_mean(numpy.full((3, 3), 9), 1)[0].tolist())
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[4.0, 6.0, 4.0]"
