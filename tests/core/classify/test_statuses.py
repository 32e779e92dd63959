"""Values that are no measurement get their status, whatever their number."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import ctv, load, rms, save, textured, with_noise

from ctvcli import denoise, denoise_in_detail

CLEAN = 1000 * textured(56, 48, 20)
NOISY = np.round(with_noise(CLEAN, 20))


@pytest.mark.parametrize("marker", [-400, -9999])
def test_a_marker_in_clumps_is_kept_and_pulls_no_neighbour(marker):
    cube, rng = NOISY.copy(), np.random.default_rng(0)
    for row, column, band in rng.integers(0, (54, 46, 16), (40, 3)):
        cube[row : row + 2, column, band : band + 3] = marker
    done = denoise_in_detail(cube, flags=True)
    assert any(f"--nodata {marker}" in note for note in done.notes)
    assert_array_equal(done.values == marker, cube == marker)
    assert_array_equal(done.flags == 32, cube == marker)
    assert np.abs(done.values - CLEAN)[cube != marker].max() < 80


@pytest.mark.parametrize("nodata", [None, "none"])
@pytest.mark.parametrize("value", [-998, -999, -32768])
def test_scattered_impulses_go_however_low(value, nodata):
    struck = np.random.default_rng(0).random(CLEAN.shape) < 0.01
    assert rms((denoise(np.where(struck, value, NOISY), nodata=nodata) - CLEAN)[struck]) < 12


def test_bands_that_flip_between_limits_are_junk_and_noisy_ones_are_not(tmp_path):
    cube, rng = NOISY.copy(), np.random.default_rng(0)
    cube[..., 8:10] = np.round(rng.normal(0, 200_000, (56, 48, 2))).clip(0, 15000)
    cube[..., 14] = rng.normal(0, 5000, (56, 48))
    done = ctv("denoise", save(tmp_path / "in.h5", cube), "-o", tmp_path / "out.hdr")
    result, about = load(tmp_path / "out.hdr")
    assert done["junk_bands"] == [9, 10]
    assert any("bands 9-10 flip" in note for note in done["notes"])
    assert_array_equal(result[..., 8:10], cube[..., 8:10])
    assert np.flatnonzero(np.logical_not(about.cube.good_bands)).tolist() == [8, 9]
    assert denoise_in_detail(cube).junk_bands == (9, 10)


def test_the_function_leaves_the_fill_that_the_command_leaves(tmp_path):
    cube = NOISY.copy()
    cube[np.add(*np.indices((56, 48))) < 20] = 0
    ctv("denoise", save(tmp_path / "in.h5", cube), "-o", tmp_path / "out.h5")
    with pytest.warns(UserWarning, match="taken for fill"):
        assert_array_equal(denoise(cube), load(tmp_path / "out.h5")[0])


def test_a_scene_may_have_two_fills():
    cube = NOISY.copy()
    cube[:6], cube[np.add(*np.indices((56, 48))) > 85] = -9999, 0
    done = denoise_in_detail(cube, flags=True)
    assert_array_equal(done.flags == 32, np.isin(cube, (-9999, 0)))
    assert_array_equal(done.values[done.flags == 32], cube[done.flags == 32])


def test_fill_may_differ_by_column():
    rng, cube = np.random.default_rng(0), NOISY.copy()
    cube[:9] = -rng.uniform(40, 60, (48, 20))
    done = denoise_in_detail(cube, flags=True)
    assert (done.flags[:9] == 32).all()
    assert_array_equal(done.values[:9], cube[:9])
    assert rms((done.values - CLEAN)[9:]) < 10


def test_repeated_pixels_under_a_mask_are_no_dropouts():
    cube = NOISY[..., :8].copy()
    cube[..., :2] = cube[::6, ::6, :2].repeat(6, 0).repeat(6, 1)[:56, :48]
    cube[np.hypot(*(np.indices((56, 48)) - 25)) > 9] = np.nan
    done = denoise_in_detail(cube, flags=True)
    assert not (done.flags & 4).any()
    assert np.ptp(done.values[24:30, 24:30, 0]) == 0


def test_saturated_values_on_a_coarse_grid_stay_as_recorded():
    cube = NOISY.repeat(2, 0).repeat(2, 1).clip(None, 750)
    plateau = (cube == 750) & (CLEAN.repeat(2, 0).repeat(2, 1) > 800)
    assert plateau.any()
    assert np.mean(denoise(cube)[plateau] == 750) > 0.98
