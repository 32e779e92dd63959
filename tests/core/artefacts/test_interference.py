import numpy as np
import pytest
from support import rms, surveyed, textured, with_noise

NOISY = with_noise(textured(), 0.02)
ROWS, COLUMNS, BANDS = np.indices(NOISY.shape)


def test_each_wave_is_measured_and_removed():
    waves = [(0.9, 1.3), (2.1, -0.6)]
    added = sum(0.02 * np.sin(down * ROWS + across * COLUMNS + 0.2 * BANDS) for down, across in waves)
    found, corrected = surveyed((NOISY + added).astype(np.float32))
    assert sorted(each.period for each in found) == pytest.approx(
        sorted(2 * np.pi / np.hypot(*wave) for wave in waves), rel=1e-3
    )
    assert rms(corrected - NOISY) < 0.1 * rms(added)


def test_an_orchard_is_no_interference():
    orchard = 1 + 0.1 * np.sin(0.9 * ROWS + 1.3 * COLUMNS) * (ROWS < 48)
    assert surveyed((NOISY * orchard).astype(np.float32))[0] == []
