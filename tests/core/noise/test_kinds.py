"""Each kind of noise is found where it is, only there, and is removed."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from support import rms, scene, textured

from ctvcli import denoise, denoise_in_detail, simulate_noise
from ctvcli.core.noise import NoisySample, estimate_noise

CLEAN = textured(96, 96, 48)
WHITE = np.random.default_rng(0).standard_normal((97, 97, 49), np.float32)
EVEN = rms(denoise(CLEAN + 0.02 * WHITE[1:, 1:, 1:]) - CLEAN)


def estimated(cube):
    return estimate_noise(NoisySample(np.ascontiguousarray(cube, np.float32), np.ones(cube.shape[:2], bool)))


@pytest.mark.parametrize("bands", [3, 48])
def test_white_noise_has_the_plain_form(bands):
    noise = estimated((CLEAN + 0.02 * WHITE[1:, 1:, 1:])[..., :bands])
    assert (noise.mixing, noise.autocorrelation, noise.colours) == (None, None, ())


def test_faint_noise_that_bands_share():
    added = 0.005 * (WHITE[1:, 1:, 1:] + WHITE[1:, 1:, :-1]) / 2**0.5
    noise = estimated(CLEAN + added)
    assert np.median(noise.sigma) == pytest.approx(0.005, rel=0.15)
    assert np.median(np.diag(noise.mixing @ noise.mixing, 1)) == pytest.approx(0.5, abs=0.1)
    assert rms(denoise(CLEAN + added) - CLEAN) < 0.4 * 0.005


def test_noise_that_pixels_share_is_removed_and_is_no_ground_to_the_verdict():
    added = 0.02 * sum(WHITE[y : y + 96, x : x + 96, 1:] for y, x in np.ndindex(2, 2)) / 2
    noise = estimated(CLEAN + added)
    assert [noise.correlation(0, 1), noise.correlation(1, 1)] == pytest.approx([0.5, 0.25], abs=0.04)
    done = denoise_in_detail(CLEAN + added)
    assert rms(done.values - CLEAN) < 2 * EVEN
    assert done.reasons == ()


@pytest.mark.parametrize(("blur", "sigma"), [(1, 0.02), (2, 0.03), (3, 0.01), (3, 0.03), (6, 0.002)])
def test_smooth_ground_in_three_bands_is_not_taken_for_a_cameras_noise(blur, sigma):
    rng = np.random.default_rng(0)
    clean = gaussian_filter(rng.standard_normal((128, 128, 3)), (blur, blur, 0))
    clean = clean / clean.std() @ (np.eye(3) + 0.5)
    assert rms(denoise(rng.normal(clean, sigma)) - clean) < 1.2 * sigma


def test_a_colour_cameras_blotches():
    clean = np.kron(np.random.default_rng(1).random((4, 4, 3)), np.ones((40, 40, 1)))
    added = gaussian_filter(np.random.default_rng(2).standard_normal(clean.shape), (0.9, 0.9, 0))
    assert rms(denoise(clean + 0.03 * added / added.std()) - clean) < 0.5 * 0.03


@pytest.mark.parametrize("where", [{"noisy_columns": 0.06}, {"mosaic": 0.3}, {"shadows": 0.1}])
def test_uneven_noise_costs_no_more_than_even_and_its_error_is_known(where):
    even, noisy = (simulate_noise(CLEAN, gaussian=0.03, **each) for each in ({}, where))
    done = denoise_in_detail(noisy, uncertainty=True)
    assert rms(done.values - CLEAN) < 1.1 * rms(denoise(even) - CLEAN)
    sizes = np.mean((noisy - CLEAN) ** 2, 2)
    loud = sizes > 4 * np.quantile(sizes, 0.3)
    assert np.mean((np.abs(done.values - CLEAN) < 2 * done.uncertainty)[loud]) > 0.9


def test_a_rare_material_is_no_noisy_pixel():
    cube = simulate_noise(CLEAN, gaussian=0.02, mosaic=0.3)
    material = 0.1 * np.sin(np.arange(48) / 1.5, dtype=np.float32)
    cube[20:22, 10:12] += material
    kept = (denoise(cube) - CLEAN)[20:22, 10:12].mean((0, 1))
    assert kept @ material / (material @ material) > 0.85


@pytest.mark.parametrize(("size", "crop"), [(2, 0), (3, 1)])
def test_repeated_bands_gain_as_on_their_own_grid(size, crop):
    coarse = CLEAN[::size, ::size, ::8]
    noisy = coarse + 0.03 * WHITE[: len(coarse), : len(coarse), :6]
    truth, repeated = (each.repeat(size, 0).repeat(size, 1)[crop:, crop:] for each in (coarse, noisy))
    result = denoise(repeated)
    assert rms(result - truth) < 1.05 * rms(denoise(noisy) - coarse)
    np.testing.assert_array_equal(result[size - crop :: size], result[size - crop + 1 :: size])


@pytest.mark.parametrize("mean", [0.2, 2])
def test_few_photons_keep_their_light(mean):
    clean = CLEAN * mean / CLEAN.mean()
    counts = np.random.default_rng(0).poisson(clean)
    done = denoise_in_detail(counts, flags=True)
    assert done.values.mean() == pytest.approx(counts.mean(), rel=1e-3)
    assert rms(done.values - clean) < 0.15 * mean**0.5
    assert not (done.flags & ~np.uint8(16)).any()  # nothing is repaired or passed through


def test_noise_that_is_shared_over_many_bands_is_more_than_halved():
    clean = textured(96, 96, 120)
    added = lfilter([0.6], [1, -0.8], np.random.default_rng(0).standard_normal(clean.shape), axis=2)
    assert rms(denoise(clean + 0.05 * added) - clean) < 0.5 * 0.05


def test_a_quiet_strip_beside_a_noisy_one_comes_out_as_it_does_alone():
    noisy = CLEAN + WHITE[1:, 1:, 1:] * np.where(np.arange(96) < 40, 0.01, 0.08)[:, None]
    alone = rms(denoise(noisy[:, :40]) - CLEAN[:, :40])
    assert rms((denoise(noisy) - CLEAN)[:, :40]) < 1.15 * alone


def test_each_band_may_follow_its_own_light():
    rng = np.random.default_rng(0)
    clean = 1 + 60 * (gaussian_filter(rng.standard_normal((128, 128, 3)), (4, 4, 0)) * 10).clip(0) ** 2
    noisy = rng.poisson(clean) + rng.normal(0, 0.5, clean.shape)
    blurs = [rms(gaussian_filter(noisy, (width, width, 0)) - clean) for width in (0.6, 0.8, 1, 1.5)]
    assert rms(denoise(noisy) - clean) < min(blurs)


def test_resampled_noise_that_outweighs_the_ground_in_four_bands_is_removed():
    clean = 0.25 * scene(96, 96, 4)
    added = gaussian_filter(np.random.default_rng(2).standard_normal(clean.shape), (0.55, 0.55, 0))
    assert rms(denoise(clean + 0.08 * added / added.std()) - clean) < 0.35 * 0.08
