import numpy as np
import pytest
from support import textured, with_noise

from ctvcli import denoise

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
