import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, median_filter
from scipy.signal import lfilter
from support import rms, scene, with_noise

import ctvcli
from ctvcli.core.auto.patches import ImageNoise, Patches
from ctvcli.core.auto.spatial import denoise_images
from ctvcli.core.auto.subspace import find_subspace
from ctvcli.core.noise import Noise
from ctvcli.core.parallel import SERIAL, no_progress

CLEAN = scene(64, 64, 40)
EVERYWHERE = np.ones((64, 64), bool)


def unit_noise(shape=CLEAN.shape, seed=5):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def white(images):
    return ImageNoise(Noise(np.ones(images)), np.eye(images))


def best_plain_filter(noisy, clean):
    """The error of a median filter or of the Gaussian blur that happens to suit best."""
    blurs = [gaussian_filter(noisy, (width, width, 0)) for width in (0.4, 0.5, 0.6, 0.8, 1, 1.5)]
    return min(rms(result - clean) for result in [*blurs, median_filter(noisy, (3, 3, 1))])


def noisy_with(kind, clean=CLEAN):
    rng, unit = np.random.default_rng(2), unit_noise(clean.shape)
    rows, columns, bands = clean.shape
    stripes = (rng.random((rows, 1, bands)) < 0.1) * rng.uniform(-0.3, 0.3, (rows, 1, bands))
    return {
        "banded": clean + np.linspace(0.02, 0.2, bands) * unit,
        "heavy": clean + 0.4 * unit,
        "photons": rng.poisson(10 * clean) / 10,
        "correlated": clean + 0.05 * lfilter([0.6], [1, -0.8], unit, axis=2),
        "impulses": with_noise(clean, 0, 0.2),
        "dense impulses": with_noise(clean, 0, 0.4),
        "mixed": with_noise(clean, 0.05, 0.2),
        "row stripes": clean + 0.05 * unit + stripes,
        "dead columns": np.where(rng.random((columns, bands)) < 0.03, 0, clean + 0.05 * unit),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    [
        "banded",
        "heavy",
        "photons",
        "correlated",
        "impulses",
        "dense impulses",
        "mixed",
        "row stripes",
        "dead columns",
    ],
)
def test_the_default_is_no_worse_than_the_papers_model(kind):
    noisy = noisy_with(kind)
    assert rms(ctvcli.denoise(noisy) - CLEAN) < rms(ctvcli.denoise(noisy, method="ctv") - CLEAN)


@pytest.mark.parametrize("bands", [1, 4])
def test_few_bands_are_cleaned_spatially(bands):
    clean = scene(96, 96, 40)[..., :: 40 // bands]
    for noisy in (with_noise(clean, 0.05), with_noise(clean, 0.02, 0.05)):
        assert rms(ctvcli.denoise(noisy) - clean) < best_plain_filter(noisy, clean)


def test_clean_data_comes_back_almost_unchanged():
    assert rms(ctvcli.denoise(CLEAN) - CLEAN) < 1e-3


def test_signal_with_no_spatial_pattern_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    clean = rng.random((40, 40, 5)) @ rng.random((5, 50)) / 3
    assert rms(ctvcli.denoise(with_noise(clean, 0.02)) - clean) < 0.008


def test_threads_do_not_change_a_single_value():
    noisy = noisy_with("mixed", scene(90, 100, 40))
    assert np.array_equal(ctvcli.denoise(noisy, threads=1), ctvcli.denoise(noisy, threads=3))


@pytest.mark.parametrize("impulses", [0, 0.05])
@pytest.mark.parametrize(
    "target",
    [np.s_[20, 20, :], np.s_[20, 20, 10:16], np.s_[20:23, 20:23, 12]],
    ids=["one pixel", "one pixel's absorption", "one band's blob"],
)
def test_small_targets_survive(target, impulses):
    signature = np.zeros_like(CLEAN)
    signature[target] = -0.2 * np.cos(np.arange(40) / 15)[target[2]]
    noisy = with_noise(CLEAN, 0.02, impulses)
    intact = np.abs(noisy - CLEAN) < 0.1
    kept = ctvcli.denoise(noisy + signature * intact) - ctvcli.denoise(noisy)
    assert np.vdot(kept, signature * intact) / np.vdot(signature, signature * intact) > 0.7


def test_a_faint_plume_survives_and_band_means_stay():
    y, x, b = np.ogrid[:64, :64, :40]
    plume = -0.04 * np.exp(-((y - 40) ** 2 + (x - 25) ** 2) / 60) * np.isin(b, [28, 30, 32])
    noisy = with_noise(CLEAN, 0.02)
    result = ctvcli.denoise(noisy)
    assert np.vdot(ctvcli.denoise(noisy + plume) - result, plume) / np.vdot(plume, plume) > 0.8
    assert result.mean((0, 1), float) == pytest.approx(noisy.mean((0, 1), float), abs=5e-5)


def test_missing_pixels_leave_no_halo():
    noisy = with_noise(CLEAN, 0.05)
    whole = ctvcli.denoise(noisy)
    noisy[:, :20] = np.nan
    rim = np.s_[:, 20:22]
    assert rms((ctvcli.denoise(noisy) - CLEAN)[rim]) < 1.3 * rms((whole - CLEAN)[rim])


@pytest.mark.parametrize("method", ["auto", "ctv"])
@pytest.mark.parametrize("sigma", [0, 0.05])
def test_inpainting_fills_values_and_pixels(method, sigma):
    noisy = with_noise(CLEAN, sigma)
    noisy[np.random.default_rng(0).random(CLEAN.shape) < 0.3] = noisy[30:32, 30:32] = np.nan
    error = ctvcli.denoise(noisy, method=method, inpaint=True) - CLEAN
    assert np.isfinite(error).all()
    assert rms(error[np.isnan(noisy)]) < 0.035


def test_a_clean_cube_with_most_values_missing_is_filled_exactly():
    clean = scene(40, 40, 60)
    sparse = np.where(np.random.default_rng(0).random(clean.shape) < 0.85, np.nan, clean)
    with pytest.warns(UserWarning, match="Most values are missing"):
        assert rms(ctvcli.denoise(sparse, inpaint=True) - clean) < 0.02


def test_a_tiny_cube_is_left_alone_with_a_reason():
    cube = unit_noise((3, 3, 10))
    with pytest.warns(UserWarning, match="fewer than 24"):
        assert ctvcli.denoise(cube) == pytest.approx(cube, abs=1e-5)


def test_the_subspace_has_the_planted_rank():
    white = (CLEAN - CLEAN.mean((0, 1))) / 0.01 + unit_noise()
    assert find_subspace(white, EVERYWHERE, np.ones(40), SERIAL).rank == 4


def test_patches_laid_back_give_the_images():
    images = unit_noise((9, 11, 3))
    patches = Patches(images, np.ones((9, 11), bool), np.ones((9, 11), "f4"), white(3), SERIAL)
    assert patches.average(patches.coefficients(images), patches.usable, images) == pytest.approx(
        images, abs=1e-5
    )


def test_the_spatial_stage_clearly_beats_plain_filters():
    images = 20 * CLEAN[..., ::10]
    noisy = images + unit_noise(images.shape)
    assert rms(
        denoise_images(noisy, EVERYWHERE, np.ones((64, 64), "f4"), white(4), SERIAL, no_progress) - images
    ) < 0.7 * best_plain_filter(noisy, images)
