"""Ordinary scenes that could mislead the default method into erasing signal, or into removing nothing."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import rms, scene, with_noise

import ctvcli

CLEAN = scene(64, 64, 40)
NOISY = with_noise(CLEAN, 0.03)


@pytest.mark.parametrize("step", [1, 10], ids=["40 bands", "4 bands"])
@pytest.mark.parametrize("width", [1, 2])
def test_a_straight_road_is_not_a_stripe(step, width):
    clean = CLEAN[..., ::step].copy()
    clean[:, 30 : 30 + width] = 0.6 + clean[10, 60]
    assert rms((ctvcli.denoise(with_noise(clean, 0.03)) - clean)[:, 30 : 30 + width]) < 0.05


def test_a_stripe_in_every_band_is_removed():
    striped = NOISY.copy()
    striped[:, 30] += 0.5
    assert rms((ctvcli.denoise(striped) - CLEAN)[:, 30]) < 0.1


def test_bands_that_cover_part_of_the_scene_are_not_harmed_and_can_be_filled():
    partial = NOISY.copy()
    partial[10:, :, 20] = partial[:, :32, 30:] = np.nan
    assert rms((ctvcli.denoise(partial) - CLEAN)[:10, :, 20]) < rms((NOISY - CLEAN)[:10, :, 20])
    assert rms((ctvcli.denoise(partial, inpaint=True) - CLEAN)[:, :32, 30:]) < 0.05


def test_a_gap_leaves_no_halo_with_few_bands():
    noisy, clean = NOISY[..., ::10].copy(), CLEAN[:, 16:19, ::10]
    cropped = ctvcli.denoise(noisy[:, 16:])
    noisy[:, :16] = np.nan
    assert rms(ctvcli.denoise(noisy)[:, 16:19] - clean) < 1.3 * rms(cropped[:, :3] - clean)


@pytest.mark.parametrize("bands", [1, 2, 4])
def test_small_objects_survive_with_few_bands(bands):
    rng = np.random.default_rng(0)
    clean = gaussian_filter(rng.random((80, 80, 1)), 2) * np.linspace(1, 0.7, bands)
    objects = rng.random((80, 80)) < 0.003
    clean += gaussian_filter(objects * rng.uniform(0.3, 1.2, objects.shape), 0.7)[..., None]  # through optics
    assert rms((ctvcli.denoise(with_noise(clean, 0.005)) - clean)[objects]) < 0.02


@pytest.mark.parametrize("method", ["auto", "mnf"])
def test_a_saturated_region_does_not_hide_the_noise_of_the_rest(method):
    noisy = NOISY.copy()
    noisy[:, :40] = 1
    result = ctvcli.denoise(noisy, method=method)
    assert rms((result - CLEAN)[:, 40:]) < 0.016
    assert method != "auto" or result[:, :40] == pytest.approx(1)


def test_copied_and_interpolated_bands_are_cleaned_too():
    def resampled(cube):
        cube = cube.copy()
        cube[..., 11:14] = np.linspace(cube[..., 10], cube[..., 14], 5, axis=2)[..., 1:4]
        return np.rint(4000 * cube.repeat(np.where(np.arange(40) > 30, 2, 1), 2))

    error = ctvcli.denoise(resampled(NOISY)) - resampled(CLEAN)
    assert np.sqrt((error**2).mean((0, 1))).max() < 0.5 * 0.03 * 4000


def test_the_texture_of_one_of_few_bands_is_not_taken_for_noise():
    clean = CLEAN[..., ::10].copy()
    clean[:, 24:, 3] += 1 + 0.4 * gaussian_filter(np.random.default_rng(0).standard_normal((64, 40)), 0.7)
    assert rms((ctvcli.denoise(with_noise(clean, 0.02)) - clean)[..., 3]) < 0.022
