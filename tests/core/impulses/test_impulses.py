import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import scene, textured, with_noise

import ctvcli
from ctvcli.core.impulses import repair
from ctvcli.core.status import Status


def left(error, fault):
    return np.vdot(error, fault) / np.vdot(fault, fault)


def test_repair_finds_an_impulse_and_leaves_the_rest():
    sound = with_noise(scene(64, 64, 40), 0.01)
    cube = sound.copy()
    cube[12, 40, 20] += 0.8
    found = repair(cube, np.zeros(cube.shape, "u1"))
    assert found.replaced[12, 40, 20] > 0.99
    assert np.abs(found.cube - sound).max() < 0.06
    assert np.count_nonzero(found.cube != sound) < 5


def large_scene():
    rng = np.random.default_rng(0)
    shares = gaussian_filter(rng.standard_normal((190, 190, 3)), (2, 2, 0))
    clean = 0.5 + shares @ np.cos(np.outer([1, 2, 3], np.linspace(0, 3, 24))) / 2
    return (clean + rng.normal(0, 0.01, clean.shape)).astype(np.float32)


def test_a_model_from_a_sample_mends_the_struck_pixels_alone():
    sound = large_scene()
    cube, missing = sound.copy(), np.zeros(sound.shape, bool)
    spikes = [0, 189, 50, 120, 120], [0, 189, 10, 77, 77], [0, 23, 5, 3, 17]
    cube[spikes] += [0.2, -0.3, 0.15, 40, 0.3]
    cube[90:92, 90:92, 8] += 0.2  # a small target
    missing[:, 1:10] = True
    model = repair(sound[:64, 100:].copy(), np.zeros((64, 90, 24), "u1")).model
    found = repair(cube, missing * Status.MISSING, model)
    assert found.cube[spikes] == pytest.approx(sound[spikes], abs=0.05)
    assert (found.replaced[spikes] > 0.9).all()
    assert found.cube[90:92, 90:92] == pytest.approx(cube[90:92, 90:92], abs=0.01)
    assert len(found.changed) < 20


@pytest.mark.parametrize("bands", [1, 2, 3, 6, 12, 13, 40])
@pytest.mark.parametrize("share", [0.0005, 0.02])
def test_spikes_go_however_rare_and_whatever_the_bands(bands, share):
    rng, sound = np.random.default_rng(bands), with_noise(textured(72, 72, 40)[..., :bands], 0.03)
    spikes = (rng.random(sound.shape) < share) * rng.uniform(0.8, 3, sound.shape)
    assert abs(left(ctvcli.denoise(sound + spikes) - sound, spikes)) < 0.02


def test_two_spikes_in_a_pixel_of_four_bands_do_not_hide_each_other():
    rng, sound = np.random.default_rng(0), with_noise(textured(72, 72, 40)[..., ::10], 0.02)
    spikes = (rng.random(sound.shape) < 0.005) * rng.uniform(0.8, 2, sound.shape)
    spikes[10::12, 10::12] = rng.permuted(rng.uniform(0.8, 2.5, (6, 6, 4)) * (1, 1, 0, 0), axis=2)
    pairs = np.s_[10::12, 10::12]
    assert (
        abs(
            left(
                (repair((sound + spikes).astype("f4"), np.zeros(sound.shape, "u1")).cube - sound)[pairs],
                spikes[pairs],
            )
        )
        < 0.1
    )


