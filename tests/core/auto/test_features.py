import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from support import textured, with_noise

from ctvcli import denoise
from ctvcli.core.auto import scan
from ctvcli.core.auto.features import give_back_features
from ctvcli.core.parallel import SERIAL

NOISY = with_noise(textured(96, 96, 48), 0.02)
Y, X, B = np.mgrid[-7:8, -7:8, -7:8]


@pytest.mark.parametrize(
    ("shape", "sigmas"),
    [
        ((Y >= 0) & (Y < 3) & (X >= 0) & (X < 3) & (abs(B) < 3), 10),
        (np.exp(-(Y**2 + X**2) / 4 - B**2 / 8), 10),
        ((Y == X) & (abs(X) < 4) & (abs(B) < 3), 14),
    ],
    ids=["box", "blob", "diagonal"],
)
def test_absorptions_and_emissions_survive(shape, sigmas):
    features, rng = np.zeros_like(NOISY), np.random.default_rng(0)
    for row, column in np.ndindex(4, 4):
        band = rng.integers(34)
        place = np.s_[24 * row + 3 : 24 * row + 18, 24 * column + 2 : 24 * column + 17, band : band + 15]
        features[place] = (-1) ** column * 0.02 * sigmas * shape / np.linalg.norm(shape)
    assert np.vdot(denoise(NOISY + features) - denoise(NOISY), features) > 0.65 * np.vdot(features, features)


def test_the_scans_whole_numbers_give_the_sums_of_plain_boxes():
    removed = np.random.default_rng(0).normal(0, 1, (20, 22, 24)).astype(np.float32)
    removed[4:12, 4:12, 2:20] = -1e6  # far past what the levels hold
    boxes = [each for each in scan._maps(removed) if each.kind[0] == "box"]
    assert len(boxes) == 16
    for each in boxes:
        _, side, width = each.kind
        windows = sliding_window_view(removed.clip(-250 / 16), (side, side, width))[
            :: each.step, :: each.step
        ]
        found = each.sums.reshape(each.grid)[..., : 25 - width] / each.unit
        assert found == pytest.approx(windows.sum((3, 4, 5)) / (side * width**0.5), abs=0.1)


def test_pixels_that_are_noisier_in_every_band_are_no_feature():
    removed = np.random.default_rng(0).normal(0, 1, (100, 100, 120)).astype(np.float32)
    removed[10::20, 10::20] *= 2.2
    removed[40:42, 40:42, 60:64] += 2.5
    before = removed.copy()
    give_back_features(removed, np.ones((100, 100), bool), SERIAL)
    assert abs(removed[40:42, 40:42, 60:64].mean()) < 0.5
    assert (removed != before)[10::20, 10::20].any(2).sum() <= 1
