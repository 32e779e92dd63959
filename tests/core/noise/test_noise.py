import numpy as np
import pytest
from support import rms, scene, with_noise

from ctvcli.core.noise.estimate import estimate_noise
from ctvcli.core.noise.regression import Regression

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
    doubt = np.broadcast_to(unknown, spectra.shape).astype(np.float32)
    found = spectra + model.corrections(spectra, doubt, 0 * spectra)
    assert rms(found[:, unknown] - expected) < 3e-3


def test_noise_is_estimated_band_by_band():
    sigma = np.linspace(0.02, 0.1, 40, dtype=np.float32)
    noise = estimate_noise(CLEAN + sigma * unit_noise(), EVERYWHERE, None)
    assert noise.sigma == pytest.approx(sigma, rel=0.08)
    assert (noise.law.grows, noise.mixing) == (False, None)


def test_growing_noise_is_stabilised_reversibly():
    noisy = (CLEAN + np.sqrt(1e-4 + 2e-3 * CLEAN) * unit_noise()).astype(np.float32)
    law = estimate_noise(noisy, EVERYWHERE, None).law
    assert np.median(law.slope) == pytest.approx(2e-3, rel=0.2)
    stable, truth = noisy.copy(), CLEAN.copy()
    law.stabilise(stable)
    law.stabilise(truth)
    assert rms((stable - truth)[CLEAN > 0.7]) == pytest.approx(rms((stable - truth)[CLEAN < 0.3]), rel=0.15)
    law.restore(stable)
    assert stable == pytest.approx(noisy, abs=1e-5)
