"""The audit is shown results that no detector made."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from support import textured, with_noise

from ctvcli.core.judging import audit
from ctvcli.window import Window

CLEAN = textured(bands=6)
NOISY = with_noise(CLEAN, 0.01)
ROWS, COLUMNS, BANDS = np.indices(CLEAN.shape)
STRIPES = (0.02 * np.random.default_rng(0).standard_normal((96, 1)) * (BANDS == 2)).astype(np.float32)


def concerns(before, after):
    bands = before.shape[2]
    return audit(before, after, np.arange(bands), np.full(bands, 0.01), Window(1000, 0, 96, 96))


def test_a_lake_that_was_painted_over_is_pointed_at():
    lake = (np.hypot(ROWS - 40, COLUMNS - 60) < 9) & (BANDS > 3)
    (found,) = concerns(np.where(lake, 0, NOISY), CLEAN)
    row, column = (int(part.split()[1]) for part in found.place.split(", ")[1:])
    assert (found.kind, found.bands) == ("region", (5, 6))
    assert lake[row - 1000, column, 5]


def test_a_road_that_was_taken_for_a_stripe_is_pointed_at():
    road = gaussian_filter1d(np.float32(0.4) * (np.abs(COLUMNS - 30) < 2), 0.7, 1)
    (found,) = concerns(NOISY + road, CLEAN)
    assert found.kind == "line"
    assert int(found.place.split()[3]) == pytest.approx(30, abs=2)


def test_a_darkened_cube_is_noticed():
    assert [each.kind for each in concerns(NOISY, CLEAN - 0.02)] == ["level"]


@pytest.mark.parametrize("bands", [slice(None), slice(2, 3)])
def test_stripes_that_were_added_or_left_are_named_in_their_band(bands):
    number = (3,) if bands == slice(None) else (1,)
    for before, kind in ((NOISY, "new columns"), (NOISY + STRIPES, "columns")):
        (found,) = concerns(before[..., bands], (CLEAN + STRIPES)[..., bands])
        assert (found.kind, found.bands) == (kind, number)
    (found,) = concerns(*((cube + STRIPES)[..., bands].swapaxes(0, 1).copy() for cube in (NOISY, CLEAN)))
    assert found.kind == "rows"


def test_right_repairs_raise_no_concern():
    faulty = with_noise(CLEAN, 0.01, 0.1) + STRIPES
    faulty[20:26, 10:60, 1:4], faulty[23:30, 40:80, 1:4], faulty[:, 70:74, 5] = 0, 0, 0
    assert concerns(faulty, CLEAN) == ()
