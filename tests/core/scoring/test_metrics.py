import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from support import scene, with_noise

import ctvcli
from ctvcli.core.scoring import metrics


@pytest.mark.parametrize("gain", [1, 4000])
@pytest.mark.parametrize("strip_values", [1, 2**21])
def test_psnr_and_ssim_agree_with_scikit_image(gain, strip_values, monkeypatch):
    monkeypatch.setattr(metrics, "_STRIP_VALUES", strip_values)
    clean = scene(bands=5).astype(float) * gain * np.linspace(0.5, 1, 5)
    noisy = clean + gain * with_noise(0 * clean, 0.05)
    scores = ctvcli.evaluate(noisy, clean)
    assert scores.peak_rule == ("unit" if gain == 1 else "band-range")
    for band in range(5):
        pair, peak = (clean[..., band], noisy[..., band]), 1 if gain == 1 else np.ptp(clean[..., band])
        similarity = structural_similarity(
            *pair, data_range=peak, gaussian_weights=True, use_sample_covariance=False
        )
        assert scores.ssim[band] == pytest.approx(similarity)
        assert scores.psnr[band] == pytest.approx(peak_signal_noise_ratio(*pair, data_range=peak))
    assert (scores.mpsnr, scores.mssim) == pytest.approx((scores.psnr.mean(), scores.ssim.mean()))


def test_sam_and_ergas_match_their_closed_forms():
    clean = np.full((3, 3, 2), 0.5)
    scores = ctvcli.evaluate(clean + np.array([0.1, -0.1]), clean)
    assert scores.sam == pytest.approx(np.degrees(np.arctan(0.2)))
    assert scores.ergas == pytest.approx(20)
    assert scores.ergas_paper == pytest.approx(100 * np.sqrt(25.5**2 / 127.5))
    assert np.isnan(scores.mssim)


def test_a_given_peak_overrides_the_rule():
    clean = scene()
    assert ctvcli.evaluate(clean + 0.1, clean, peak=10).mpsnr == pytest.approx(40, abs=1e-4)


def test_missing_values_take_no_part():
    clean = scene()
    noisy = with_noise(clean, 0.1)
    expected = ctvcli.evaluate(noisy[10:], clean[10:])
    noisy[:10] = np.nan
    scores = ctvcli.evaluate(noisy, clean)
    for key in ("mpsnr", "mssim", "sam", "ergas"):
        assert getattr(scores, key) == pytest.approx(getattr(expected, key))
