import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from support import textured, with_noise

from ctvcli import denoise
from ctvcli.core.auto import scan
from ctvcli.core.auto.give_back import give_back
from ctvcli.core.noise import Noise
from ctvcli.core.parallel import SERIAL

NOISY = with_noise(textured(96, 96, 48), 0.02)
Y, X, B = np.mgrid[-7:8, -7:8, -7:8]


@pytest.mark.parametrize(
    ("shape", "sigmas"),
    [
        ((Y >= 0) & (Y < 3) & (X >= 0) & (X < 3) & (abs(B) < 3), 10),
        (np.exp(-(Y**2 + X**2) / 4 - B**2 / 8), 10),
        ((Y == X) & (abs(X) < 4) & (abs(B) < 3), 14),
        ((Y == 0) & (abs(X) < 4) & (abs(B) < 3), 12),
        ((abs(Y) < 2) & (abs(X) < 2) & (abs(B) < 7) & (B % 3 == 0), 12),
    ],
    ids=["box", "blob", "diagonal", "thin", "ragged"],
)
def test_absorptions_and_emissions_survive(shape, sigmas):
    features, rng = np.zeros_like(NOISY), np.random.default_rng(0)
    for row, column in np.ndindex(4, 4):
        band = rng.integers(34)
        place = np.s_[24 * row + 3 : 24 * row + 18, 24 * column + 2 : 24 * column + 17, band : band + 15]
        features[place] = (-1) ** column * 0.02 * sigmas * shape / np.linalg.norm(shape)
    assert np.vdot(denoise(NOISY + features) - denoise(NOISY), features) > 0.65 * np.vdot(features, features)


def test_the_scan_gives_the_sums_of_plain_boxes():
    removed = np.random.default_rng(0).normal(0, 1, (36, 38, 24)).astype(np.float32)
    for shape, step, values in scan._maps(removed, [1, 2, 4, 8, 16]):
        windows = sliding_window_view(removed, (shape.pixels, shape.pixels, shape.bands))[::step, ::step]
        for place in ((0, 0, 0), (1, 2, 24 - shape.bands)):
            found = values[place] ** (1 + shape.is_one_box)
            assert found == pytest.approx(shape.energy(windows[place]), rel=1e-3, abs=1e-3)


def returned(removed, noise=None, levels=None):
    rest = removed.astype(np.float32)
    give_back(rest, np.ones(rest.shape[:2], bool), noise or Noise(np.ones(rest.shape[2])), SERIAL, levels)
    return removed.astype(np.float32) - rest


def false_alarms(removed, noise):
    valid = np.ones(removed.shape[:2], bool)
    return len(scan.candidates(removed.astype(np.float32), valid, noise, SERIAL)) / removed.size


def test_noise_is_given_back_no_more_often_than_is_stated():
    white = np.random.default_rng(0).standard_normal((201, 201, 100))
    assert false_alarms(white, Noise(np.ones(100))) < 37 * scan.FALSE_ALARMS
    shared = (white[1:, 1:] + white[:-1, 1:] + white[1:, :-1] + white[:-1, :-1]) / 2
    assert (
        false_alarms(shared, Noise(np.ones(100), None, np.outer([1, 0.5], [1, 0.5]))) < 34 * scan.FALSE_ALARMS
    )


def test_what_is_given_back_has_soft_edges():
    y, x = np.mgrid[-32:32, -32:32]
    plume = 1.2 * np.exp(-(y**2 + x**2) / 120)[..., None] * (np.abs(np.arange(40) - 20) < 3)
    back = returned(plume + np.random.default_rng(0).standard_normal(plume.shape))[..., 18:23].mean(2)
    assert np.vdot(back, plume[..., 20]) / np.vdot(plume[..., 20], plume[..., 20]) > 0.75
    assert np.abs(back[np.hypot(y, x) > 26]).max() < 0.3


def test_pixels_whose_level_was_missed_are_no_feature():
    removed, levels = np.random.default_rng(0).normal(0, 1, (100, 100, 120)), np.ones((100, 100, 1))
    removed[10::20, 10::20] *= 2.2
    removed[40:42, 40:42, 60:64] += 2.5
    levels[:, 80:] = 3
    back = returned(removed, levels=levels)
    assert back[40:42, 40:42, 60:64].mean() > 2
    assert back[10::20, 10:80:20].any(2).sum() <= 1
