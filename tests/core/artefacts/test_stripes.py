import numpy as np
import pytest
from support import rms, scene, surveyed, textured

from ctvcli import simulate_noise

CLEAN = textured()
NOISY = simulate_noise(CLEAN, gaussian=0.02)


@pytest.mark.parametrize(
    ("faults", "words", "left"),
    [
        ({"offsets": 0.03}, "stripes along columns", 0.3),
        ({"offsets": 0.03, "angle": 0, "smoothness": 4}, "stripes along rows", 0.4),
        ({"offsets": 0.03, "smoothness": np.inf}, "stripes along columns", 0.4),
        ({"gains": 0.08}, "stripes along columns", 0.35),
        ({"dust": 0.1}, "striped columns", 0.35),
        ({"offsets": 0.03, "width": 8}, "stripes in blocks of columns", 0.45),
        ({"offsets": 0.03, "period": 12, "angle": 0}, "banding every 12 rows", 0.4),
        ({"offsets": 0.03, "angle": 61, "smoothness": 2}, "° to the rows", 0.65),
    ],
)
def test_stripes_are_named_and_removed(faults, words, left):
    striped = simulate_noise(CLEAN, gaussian=0.02, **faults)
    (found,), corrected = surveyed(striped)
    assert words in found.words
    assert found.angle == pytest.approx(faults.get("angle", 90), abs=0.2)
    assert rms(corrected - NOISY) < left * rms(striped - NOISY)


def test_odd_and_even_columns_are_levelled():
    (found,), corrected = surveyed(simulate_noise(CLEAN, gaussian=0.02, offsets=0.03, period=2))
    assert found.words == "odd and even columns"
    assert rms(np.diff(corrected - NOISY, axis=1)) < 0.002


def test_four_bands_are_enough():
    clean = CLEAN[..., ::6]
    noisy, striped = (simulate_noise(clean, gaussian=0.02, offsets=size) for size in (0, 0.03))
    assert rms(surveyed(striped)[1] - noisy) < 0.5 * rms(striped - noisy)


@pytest.mark.parametrize("faults", [{"offsets": 0.04, "drift": 1}, {"stripes": 0.004, "stripe_length": 150}])
def test_stripes_that_change_along_a_long_line(faults):
    clean = textured(400, 64, 16)
    noisy, striped = simulate_noise(clean, gaussian=0.02), simulate_noise(clean, gaussian=0.02, **faults)
    steady = striped - (striped - noisy).mean(0)
    assert rms(np.diff(surveyed(striped)[1] - noisy, axis=1)) < 0.5 * rms(np.diff(steady - noisy, axis=1))


def test_gridded_scan_lines_leave_the_sound_bands_exactly_as_they_are():
    rng, (rows, columns) = np.random.default_rng(0), np.indices(CLEAN.shape[:2])
    lines = np.rint(rows + 0.4 * columns + rng.uniform(-0.3, 0.3, rows.shape)).astype(int)
    quiet = simulate_noise(CLEAN, gaussian=0.005)
    quiet[..., -4:] *= 0.1
    quiet[rows + columns < 20] = np.nan
    striped = quiet.copy()
    striped[..., -4:] += 0.05 * rng.standard_normal((lines.max() + 1, 4))[lines]
    (found,), corrected = surveyed(striped)
    assert found.angle == pytest.approx(np.degrees(np.arctan(0.4)), abs=0.2)
    np.testing.assert_array_equal(corrected[..., :-4], quiet[..., :-4])
    assert rms(corrected - quiet) < 0.3 * rms(striped - quiet)


def with_ground(kind):
    cube, (rows, columns) = CLEAN.copy(), np.indices(CLEAN.shape[:2])
    spectra = CLEAN.reshape(-1, CLEAN.shape[2])
    dark, bright = spectra[np.argsort(spectra.mean(1))[[100, -100]]]
    share = {
        "road": (columns == 30) | (np.abs(columns - 60) < 2),
        "slanted road": np.abs(columns - 0.4 * rows - 20) < 1.2,
        "coast": rows < 30,
        "crops": (0.25 + 0.25 * np.sin(1.1 * columns)) * (rows < 50) * (columns < 60),
    }[kind]
    return cube + share[..., None].astype(np.float32) * ((dark if kind == "coast" else bright) - cube)


@pytest.mark.parametrize("sigma", [0.02, 0.001])
@pytest.mark.parametrize("kind", ["road", "slanted road", "coast", "crops"])
def test_lines_on_the_ground_are_left(kind, sigma):
    assert surveyed(simulate_noise(with_ground(kind), gaussian=sigma))[0] == []


def test_faults_of_several_kinds_along_both_axes():
    rng = np.random.default_rng(0)
    gains = 1 + 0.06 * rng.standard_normal((96, 24))
    banding = 0.02 * rng.standard_normal((6, 1, 24))[np.arange(96) % 6]
    striped = (CLEAN * gains + banding + NOISY - CLEAN).astype(np.float32)
    found, corrected = surveyed(striped)
    assert {(each.angle, each.period) for each in found} == {(90, None), (0, 6)}
    assert rms(corrected - NOISY) < 0.4 * rms(striped - NOISY)


def test_stripes_far_stronger_than_a_single_band():
    stripes = 0.5 * (-1) ** np.arange(96)[:, None] + 0.1 * np.random.default_rng(0).standard_normal((96, 1))
    (found,), corrected = surveyed((NOISY[..., :1] + stripes).astype(np.float32))
    assert (found.angle, found.period) == (90, 2)
    assert rms(np.diff(corrected - NOISY[..., :1], axis=1)) < 0.01


