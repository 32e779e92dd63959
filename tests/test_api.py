import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import rms, scene, with_noise

import ctvcli
from ctvcli.core.methods import METHODS

every_method = pytest.mark.parametrize("method", METHODS)


@every_method
def test_denoise_cleans_a_copy(method):
    clean = scene()
    noisy = with_noise(clean, 0.1)
    before = noisy.copy()
    result = ctvcli.denoise(noisy, method=method)
    assert result.dtype == np.float32
    assert rms(result - clean) < 0.06
    assert np.array_equal(noisy, before)


@every_method
def test_the_result_does_not_depend_on_the_units_of_any_band(method):
    noisy = with_noise(scene(), 0.05, 0.1)
    gain = np.geomspace(1e-12, 1e12, noisy.shape[2])
    other = ctvcli.denoise((noisy + 3) * gain, method=method) / gain - 3
    assert rms(other - ctvcli.denoise(noisy, method=method)) < 1e-3


@every_method
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (1, 1, 9), (1, 30, 8), (30, 1, 8), (20, 20, 1), (2, 2, 2), (3, 4, 90)]
)
def test_degenerate_shapes_give_finite_values_near_the_input(method, shape):
    cube = np.random.default_rng(0).uniform(100, 110, shape)
    result = ctvcli.denoise(cube, method=method)
    assert result.shape == shape
    assert (np.abs(result - 105) < 8).all()


@every_method
def test_missing_values_and_idle_bands_pass_through(method):
    clean = scene()
    noisy = with_noise(clean, 0.05)
    noisy[:12, :12] = noisy[30, 30, 5] = noisy[..., 7] = np.nan
    noisy[12:, :, 9] = noisy[:12, 12:, 9] = 42
    result = ctvcli.denoise(noisy, method=method)
    assert np.array_equal(np.isnan(result), np.isnan(noisy))
    assert np.array_equal(result[..., 9], noisy[..., 9], equal_nan=True)
    assert rms((result - clean)[..., 10:]) < (0.045 if method == "tctv" else 0.04)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=150)
@given(
    shape=st.tuples(*[st.sampled_from([1, 2, 3, 7, 9, 17, 33])] * 2, st.sampled_from([1, 2, 3, 5, 13, 40])),
    method=st.sampled_from(["auto", "auto", "auto", *METHODS]),
    faults=st.sets(
        st.sampled_from(["noise", "impulses", "levels", "spike", "flat", "dead", "side", "holes", "band"])
    ),
    inpaint=st.booleans(),
)
def test_any_odd_cube_gives_finite_values_where_it_had_them(shape, method, faults, inpaint):
    rng = np.random.default_rng(0)
    cube = scene(33, 33, 40)[: shape[0], : shape[1], : shape[2]]
    cube = with_noise(cube, 0.05 * ("noise" in faults), 0.2 * ("impulses" in faults))
    cube = np.rint(3 * cube) if "levels" in faults else cube
    for fault, place, value in (
        ("spike", (0, 0, 0), 1e30),
        ("flat", np.s_[shape[0] // 3 :], 1),
        ("dead", np.s_[:, 4::5], 0),
        ("side", np.s_[:, : shape[1] * 4 // 5], np.nan),
        ("holes", rng.random(shape) < 0.7, np.nan),
        ("band", np.s_[1:, :, 0], np.nan),
    ):
        if fault in faults:
            cube[place] = value
    result = ctvcli.denoise(cube, method=method, inpaint=inpaint, threads=1)
    assert np.isfinite(result[~np.isnan(cube)]).all()
    assert inpaint or np.array_equal(np.isnan(result), np.isnan(cube))


@pytest.mark.parametrize("method", ["auto", "ctv", "pcp"])
def test_the_size_of_spikes_hardly_matters(method):
    clean, errors = scene(), []
    for size in (2, 1000):
        noisy = with_noise(clean, 0.02)
        noisy[np.random.default_rng(0).random(clean.shape) < 0.002] = size
        errors.append(rms(ctvcli.denoise(noisy, method=method) - clean))
    assert errors[1] < 1.3 * errors[0]


def test_masked_values_are_missing():
    cube = np.ma.masked_greater(with_noise(scene(), 0.05), 0.9)
    assert np.array_equal(np.isnan(ctvcli.denoise(cube)), cube.mask)


def test_the_iteration_limit_is_reported():
    with pytest.warns(UserWarning, match="limit of 2 iterations"):
        ctvcli.denoise(with_noise(scene(), 0.1), method="ctv", max_iter=2)


@pytest.mark.parametrize(
    ("cube", "options", "words"),
    [
        (np.ones((4, 4)), {}, "rows, columns, bands"),
        (np.ones((4, 4, 4), complex), {}, "real numbers"),
        (np.ones((1, 1, 5000)), {}, "limit"),
        (np.ones((4, 4, 4)), {"method": "magic"}, "no method"),
        (np.ones((4, 4, 4)), {"tol": float("nan")}, "above 0"),
    ],
)
def test_bad_input_raises_value_error(cube, options, words):
    with pytest.raises(ValueError, match=words):
        ctvcli.denoise(cube, **options)
