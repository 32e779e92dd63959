"""The audit is shown results that no method made."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from support import textured, with_noise

from ctvcli.core.judging import audit
from ctvcli.window import Window

SIGMA = 0.01
CLEAN = gaussian_filter(textured(bands=6), (0.7, 0.7, 0))
NOISY = with_noise(CLEAN, SIGMA)
ROWS, COLUMNS, BANDS = np.indices(CLEAN.shape)
OFFSETS = 2 * SIGMA * np.random.default_rng(0).standard_normal(300)
STRIPES = OFFSETS[COLUMNS] * (BANDS == 2)
SHAPES = {
    "disc": np.hypot(ROWS - 40, COLUMNS - 60) < 9,
    "square": (np.abs(ROWS - 40) < 9) & (np.abs(COLUMNS - 60) < 9),
    "bar": (np.abs(ROWS - 40) < 2) & (np.abs(COLUMNS - 60) < 15),
}


def concerns(before, after, ignored=None):
    before, after = before.astype("f4"), after.astype("f4")
    return audit(before, after, np.arange(before.shape[2]), Window(1000, 0, *before.shape[:2]), ignored)


def only(before, after):
    """Several bands may each show one thing."""
    found = concerns(before, after)
    assert len({each.kind for each in found}) == 1, found
    return found[0]


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_an_erased_object_is_pointed_at_whatever_its_shape(shape):
    found = only(NOISY + 50 * SIGMA * shape * (BANDS > 3), CLEAN)
    assert (found.kind, found.bands) == ("erased", (4, 5))
    assert found.window == Window.holding(*np.nonzero(shape[..., 0])).shifted(1000, 0)
    assert found.size == pytest.approx(50, rel=0.25)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_a_region_of_one_value_is_ground_if_the_other_bands_show_its_outline(shape):
    clipped, darker = shape & (BANDS > 3), 0.15 * shape
    assert only(np.where(clipped, 0, NOISY - darker), CLEAN - darker * (BANDS <= 3)).kind == "erased"
    assert concerns(np.where(clipped, 0, NOISY), CLEAN) == ()


def test_a_field_that_a_bad_code_spoilt_is_no_erased_ground():
    rng, field = np.random.default_rng(1), (np.abs(ROWS - 40) < 3) & (np.abs(COLUMNS - 60) < 3) & (BANDS == 2)
    level = CLEAN[..., 2].max() + 20 * SIGMA
    roofs = (rng.random(CLEAN.shape) < 0.01) & (BANDS == 2)
    clean = np.where(field | roofs, level, CLEAN)
    noisy, spoilt = with_noise(clean, SIGMA), field | roofs & (rng.random(CLEAN.shape) < 0.7)
    assert "erased" in {each.kind for each in concerns(noisy - 60 * SIGMA * field, clean)}
    assert "erased" not in {each.kind for each in concerns(noisy - 60 * SIGMA * spoilt, clean)}


def test_values_that_were_no_measurements_are_not_judged():
    assert concerns(NOISY + SHAPES["disc"], CLEAN, SHAPES["disc"]) == ()


def test_a_road_that_was_taken_for_a_stripe_is_pointed_at():
    road = gaussian_filter1d(0.4 * (np.abs(COLUMNS - 30) < 2), 0.7, 1)
    found = only(NOISY + road, CLEAN)
    assert (found.kind, found.angle) == ("erased_line", 90)
    assert 26 < found.window.column < 30 < found.window.column + found.window.columns < 35


def test_a_darkened_cube_is_noticed():
    found = only(NOISY, CLEAN - 2 * SIGMA)
    assert (found.kind, found.size) == ("level", pytest.approx(2, rel=0.2))


def test_a_value_far_beyond_the_range_is_pointed_at():
    wild = CLEAN.copy()
    wild[7, 9, 3] = 3
    found = only(NOISY, wild)
    assert (found.kind, found.bands, found.window) == ("range", (3,), Window(1007, 9, 1, 1))


def test_texture_that_was_blurred_away_is_noticed():
    grain = 10 * SIGMA * gaussian_filter(np.random.default_rng(2).standard_normal((96, 96, 1)), (2.5, 2.5, 0))
    assert only(NOISY + 3 * grain, CLEAN).kind == "texture"


@pytest.mark.parametrize("bands", [slice(None), slice(2, 3)])
def test_stripes_that_were_added_or_left_are_named_in_their_band(bands):
    band = (2,) if bands == slice(None) else (0,)
    for before, kind in ((NOISY, "new_stripes"), (NOISY + STRIPES, "stripes")):
        found = concerns(before[..., bands], (CLEAN + STRIPES)[..., bands])
        assert {(each.kind, each.bands, each.angle) for each in found if each.period is None} == {
            (kind, band, 90)
        }
    found = concerns(*((cube + STRIPES)[..., bands].swapaxes(0, 1).copy() for cube in (NOISY, CLEAN)))
    assert (found[0].kind, found[0].angle) == ("stripes", 0)


def test_slanted_stripes_that_were_left_are_given_their_angle():
    stripes = 2 * OFFSETS[COLUMNS + np.rint(0.4 * ROWS).astype(int)]
    (found,) = [each for each in concerns(NOISY + stripes, CLEAN + stripes) if each.kind == "stripes"]
    assert found.angle == pytest.approx(np.degrees(np.arctan2(1, 0.4)), abs=1)


def test_a_dead_line_that_was_left_is_pointed_at():
    found = only(*(np.where((COLUMNS == 70) & (BANDS == 1), 0, cube) for cube in (NOISY, CLEAN)))
    assert (found.kind, found.bands, found.window) == ("stripes", (1,), Window(1000, 69, 96, 3))


def test_banding_that_was_left_is_given_its_period_and_rows_of_crops_are_not():
    wave = 2 * SIGMA * np.sin(2 * np.pi * (0.8 * ROWS + 0.6 * COLUMNS) / 7.3)
    (found,) = [each for each in concerns(NOISY + wave, CLEAN + wave) if each.kind == "banding"]
    assert (found.period, found.angle) == (pytest.approx(7.3, abs=0.3), pytest.approx(37, abs=3))
    field = wave * (ROWS < 50) * (COLUMNS < 60)
    assert concerns(NOISY + field, CLEAN + field) == ()


def test_spikes_that_were_left_are_noticed_and_lamps_are_not():
    points = 1.0 * (np.random.default_rng(3).random((96, 96, 1)) < 0.003) * (BANDS == 4)
    found = only(NOISY + points, CLEAN + points)
    assert (found.kind, found.bands) == ("spikes", (4,))
    lamps = gaussian_filter(points, (0.55, 0.55, 0))
    assert concerns(NOISY + lamps, CLEAN + lamps) == ()


def test_noise_that_was_left_is_found_in_its_band_or_its_region():
    assert only(NOISY, np.where(BANDS == 3, NOISY, CLEAN)).bands == (3,)
    found = only(NOISY, np.where((ROWS < 32) & (COLUMNS >= 32), NOISY, CLEAN))
    assert (found.kind, found.window) == ("noise", Window(1000, 32, 32, 64))


def test_right_repairs_raise_no_concern():
    faulty = with_noise(CLEAN, SIGMA, 0.1) + STRIPES
    faulty[20:26, 10:60, 1:4], faulty[23:30, 40:80, 1:4], faulty[:, 70:74, 5] = 0, 0, 0
    assert concerns(faulty, CLEAN) == ()


@settings(max_examples=40)
@given(
    st.integers(1, 70),
    st.integers(1, 70),
    st.integers(1, 6),
    st.sampled_from([0, 0.3, 0.99]),
    st.sampled_from([1e-20, 1, 1e20]),
)
def test_a_perfect_result_of_any_shape_and_units_raises_no_concern(rows, columns, bands, missing, unit):
    gaps = np.where(np.random.default_rng(0).random(CLEAN.shape) < missing, np.nan, unit)
    assert concerns(*((cube * gaps)[:rows, :columns, :bands] for cube in (NOISY, CLEAN))) == ()
