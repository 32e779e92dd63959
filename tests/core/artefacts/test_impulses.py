import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import scene, with_noise

import ctvcli
from ctvcli.core.artefacts import repair
from ctvcli.core.status import Status
from ctvcli.core.task import Task


def test_repair_finds_an_impulse_and_leaves_the_rest():
    sound = with_noise(scene(64, 64, 40), 0.01)
    cube = sound.copy()
    cube[12, 40, 20] += 0.8
    found = repair(Task(cube, np.zeros(cube.shape, "u1")))
    assert found.doubt[12, 40, 20] > 0.99
    assert np.abs(found.cube - sound).max() < 0.06
    assert np.mean(np.abs(found.cube - sound) > 0.005) < 0.002


def large_scene():
    rng = np.random.default_rng(0)
    shares = gaussian_filter(rng.standard_normal((190, 190, 3)), (2, 2, 0))
    clean = 0.5 + shares @ np.cos(np.outer([1, 2, 3], np.linspace(0, 3, 24))) / 2
    return (clean + rng.normal(0, 0.01, clean.shape)).astype(np.float32)


def test_a_large_scene_with_few_impulses_is_mended_in_those_pixels_alone():
    sound = large_scene()
    cube, missing = sound.copy(), np.zeros(sound.shape, bool)
    spikes = [0, 189, 50, 120, 120], [0, 189, 10, 77, 77], [0, 23, 5, 3, 17]
    cube[spikes] += [0.2, -0.3, 0.15, 40, 0.3]
    cube[90:92, 90:92, 8] += 0.2  # a small target
    missing[:, 1:10] = True
    before = cube.copy()
    found = repair(Task(cube, missing * Status.MISSING))
    assert found.doubt is None
    assert len(found.lone.pixels) < 100
    assert found.cube[spikes] == pytest.approx(sound[spikes], abs=0.05)
    doubt = np.zeros(cube.shape)
    doubt.reshape(-1, cube.shape[2])[found.lone.pixels] = found.lone.values
    assert (doubt[spikes] > 0.9).all()
    assert found.cube[90:92, 90:92] == pytest.approx(before[90:92, 90:92], abs=0.01)
    assert np.count_nonzero(np.abs(found.cube - before) > 0.06) == 5
    assert np.count_nonzero((found.cube != before).any(2)) < 100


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
    lamp = 2 * gaussian_filter(np.roll(ray, 20, 1), (0.55, 0.55, 0))
    change = ctvcli.denoise(sound + ray + lamp) - ctvcli.denoise(sound)
    assert abs(np.vdot(change, ray)) < 0.05 * np.vdot(ray, ray)
    assert np.vdot(change, lamp) == pytest.approx(np.vdot(lamp, lamp), rel=0.05)


def test_an_absorption_of_one_pixel_is_no_ray():
    cube = with_noise(scene(64, 64, 40), 0.01) + 1
    cube[30, 20, 10:14] -= 0.5
    assert ctvcli.denoise(cube)[30, 20, 10:14] == pytest.approx(cube[30, 20, 10:14], abs=0.05)
