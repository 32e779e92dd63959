import numpy as np
import pytest
from support import rms, scene, textured, with_noise

from ctvcli.core.noise import NoisySample, Regression, estimate_law, estimate_noise

CLEAN = scene(64, 64, 40)
EVERYWHERE = np.ones((64, 64), bool)


def unit_noise(shape=CLEAN.shape, seed=5):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def test_regression_gives_the_gaussian_conditional_mean():
    spectra = with_noise(CLEAN, 0.05).reshape(-1, 40)
    model, unknown = Regression.fit(spectra), np.arange(40) % 4 == 0
    covariance, mean = np.cov(spectra.T), spectra.mean(0)
    weights = np.linalg.solve(covariance[np.ix_(~unknown, ~unknown)], covariance[np.ix_(~unknown, unknown)])
    expected = mean[unknown] + (spectra - mean)[:, ~unknown] @ weights
    replaced = np.broadcast_to(unknown, spectra.shape).astype(np.float32)
    residuals, distances = model.mended_residuals(spectra.copy(), replaced, 0 * spectra)
    assert rms((spectra - residuals)[:, unknown] - expected) < 3e-3
    known = (spectra - mean)[:, ~unknown]
    marginal = np.vecdot(known @ np.linalg.inv(covariance[np.ix_(~unknown, ~unknown)]), known)
    assert distances == pytest.approx(marginal, rel=0.02)


def test_noise_is_estimated_band_by_band():
    sigma = np.linspace(0.02, 0.1, 40, dtype=np.float32)
    noise = estimate_noise(NoisySample(CLEAN + sigma * unit_noise(), EVERYWHERE))
    assert noise.sigma == pytest.approx(sigma, rel=0.08)
    assert noise.mixing is None
    assert not estimate_law(NoisySample(CLEAN + sigma * unit_noise(), EVERYWHERE)).grows


def test_growing_noise_is_stabilised_reversibly():
    noisy = (CLEAN + np.sqrt(1e-4 + 2e-3 * CLEAN) * unit_noise()).astype(np.float32)
    law = estimate_law(NoisySample(noisy, EVERYWHERE))
    ratio = law.deviation(np.float32(0.8)) / law.deviation(np.float32(0.2))
    assert np.median(ratio) == pytest.approx(((1e-4 + 1.6e-3) / (1e-4 + 4e-4)) ** 0.5, rel=0.1)
    stable, truth = noisy.copy(), CLEAN.copy()
    law.stabilise(stable)
    law.stabilise(truth)
    assert rms((stable - truth)[CLEAN > 0.7]) == pytest.approx(rms((stable - truth)[CLEAN < 0.3]), rel=0.15)
    law.restore(stable)
    assert stable == pytest.approx(noisy, abs=1e-5)


@pytest.mark.parametrize(
    "shape",
    [
        (64, 64, 1),
        (64, 64, 2),
        (64, 64, 5),
        (64, 64, 13),
        (1, 900, 30),
        (900, 1, 1),
        (3, 300, 8),
        (24, 24, 600),
    ],
)
def test_one_estimate_serves_every_shape(shape):
    clean = scene(64, 900, 40)[: min(shape[:2]), : max(shape[:2]), np.arange(shape[2]) % 40]
    clean = np.ascontiguousarray(clean.swapaxes(0, 1) if shape[0] > shape[1] else clean)
    noise = estimate_noise(NoisySample(clean + 0.05 * unit_noise(shape), np.ones(shape[:2], bool)))
    assert np.median(noise.sigma) == pytest.approx(0.05, rel=0.17)


def test_strong_stripes_do_not_bias_it():
    stripes = 0.3 * unit_noise((1, 64, 40), 2)
    noise = estimate_noise(NoisySample(CLEAN + 0.05 * unit_noise() + stripes, EVERYWHERE))
    assert np.median(noise.sigma) == pytest.approx(0.05, rel=0.15)


def test_a_noisier_part_of_the_scene_is_no_law_of_the_signal():
    clean, level = textured(96, 96, 40), np.where(np.arange(96) % 19 == 3, 4, 1)[:, None].astype("f4")
    law = estimate_law(NoisySample(clean + 0.03 * level * unit_noise(clean.shape), np.ones((96, 96), bool)))
    assert np.median(law.deviation(np.float32(0.8)) / law.deviation(np.float32(0.2))) < 1.1
