import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import clip, f_measure, rms

import ctvcli
from ctvcli.pipeline.runs import spread_frames

FRAMES, TRUTH, STILL = clip()
SPOT = np.s_[2:18, 30:44]


@pytest.mark.parametrize("stay", [slice(0, 50), slice(12, 60), slice(10, 48)], ids=str)
@pytest.mark.parametrize("dusk", [0, 0.4])
def test_someone_who_stands_quite_still_for_most_of_the_clip_leaves_no_ghost(stay, dusk):
    frames, truth, light = FRAMES.copy(), TRUTH.copy(), np.linspace(1, 1 - dusk, 60)
    frames[*SPOT, stay], truth[*SPOT, stay] = 1.2, True
    parts = ctvcli.separate(frames * light)
    assert f_measure(parts.mask, truth) > 0.85
    assert rms((parts.background - STILL[..., None] * light)[SPOT]) < 0.03


def test_a_lamp_that_stays_on_is_light_and_not_a_lingerer():
    y, x = np.indices(STILL.shape)
    pool = np.exp(-((y - 30) ** 2 + (x - 40) ** 2) / 600)[..., None]
    assert f_measure(ctvcli.separate(FRAMES * (1 + pool * (np.arange(60) > 35))).mask, TRUTH) > 0.85


def test_a_cut_to_another_view_is_not_a_lingerer():
    frames, truth = (np.dstack([each, each[::-1, ::-1]]) for each in (FRAMES, TRUTH))
    assert f_measure(ctvcli.separate(frames).mask, truth) > 0.85


def shadowed():
    """A red object, with its shadow below it."""
    shadow = np.roll(TRUTH, 10, 0) & ~TRUTH
    scene = (
        (0.3 + STILL[..., None, None] / 2) * np.array([1, 0.9, 0.7]) * np.where(shadow, 0.55, 1)[..., None]
    )
    return np.where(TRUTH[..., None], [0.9, 0.1, 0.1], scene), shadow


def test_shadows_are_left_out_unless_they_are_asked_for():
    frames, shadow = shadowed()
    without, kept = ctvcli.separate(frames), ctvcli.separate(frames, keep_shadows=True)
    assert without.mask[TRUTH].mean() > 0.98
    assert without.mask[shadow].mean() < 0.2 < 0.95 < kept.mask[shadow].mean()
    assert np.median(without.score[shadow]) < 1 < np.median(kept.score[shadow])
    assert np.array_equal(without.background, kept.background)


@pytest.mark.parametrize("channels", [1, 3])
def test_grey_video_keeps_what_looks_like_shadow(channels):
    frames, shadow = shadowed()
    grey = frames[..., 1:2].repeat(channels, 3).squeeze()
    assert ctvcli.separate(grey).mask[shadow].mean() > 0.95


def test_a_plain_dark_object_that_nothing_casts_is_kept():
    frames = (
        (0.3 + STILL[..., None, None] / 2) * np.array([1, 0.9, 0.7]) * np.where(TRUTH, 0.55, 1)[..., None]
    )
    assert f_measure(ctvcli.separate(frames).mask, TRUTH) > 0.85


@given(st.integers(1, 3000), st.integers(5, 200))
def test_the_sample_spans_the_clip_evenly(count, length):
    sample = spread_frames(np.arange(count), length)
    assert len(sample) == min(count, length, 64)
    assert np.diff([0, *sample, count]).max() <= 2 * count / len(sample) + 1