def test_bands_of_another_detector_are_spared():
    striped = NOISY.copy()
    striped[..., :8] += 0.04 * np.random.default_rng(0).standard_normal((96, 1))
    corrected = surveyed(striped)[1]
    assert rms((corrected - NOISY)[..., 8:]) < 0.001
    assert rms(corrected - NOISY) < 0.2 * rms(striped - NOISY)


def test_threads_change_nothing():
    striped = simulate_noise(CLEAN, gaussian=0.02, gains=0.05, interference=0.02)
    np.testing.assert_array_equal(surveyed(striped, 1)[1], surveyed(striped, 3)[1])


def test_a_huge_spike_spoils_nothing():
    striped = simulate_noise(CLEAN, gaussian=0.02, offsets=0.03, interference=0.02, dropouts=0.01)
    sound = surveyed(striped)[1]
    striped[40, 40, 3], sound[40, 40, 3] = 3e38, np.nan
    assert rms(surveyed(striped)[1] - sound) < 0.002


def test_sound_elements_among_faulty_ones_stay_as_they_are():
    striped = simulate_noise(CLEAN, gaussian=0.02, stripes=0.03)
    corrected, sound = surveyed(striped)[1], (striped == NOISY).all(0)
    assert np.mean((corrected == NOISY).all(0)[sound]) > 0.99
    assert rms(corrected - NOISY) < 0.1 * rms(striped - NOISY)


@pytest.mark.parametrize(("period", "bands"), [(3.3, 24), (9.37, 24), (7.5, 1)])
def test_flicker_of_any_period_is_divided_out(period, bands):
    flicker = CLEAN[..., :bands] * 0.1 * np.sin(2 * np.pi * np.arange(96) / period)[:, None, None]
    (found,), corrected = surveyed((NOISY[..., :bands] + flicker).astype("f4"))
    assert (found.kind, found.period) == ("stripes", pytest.approx(period, abs=0.05))
    assert rms(corrected - NOISY[..., :bands]) < 0.15 * rms(flicker)


def test_a_wave_that_is_added_along_the_rows_is_interference():
    wave = 0.03 * np.sin(1.3 * np.arange(96)[:, None, None] + 0.2 * np.arange(24))
    (found,), corrected = surveyed((NOISY + wave).astype("f4"))
    assert (found.kind, found.angle) == ("interference", 0)
    assert rms(corrected - NOISY) < 0.15 * rms(wave)


LINE = simulate_noise(textured(640, 48, 16), gaussian=0.02)
OFFSETS = 0.03 * np.random.default_rng(0).standard_normal((48, 16)).astype("f4")


@pytest.mark.parametrize("hidden", [np.r_[120:200, 440:520], np.r_[:300, 380:640], np.r_[1:560]])
def test_stripes_are_found_wherever_the_valid_rows_lie(hidden):
    striped = LINE + OFFSETS
    striped[hidden] = np.nan
    seen = np.delete(np.arange(640), hidden)
    alone = rms(surveyed(striped[seen])[1] - LINE[seen])
    assert rms(surveyed(striped)[1] - LINE) < 1.15 * alone < 0.4 * rms(OFFSETS)


def test_stripes_in_the_middle_rows_alone_are_found():
    striped = LINE.copy()
    striped[240:400] += OFFSETS
    assert rms(surveyed(striped)[1] - LINE) < 0.4 * rms(striped - LINE)


@pytest.mark.parametrize("share", [0.3, 0.4, 0.5])
def test_values_missing_at_random_make_no_stripes(share):
    missing = np.random.default_rng(0).random(NOISY.shape) < share
    assert surveyed(np.where(missing, np.float32(np.nan), NOISY))[0] == []


@pytest.mark.parametrize("seed", range(4))
def test_a_road_with_hard_edges_and_a_flat_spectrum_is_left(seed):
    clean = scene(64, 64, 40)
    clean[:, 30:32] = 0.6 + clean[10, 60]
    assert surveyed(simulate_noise(clean, gaussian=0.03, seed=seed))[0] == []


@pytest.mark.parametrize("bands", [3, 24])
def test_crop_rows_across_the_whole_scene_are_left(bands):
    rows, columns = np.indices(CLEAN.shape[:2])
    cover = (0.25 + 0.25 * np.sin(1.1 * rows + 0.5 * np.sin(columns / 20)))[..., None] * (rows < 70)[
        ..., None
    ]
    ground = CLEAN + cover * (CLEAN[10, 60] / 2 - CLEAN)
    assert surveyed(simulate_noise(ground[..., :bands], gaussian=0.02))[0] == []


@pytest.mark.parametrize("seed", range(3))
def test_the_sharp_edges_of_a_sample_on_a_plain_belt_are_no_stripes(seed):
    clean = np.broadcast_to(0.1 * CLEAN.mean((0, 1)), CLEAN.shape).copy()
    clean[12:84, 30:58] = 1.5 * CLEAN[12:84, 30:58]
    noisy = simulate_noise(clean, gaussian=0.008, seed=seed)
    offsets = 0.012 * np.random.default_rng(seed).standard_normal(clean.shape[1:]).astype("f4")
    assert rms(surveyed(noisy + offsets)[1] - noisy) < 0.35 * rms(offsets)
