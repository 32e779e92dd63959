import numpy as np
import pytest
from support import clip, f_measure, with_noise

import ctvcli

FRAMES, _, STILL = clip()


def crowded(people, tones=(-0.2, 1.2), texture=0.05):
    """Frames of people of 8 x 8 pixels who each walk their own way, and where they are."""
    rng, size = np.random.default_rng(3), np.add(STILL.shape, 8)
    frames = np.pad(STILL, 8)[..., None].repeat(60, 2)
    truth = np.zeros(frames.shape, bool)
    for _ in range(people):
        look = rng.uniform(*tones) + rng.normal(0, texture, (8, 8))
        start, velocity = rng.random(2) * size, rng.normal(0, 4, 2)
        for number in range(60):
            row, column = ((start + number * velocity) % size).astype(int)
            spot = np.s_[row : row + 8, column : column + 8, number]
            frames[spot], truth[spot] = look, True
    return with_noise(frames[8:-8, 8:-8], 0.005), truth[8:-8, 8:-8]


@pytest.mark.parametrize("texture", [0, 0.05])
def test_the_scene_is_found_behind_a_crowd_that_spoils_the_median(texture):
    frames, truth = crowded(100, (-0.5, 0.3), texture)
    assert np.mean(np.abs(np.median(frames, 2) - STILL) > 0.05) > 0.8
    parts = ctvcli.separate(frames)
    assert np.mean(np.abs(parts.background - STILL[..., None]) > 0.05) < 0.02
    assert f_measure(parts.mask, truth) > 0.95
    assert parts.notes == ()


@pytest.mark.parametrize(
    "crowd", [(600,), (200, (0.1, 0.1), 0)], ids=["never a gap", "a uniform that repeats too"]
)
def test_a_scene_that_cannot_be_told_gets_a_note(crowd):
    (note,) = ctvcli.separate(crowded(*crowd)[0]).notes
    assert "background is unsure" in note


def test_light_traffic_and_someone_who_lingers_get_no_note():
    frames = FRAMES.copy()
    frames[2:18, 30:60, :50] = 1.2
    assert ctvcli.separate(frames).notes == ctvcli.separate(crowded(20)[0]).notes == ()


def test_moving_stairs_are_no_crowd():
    frames = FRAMES.copy()
    steps = np.random.default_rng(0).random((10, 80))
    frames[:18] = with_noise(steps[np.add.outer(np.arange(18), np.arange(60)) % 10].swapaxes(1, 2), 0.01)
    assert ctvcli.separate(frames).mask[:16].mean() < 0.01
