import numpy as np
import pytest
from support import textured, with_noise

from ctvcli import denoise_in_detail, simulate_noise

CLEAN = textured(80, 80, 32)


def covered(done, where=...):
    return np.mean((np.abs(done.values - CLEAN) < 2 * done.uncertainty)[where])


@pytest.mark.parametrize(
    ("noise", "options"),
    [
        ({"gaussian": 0.05}, {}),
        ({"gaussian": 0.02, "gaussian_max": 0.15, "sparse": 0.1}, {}),
        ({"gaussian": 0.01, "poisson": 300}, {}),
        ({"gaussian": 0.05, "offsets": 0.04}, {}),
        ({"gaussian": 0.05}, {"strength": 0.5}),
        ({"gaussian": 0.05}, {"remove": ["stripes"]}),
    ],
)
def test_two_standard_errors_cover_about_95_percent(noise, options):
    assert (
        0.91 < covered(denoise_in_detail(simulate_noise(CLEAN, **noise), uncertainty=True, **options)) < 0.99
    )


def test_filled_values_are_less_sure_and_still_covered():
    noisy = with_noise(CLEAN, 0.02)
    noisy[30:40, 30:40], noisy[60:64, 5:60, 4:28] = np.nan, np.nan
    done = denoise_in_detail(noisy, uncertainty=True, inpaint=True)
    for gap in (np.s_[30:40, 30:40], np.s_[60:64, 5:60, 4:28]):
        assert done.uncertainty[gap].mean() > 1.5 * np.median(done.uncertainty)
        assert covered(done, gap) > 0.85
    assert (np.isnan(denoise_in_detail(noisy, uncertainty=True).uncertainty) == np.isnan(noisy)).all()
