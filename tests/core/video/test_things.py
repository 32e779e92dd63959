import numpy as np
import pytest
from scipy.ndimage import binary_dilation, gaussian_filter

import ctvcli
from ctvcli.core.parallel import SERIAL
from ctvcli.core.video.shake import measure_shifts

SHAPE = ROWS, COLUMNS, COUNT = 64, 100, 30
TEXTURE = gaussian_filter(np.random.default_rng(4).standard_normal((ROWS, COLUMNS)), 2.5)
SCENE = (500 + 40 * TEXTURE / TEXTURE.std())[..., None]
NOISE = 3


def square(side, row, speed):
    """Where a square is as it goes to and fro along a row."""
    where, room = np.zeros(SHAPE, bool), COLUMNS - side
    for number in range(COUNT):
        column = int(abs((row + speed * number + room) % (2 * room) - room))
        where[row : row + side, column : column + side, number] = True
    return where


def with_noise(frames):
    return frames + np.random.default_rng(1).normal(0, NOISE, frames.shape)


@pytest.mark.parametrize(
    ("side", "speed", "sign"), [(2, 0.3, 1), (2, 6, -1), (3, 1, -1), (3, 5, 1), (4, 2, 1)]
)
def test_small_things_are_found_with_their_own_outlines(side, speed, sign):
    truth = square(side, 10, speed) | square(side, 40, speed)
    parts = ctvcli.separate(with_noise(SCENE + sign * 40 * NOISE * truth))
    assert parts.mask[truth].mean() > 0.9
    assert parts.mask[~truth].sum() < 0.1 * truth.sum()
    assert np.median(parts.score[truth]) > 2
    assert np.abs(parts.background - SCENE).max() < 2 * NOISE


def test_a_small_thing_of_another_colour_is_found():
    truth = square(2, 30, 2)
    frames = with_noise(SCENE[..., None] + truth[..., None] * np.array([90, -46, 0]))
    assert ctvcli.separate(frames).mask[truth].mean() > 0.9


@pytest.mark.parametrize(("side", "share"), [(1, 0.01), (2, 0.001), (3, 0.0005)])
def test_specks_of_one_frame_are_not_things(side, share):
    specks = binary_dilation(np.random.default_rng(2).random(SHAPE) < share, np.ones((side, side, 1)))
    truth = square(2, 30, 2)
    mask = ctvcli.separate(with_noise(SCENE + 40 * NOISE * (specks | truth))).mask
    assert mask[specks & ~truth].mean() < 0.05
    assert mask[truth].mean() > 0.8


def test_a_blinking_pixel_is_not_a_thing():
    frames = with_noise(SCENE.repeat(COUNT, 2))
    frames[30, 30, 5:15] += 100 * NOISE
    assert not ctvcli.separate(frames).mask.any()


@pytest.mark.parametrize("contrast", [-20, 25])
@pytest.mark.parametrize("brightness", [1000, 30_000])
def test_a_faint_thing_is_found_beside_a_bright_one(contrast, brightness):
    bright, faint = square(14, 6, 3), square(9, 42, 2)
    mask = ctvcli.separate(with_noise(np.where(bright, brightness, SCENE + contrast * faint))).mask
    assert min(mask[faint].mean(), mask[bright].mean()) > 0.9
    assert mask[~(bright | faint)].mean() < 0.005


def test_the_soft_shadow_of_a_cloud_is_not_a_faint_thing():
    bright, (y, x, time) = square(14, 6, 3), np.indices(SHAPE)
    cloud = 30 * np.exp(-((y - 45) ** 2 + (x - 3 * time) ** 2) / 200)
    assert not ctvcli.separate(with_noise(np.where(bright, 1000, SCENE - cloud))).mask[25:].any()


def test_a_slow_sharp_object_is_not_taken_for_shake():
    frames = with_noise(np.where(square(24, 20, 1), 1000, SCENE)).transpose(2, 0, 1) / 1000
    assert not np.rint(measure_shifts(frames.astype(np.float32), SERIAL)).any()


def test_noise_on_a_smooth_scene_is_not_taken_for_shake():
    frames = with_noise(SCENE.repeat(COUNT, 2)).transpose(2, 0, 1) / 1000
    assert np.abs(measure_shifts(frames.astype(np.float32), SERIAL)).max() < 0.1
