"""--repair, for values that the analyst knows to be bad."""

import numpy as np
import pytest
from flights import flown, on_map
from numpy.testing import assert_array_equal
from support import ctv, least_ram, load, refusal, rms, save, textured, with_noise

from ctvcli import denoise, denoise_in_detail

CLEAN = textured(48, 40, 16)
NOISY = with_noise(CLEAN, 0.02)


def scattered(*shape):
    return np.random.default_rng(0).random(shape) < 0.02


def repaired(folder, cube, mask, *options):
    mask_file, flags = save(folder / "bad.h5", mask.astype("u1")), folder / "flags.h5"
    source = save(folder / "in.hdr", cube)
    done = ctv("denoise", source, "-o", folder / "out.h5", "--repair", mask_file, "--flags", flags, *options)
    return load(folder / "out.h5")[0], load(flags)[0], done


@pytest.mark.parametrize("shape", [(48, 40, 16), (48, 40, 1), (1, 40, 16)])
def test_masked_values_take_no_part_and_are_filled_and_flagged(tmp_path, shape):
    mask = scattered(*shape)
    bad = np.broadcast_to(mask, CLEAN.shape)
    result, flags, done = repaired(tmp_path, np.where(bad, NOISY + 0.05, NOISY), mask)
    assert_array_equal(flags & 4 > 0, bad)
    assert rms((result - CLEAN)[bad]) < (0.04 if shape[2] == 1 else 0.02)  # whole pixels have less to go by
    assert done["repaired_share"] == pytest.approx(bad.mean(), abs=1e-3)
    assert_array_equal(denoise(np.where(bad, 77, NOISY), repair=mask), result)


def test_a_picture_of_the_detector_follows_a_window_and_some_bands(tmp_path):
    mask = scattered(1, 40, 16)
    flags = repaired(tmp_path, NOISY, mask[0].T[..., None], "--window", "5,8,30,36", "--bands", "3-")[1]
    assert_array_equal(flags & 4 > 0, np.broadcast_to(mask, CLEAN.shape)[8:44, 5:35, 2:])


def test_bad_elements_do_not_reach_into_the_border():
    cube, mask = NOISY.copy(), scattered(1, 40, 16)
    cube[:8], cube[:, mask[0]] = np.nan, np.nan
    assert_array_equal(np.isnan(denoise(cube, repair=mask)).any((1, 2)), np.arange(48) < 8)


def test_tiles_are_repaired_too(tmp_path):
    clean, mask = textured(150, 130, 8), scattered(1, 130, 8)
    cube = with_noise(clean, 0.02) + 5 * mask
    ram = least_ram("denoise", save(tmp_path / "probe.hdr", cube))
    result, flags, done = repaired(tmp_path, cube, mask, "--ram", f"{int(ram[:-1]) + 1}M")
    assert done["tiles"] > 1
    assert_array_equal(flags & 4 > 0, np.broadcast_to(mask, cube.shape))
    assert np.abs(result - clean).max() < 0.2


def test_elements_are_the_detectors_under_a_lookup_table(tmp_path):
    table, mask = flown((48, 40), 25), scattered(1, 40, 16)
    mapped, bad = on_map(np.where(mask, np.nan, NOISY), table), on_map(mask + 0 * CLEAN, table) == 1
    result, flags, _ = repaired(tmp_path, mapped, mask, "--lookup", save(tmp_path / "glt.hdr", table))
    assert_array_equal(flags & 4 > 0, bad)
    assert rms((result - on_map(CLEAN, table))[bad]) < 0.03
    assert_array_equal(np.isnan(result), np.isnan(mapped) & ~bad)


@pytest.mark.parametrize("method", ["ctv", "mnf"])
def test_other_methods_repair_too(method):
    mask = scattered(*CLEAN.shape)
    assert rms((denoise(np.where(mask, 9, NOISY), method=method, repair=mask) - CLEAN)[mask]) < 0.04


def test_a_mask_of_another_shape_is_refused(tmp_path):
    source, mask = save(tmp_path / "in.h5", NOISY), save(tmp_path / "bad.h5", np.ones((48, 40, 3), "u1"))
    assert "has 3 bands" in refusal("denoise", source, "-o", tmp_path / "out.h5", "--repair", mask)
    with pytest.raises(ValueError, match="shape of repair"):
        denoise_in_detail(NOISY, repair=np.ones((3, 3)))
