import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import shift
from scipy.stats import mannwhitneyu
from support import clip, f_measure, rms

import ctvcli
from ctvcli.core.parallel import SERIAL
from ctvcli.core.scoring.detection import Tally
from ctvcli.core.video.shake import measure_shifts
from ctvcli.pipeline.runs import runs

FRAMES, TRUTH, STILL = clip()


@pytest.mark.parametrize("method", ["auto", "ctv", "pcp"])
def test_each_method_finds_the_object_and_the_background(method):
    parts = ctvcli.separate(FRAMES, method=method)
    assert f_measure(parts.mask, TRUTH) > (0.8 if method == "pcp" else 0.85)
    assert rms(parts.background - STILL[..., None]) < (0.04 if method == "pcp" else 0.025)
    assert parts.background + parts.foreground == pytest.approx(FRAMES, abs=1e-5)


def test_changing_light_is_background():
    light = 1 - 0.4 * (np.arange(60) > 35) * np.linspace(0.3, 1, 80)[:, None]
    assert f_measure(ctvcli.separate(FRAMES * light).mask, TRUTH) > 0.85


@pytest.mark.parametrize(("lit", "gain"), [([20, 21, 45], 1.3), ([7], 0.6), (range(50, 60), 1.8)])
def test_a_change_of_light_in_a_few_frames_is_background(lit, gain):
    (frames, truth, still), gains = clip(), np.where(np.isin(np.arange(60), lit), gain, 1)
    frames, background = (np.minimum(each * gains, 1) for each in (frames, still[..., None]))
    done = ctvcli.separate(frames)
    assert f_measure(done.mask, truth) > 0.9
    assert rms(done.background - background) < 0.02


def test_leaves_are_background():
    frames = FRAMES.copy()
    frames[:14] += np.random.default_rng(0).normal(0, 0.15, frames[:14].shape)
    mask = ctvcli.separate(frames).mask
    assert mask[:14].mean() < 0.01
    assert f_measure(mask, TRUTH) > 0.85


def test_shake_is_measured_and_is_background():
    moves = np.random.default_rng(0).normal(0, 1.2, (60, 2))
    frames, truth = (
        np.dstack([shift(cube[..., n], moves[n], order=order, mode="nearest") for n in range(60)])
        for cube, order in ((FRAMES, 1), (TRUTH, 0))
    )
    assert rms(measure_shifts(frames.transpose(2, 0, 1), SERIAL) - (moves - np.median(moves, 0))) < 0.25
    assert f_measure(ctvcli.separate(frames).mask, truth) > 0.8


def test_an_object_that_differs_only_in_colour_is_found():
    colour = STILL[..., None, None] + TRUTH[..., None] * np.array([0.25, -0.127, 0])
    assert f_measure(ctvcli.separate(colour).mask, TRUTH) > 0.85


@pytest.mark.parametrize(
    "frames", [np.ones((8, 8, 6)), np.ones((1, 1, 5)), clip(size=0)[0]], ids=["flat", "a pixel", "noise"]
)
def test_nothing_is_found_where_nothing_moves(frames):
    assert not ctvcli.separate(frames).mask.any()


def test_missing_values_stay_missing():
    frames = FRAMES.copy()
    frames[:5, :5] = frames[50, 50, 3] = np.nan
    parts = ctvcli.separate(frames)
    assert np.array_equal(np.isnan(parts.background), np.isnan(frames))
    assert f_measure(parts.mask, TRUTH) > 0.85


@given(st.integers(1, 300), st.integers(5, 60))
def test_runs_give_each_frame_once_and_are_as_long_as_they_can_be(count, length):
    found = list(runs(np.arange(count), length))
    assert np.concatenate([run[kept] for run, kept in found]).tolist() == list(range(count))
    assert {len(run) for run, _ in found} == {min(count, length)}


def test_auc_is_the_mann_whitney_statistic():
    rng = np.random.default_rng(0)
    truth = rng.random((2, 30, 30)) < 0.3
    score = np.round(np.abs(rng.standard_normal(truth.shape)) + truth, 1)
    tally = Tally(None)
    for frame in range(2):
        tally.add(-score[frame], truth[frame].astype(np.uint8))
    result = tally.result()
    assert result.auc == pytest.approx(
        mannwhitneyu(score[truth], score[~truth]).statistic / truth.sum() / (~truth).sum()
    )
    assert result.f_measure == pytest.approx(
        max(f_measure(score > level, truth) for level in np.unique(score))
    )


def test_cdnet_shadows_are_background_and_its_unknowns_are_not_scored():
    tally = Tally(None)
    tally.add(np.array([255, 255, 255, 255, 0, 0, 0]), np.array([255, 50, 85, 170, 255, 255, 0]))
    result = tally.result()
    assert (result.precision, result.recall, result.f_measure) == pytest.approx((1 / 2, 1 / 3, 2 / 5))
