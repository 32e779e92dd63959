import numpy as np
from support import rms, surveyed, textured, with_noise

from ctvcli import denoise

CLEAN = textured(64, 64)
NOISY = with_noise(CLEAN, 0.02)


def test_dead_lines_are_found_in_both_directions():
    cube = NOISY.copy()
    cube[:, 10, 3], cube[50, :, 20] = 0, 1
    (found,), corrected = surveyed(cube)
    assert (found.kind, found.lines) == ("dead", (1, 1))
    np.testing.assert_array_equal(np.isnan(corrected), cube != NOISY)


def test_dropouts_in_some_bands_or_all_are_found_and_filled():
    cube = NOISY.copy()
    cube[10:13, 5:40, 4:12], cube[40, 20:50] = 0, 0
    (found,), corrected = surveyed(cube)
    assert (found.kind, found.values) == ("dropouts", np.sum(cube != NOISY))
    np.testing.assert_array_equal(np.isnan(corrected), cube != NOISY)
    assert rms((denoise(cube) - CLEAN)[cube != NOISY]) < 0.05


def test_saturation_a_painted_region_and_few_levels_are_no_faults():
    painted = NOISY.copy()
    painted[:, :30] = 0
    for cube in (painted, np.minimum(NOISY, 0.7), np.rint(20 * NOISY)):
        assert surveyed(cube)[0] == []