def raman(rng, count):
    channel, time = np.arange(240), np.linspace(0, 1, count)[:, None]
    clean = (
        100
        + 700 * (1 - time) * np.exp(-(((channel - 80) / 14) ** 2))
        + 500 * time * np.exp(-(((channel - 150) / 20) ** 2))
    )
    rays = np.zeros(clean.shape)
    # Two that lay side by side in the same channels would be a feature.
    for spectrum in 3 * rng.choice(count // 3, 25, replace=False):
        start, width = rng.integers(5, 230), rng.integers(1, 5)
        rays[spectrum, start : start + width] = rng.uniform(400, 2500, width)
    return clean, rays


def test_rays_go_from_a_single_row_of_spectra():
    clean, rays = raman(rng := np.random.default_rng(0), 300)
    assert abs(left(ctvcli.denoise((rng.poisson(clean) + rays)[None])[0] - clean, rays)) < 0.05


def test_peaks_that_recur_are_ground_and_rays_among_them_are_not():
    rng = np.random.default_rng(1)
    clean, rays = (each.reshape(30, 30, -1) for each in raman(rng, 900))
    grains = np.zeros(clean.shape)
    grains[*rng.integers(30, size=(2, 12, 1)), [30, 31, 190, 191, 220]] = 900, 500, 400, 700, 350
    result = ctvcli.denoise(rng.poisson(clean + grains) + rays)
    assert left(result - clean, grains) > 0.9
    assert left(result - clean - grains, rays) < 0.1


@pytest.mark.parametrize("bands", [1, 3])
def test_skewed_noise_loses_no_light(bands):
    rng, clean = np.random.default_rng(0), 0.3 + 4 * scene(96, 96, 30)[..., : 10 * bands : 10] ** 2
    noisy = rng.gamma(rng.poisson(clean) + 1e-3) + rng.normal(0, 0.1, clean.shape)  # an electron multiplier
    done = ctvcli.denoise_in_detail(noisy, flags=True)
    assert done.values.mean((0, 1)) == pytest.approx(noisy.mean((0, 1)), rel=0.005)
    assert np.mean(done.flags & 1) < 1e-3


def test_errors_in_patches_of_one_band_are_ground():
    cube = with_noise(textured(96, 96, 40), 0.01)
    patches = gaussian_filter(np.random.default_rng(0).standard_normal((96, 96)), 1.5) > 0.28
    cube[patches, 20] += 0.3
    assert (
        np.mean(ctvcli.denoise_in_detail(cube, flags=True).flags[patches, 20] & 1) < 0.08
    )  # the lone pixels


def test_flags_and_threads_change_no_value_of_such_a_scene():
    cube = large_scene()
    cube[50, 60, 7] += 0.3
    detailed = ctvcli.denoise_in_detail(cube, flags=True, threads=3)
    assert detailed.flags[50, 60, 7] & 1
    assert np.array_equal(detailed.values, ctvcli.denoise(cube, threads=1))


@pytest.mark.parametrize("width", [1, 2, 4])
@pytest.mark.parametrize(
    "sound", [with_noise(scene(64, 64, 40), 0.01), large_scene()], ids=["small", "large"]
)
def test_a_ray_goes_and_a_lamp_stays(sound, width):
    ray = np.zeros_like(sound)
    ray[30, 20, 10 : 10 + width] = 1
    lamp = 2 * gaussian_filter(np.roll(ray, (20, 8), (1, 2)), (0.55, 0.55, 0))
    change = ctvcli.denoise(sound + ray + lamp) - ctvcli.denoise(sound)
    assert abs(np.vdot(change, ray)) < 0.05 * np.vdot(ray, ray)
    assert np.vdot(change, lamp) == pytest.approx(np.vdot(lamp, lamp), rel=0.05)


def test_an_absorption_of_one_pixel_is_no_ray():
    cube = with_noise(scene(64, 64, 40), 0.01) + 1
    cube[30, 20, 10:14] -= 0.5
    assert ctvcli.denoise(cube)[30, 20, 10:14] == pytest.approx(cube[30, 20, 10:14], abs=0.05)


def test_the_brightest_pixel_keeps_its_spectrum_among_salt_and_pepper():
    clean = with_noise(0.1 + 0.6 * textured(64, 64, 60), 0.003)
    clean[30, 30] = np.minimum(0.95 + 0.2 * np.sin(np.arange(60) / 14), 1)
    error = ctvcli.denoise(with_noise(clean, 0, 0.15)) - clean
    assert np.median(np.abs(error[30, 30])) < 0.02


def test_spikes_in_both_of_two_bands_are_no_material():
    rng, sound = np.random.default_rng(0), with_noise(textured(72, 72, 40)[..., ::20], 0.02)
    spikes = (rng.random(sound.shape) < 0.01) * rng.uniform(2, 6, sound.shape)
    pairs = np.s_[10::24, 10::24]
    spikes[pairs] = rng.uniform(3, 6, (3, 3, 2))
    assert abs(left((ctvcli.denoise(sound + spikes) - sound)[pairs], spikes[pairs])) < 0.05
