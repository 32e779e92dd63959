"""Quality on the real sample. Each bound is within half a dB of what is measured, so a loss of that much
fails."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.stats import rankdata
from support import SAMPLE, load, rms

from ctvcli import denoise, denoise_in_detail

PINES = load(SAMPLE)[0].astype(float)


def in_bands(bands):
    """Broader bands of the leading components, whose own noise is small beside what is added."""
    spectra = PINES[..., 4:100] - PINES[..., 4:100].mean((0, 1))
    axes = np.linalg.svd(spectra.reshape(-1, 96), full_matrices=False)[2][:4]
    cube = np.dstack([part.mean(2) for part in np.array_split(spectra @ axes.T @ axes, bands, 2)])
    return (cube - cube.mean((0, 1))) / cube.std((0, 1)) / 5 + 0.5


def noise(kind, clean):
    rng = np.random.default_rng(0)
    white = 0.05 * rng.standard_normal(clean.shape)
    return {
        "white": white,
        "uneven": white * np.where(np.add(*np.indices(clean.shape[:2])) < len(clean), 0.5, 1.5)[..., None],
        "resampled": 2.2 * gaussian_filter(white, (0.65, 0.65, 0)),
        "grows": white * np.sqrt(0.1 + 2 * clean.clip(0)),
        "spikes": white + (rng.random(clean.shape) < 0.005) * rng.uniform(1, 3, clean.shape),
    }[kind]


GAINS = {
    ("white", 1): 3.1,
    ("white", 6): 5.8,
    ("white", 32): 10,
    ("uneven", 6): 5.7,
    ("resampled", 6): 4,
    ("resampled", 32): 9.1,
    ("grows", 3): 3.7,
    ("spikes", 1): 3.1,
    ("spikes", 12): 6.9,
}


@pytest.mark.parametrize(("kind", "bands"), GAINS)
def test_the_gain_in_decibels(kind, bands):
    clean = in_bands(bands)
    assert 20 * np.log10(0.05 / rms(denoise(clean + noise(kind, clean)) - clean)) > GAINS[kind, bands]


def test_the_trace_costs_little_and_keeps_the_covariance_invertible():
    clean = in_bands(32)
    noisy = clean + noise("white", clean)
    done = denoise_in_detail(noisy)
    without = noisy + (done.values - noisy) / (1 - done.noise_kept)
    assert 0.02 < done.noise_kept < 0.2
    assert 20 * np.log10(rms(done.values - clean) / rms(without - clean)) < 0.25
    assert np.linalg.eigvalsh(np.cov(done.values.reshape(-1, 32).T))[0] ** 0.5 > 0.7 * 0.05 * done.noise_kept


def test_strength_has_the_trace_as_its_floor():
    noisy = in_bands(16) + noise("white", in_bands(16))
    assert denoise_in_detail(noisy, strength=0.7).noise_kept == pytest.approx(0.3)
    np.testing.assert_array_equal(denoise(noisy, strength=0.995), denoise(noisy))


def test_a_matched_filter_still_finds_faint_targets():
    spectra = PINES.reshape(-1, PINES.shape[2])
    target = spectra[500] * (1 - 0.2 * np.exp(-(((np.arange(PINES.shape[2]) - 60) / 5) ** 2)))
    signature = target - spectra.mean(0)
    planted = (np.indices(PINES.shape[:2]) % 8 == 3).all(0)
    cube = PINES + planted[..., None] * 3 * signature / np.sqrt(
        signature @ np.linalg.solve(np.cov(spectra.T), signature)
    )

    def auc(values):
        own = values.reshape(len(spectra), -1).astype(float)
        ranks = rankdata(own @ np.linalg.solve(np.cov(own.T), signature))[planted.ravel()]
        return (ranks.mean() - (len(ranks) + 1) / 2) / (len(own) - len(ranks))

    assert auc(denoise(cube)) > auc(cube) - 0.12


@pytest.mark.parametrize("kind", ["uneven", "resampled"])
@pytest.mark.parametrize("bands", [4, 8, 12])
def test_one_band_more_changes_the_gain_little(kind, bands):
    errors = [rms(denoise(clean + noise(kind, clean)) - clean) for clean in map(in_bands, (bands, bands + 1))]
    assert abs(20 * np.log10(errors[0] / errors[1])) < 1.2


def test_the_sample_as_recorded_is_sound():
    assert denoise_in_detail(PINES).findings == ()
