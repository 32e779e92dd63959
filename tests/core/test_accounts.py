import numpy as np
import pytest
from support import rms, textured, with_noise

from ctvcli import denoise, denoise_in_detail
from ctvcli.core.parallel import SERIAL, no_progress
from ctvcli.core.sensor import survey
from ctvcli.core.solve import solve
from ctvcli.core.survey import HeldScene
from ctvcli.core.task import Settings
from ctvcli.core.tile import denoise_tile
from ctvcli.window import Window

CLEAN = textured(64, 64, 24)
NOISY = with_noise(CLEAN, 0.02)
SPIKE, DEAD, STRIPE = np.s_[20, 20, 5], np.s_[:, 30, 7], np.s_[:, 45, 10:14]
FAULTY = NOISY.copy()
FAULTY[SPIKE] += 0.6
FAULTY[DEAD] = 0
FAULTY[STRIPE] += 0.15


def test_flags_say_what_was_done_to_each_value():
    cube = FAULTY.copy()
    cube[5, 5, 3], cube[10:13, 50:53, 16:21] = np.nan, cube[10:13, 50:53, 16:21] - 0.06
    excluded = np.zeros((64, 64))
    excluded[50:, :10] = 7
    flags = denoise_in_detail(cube, flags=True, inpaint=True, bad_bands=[24], exclude=excluded).flags
    assert (flags[SPIKE], flags[5, 5, 3], flags[11, 51, 18]) == (1, 8, 16)
    assert (flags[STRIPE] & 2).all()
    assert (flags[DEAD] == 4).all()
    np.testing.assert_array_equal(flags == 32, (excluded > 0)[..., None] | (np.arange(24) == 23))
    assert np.mean(flags[:50, :25, :23] > 0) < 0.01


@pytest.mark.parametrize(("name", "place"), [("impulses", SPIKE), ("dead", DEAD), ("stripes", np.s_[:, 45])])
def test_only_what_is_asked_changes(name, place):
    result = denoise(FAULTY, remove=[name])
    assert rms(result[place] - NOISY[place]) < 0.3 * rms(FAULTY[place] - NOISY[place])
    result[place] = FAULTY[place]
    np.testing.assert_array_equal(result, FAULTY)


def test_faults_that_are_to_stay_spoil_nothing_else():
    done = denoise_in_detail(FAULTY, remove=["noise"])
    assert (done.values[DEAD] == 0).all()
    assert done.values[SPIKE] == FAULTY[SPIKE]
    assert np.mean(done.values[STRIPE] - CLEAN[STRIPE]) == pytest.approx(0.15, abs=0.01)
    assert rms((done.values - CLEAN)[:, 31:45]) < 0.01
    (found,) = done.findings
    assert found.kind == "stripes"
    assert {8, 11, 12, 13} <= set(found.bands) <= {8, 11, 12, 13, 14}


def test_strength_scales_the_noise_that_goes_and_not_the_repairs():
    none, part, full = (denoise(FAULTY, strength=share) for share in (0, 0.3, 1))
    assert rms(part - 0.7 * none - 0.3 * full) < 0.001
    assert abs(none[SPIKE] - CLEAN[SPIKE]) < 0.05


@pytest.mark.parametrize(
    "options",
    [
        {"remove": ["dirt"]},
        {"remove": []},
        {"strength": 2},
        {"method": "ctv", "strength": 0.5},
        {"bad_bands": [0]},
        {"exclude": np.ones((3, 3))},
    ],
)
def test_wrong_controls_are_refused(options):
    with pytest.raises(ValueError, match=next(reversed(options))):
        denoise(NOISY, **options)


@pytest.mark.parametrize("rows", [96, 640])
def test_the_quick_map_of_errors_follows_the_full_uncertainty(rows):
    clean = textured(rows, 96, 27)
    clean[:, :40] = clean.mean((0, 1))
    noisy = with_noise(clean, 0.03)
    noisy[:5] = np.nan

    def solved(**asked):
        whole, settings = Window(0, 0, rows, 96), Settings(**asked)
        sensor = survey(HeldScene(noisy), None, settings, SERIAL)
        return denoise_tile(noisy, whole, sensor, settings, SERIAL, no_progress)

    quick, full = solved(error_map=True), solved(uncertainty=True)
    found = quick.findings.maps["errors"].astype(float)
    expected = np.median(full.cubes["uncertainty"] / full.findings.diagnosis.noise, 2)
    assert np.array_equal(quick.cubes["values"], full.cubes["values"], equal_nan=True)
    assert np.array_equal(np.isnan(found), np.isnan(expected))
    for part in (np.s_[5:, :36], np.s_[5:, 44:]):
        assert found[part].mean() == pytest.approx(expected[part].mean(), rel=0.25)


def test_without_noise_the_bands_that_have_no_stripes_stay_as_recorded():
    striped = NOISY.copy()
    striped[..., 5:10] += np.random.default_rng(0).normal(0, 0.05, (64, 5))
    done = denoise_in_detail(striped, remove=["stripes"])
    assert done.artefacts[0].bands == (6, 7, 8, 9, 10)
    assert np.flatnonzero((done.values != striped).any((0, 1))).tolist() == [5, 6, 7, 8, 9]


@pytest.mark.parametrize(("side", "moved"), [(8, 0.02), (15, 1e-6), (24, 1e-6)])
def test_a_rectangle_painted_with_one_spectrum_is_no_dropout(side, moved):
    """A small one is denoised like any ground, and a large one passes through."""
    painted, square = NOISY.copy(), np.s_[20 : 20 + side, 20 : 20 + side]
    painted[square] = CLEAN[3, 60]
    done = denoise_in_detail(painted)
    assert done.artefacts == ()
    assert done.values[square] == pytest.approx(painted[square], abs=moved)


@pytest.mark.parametrize(("row", "column", "band"), [(8, 40, 3), (31, 12, 9), (47, 50, 14), (20, 27, 17)])
def test_a_small_target_is_given_back_whole_and_flagged(row, column, band):
    target, cube = np.s_[row : row + 3, column : column + 3, band : band + 5], NOISY.copy()
    cube[target] -= 0.06
    done = denoise_in_detail(cube, flags=True)
    assert np.mean(CLEAN[target] - done.values[target]) > 0.05
    assert np.mean(done.flags[target] == 16) > 0.9


@pytest.mark.parametrize("remove", [("noise", "stripes"), ("noise",)])
def test_a_tile_is_the_same_whether_its_corrected_copy_is_kept_or_made_again(remove, monkeypatch):
    striped = NOISY + np.random.default_rng(0).normal(0, 0.05, (64, 24)).astype("f4")
    recorded, whole = striped.copy(), Window(0, 0, 64, 64)
    sensor = survey(HeldScene(striped), None, Settings(), SERIAL, tile_pixels=64 * 64)
    job = striped, whole, sensor, Settings(remove=remove, flags=True), SERIAL, no_progress
    remade = denoise_tile(*job)
    monkeypatch.setattr("ctvcli.core.tile.solve", lambda *given, **_: solve(*given))
    kept = denoise_tile(*job)
    assert sensor.patterns and sensor.models
    np.testing.assert_array_equal(striped, recorded)
    np.testing.assert_equal(kept.cubes, remade.cubes)
