from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import rms, textured, with_noise

from ctvcli import denoise
from ctvcli.core.matrices import white_moments
from ctvcli.core.parallel import SERIAL
from ctvcli.core.sensor import survey
from ctvcli.core.survey import RepeatCounter
from ctvcli.core.task import Settings


def on_end(line):
    """At each place, the repeats on end that reach it. NaN repeats nothing."""
    return [min(n, 13) for _, run in groupby(map(float, line)) for n, _ in enumerate(run)]


@given(st.integers(0, 999), st.integers(1, 40), st.integers(1, 20), st.integers(1, 9))
def test_repeats_are_those_of_the_whole_scene_however_it_is_cut(seed, rows, columns, strips):
    rng = np.random.default_rng(seed)
    cube = rng.choice([0, 1, np.nan], (rows, columns, 2), p=[0.88, 0.1, 0.02]).astype("f4")
    counter = RepeatCounter(cube.shape)
    for strip in np.array_split(cube, min(rows, strips)):
        counter.add(strip)
    found = counter.found
    for axis, counts in enumerate((found.down, found.across)):
        steps = np.diff(cube, axis=axis)
        same, pairs = (steps == 0).sum(axis), np.isfinite(steps).sum(axis)
        assert counts == pytest.approx(np.where(pairs < 15, 255, 100 * same / np.maximum(pairs, 1)), abs=1)
    runs = [np.apply_along_axis(on_end, axis, cube).max(1) for axis in (0, 1)]
    assert np.array_equal(found.longest, np.maximum(*runs))


def test_a_long_scene_without_faults_is_read_once_and_then_only_sampled():
    cube = np.random.default_rng(0).normal(3000 * textured(1000, 600, 24), 20).round().astype("f4")
    visits = np.zeros(cube.shape[:2], int)

    def read(window):
        visits[window.slices[:2]] += 1
        return cube[window.slices]

    assert survey(SimpleNamespace(shape=cube.shape, read=read), None, Settings(), SERIAL).patterns == ()
    assert np.mean(visits == 1) > 0.5
    assert visits.mean() < 2  # a sample is read to find its valid values, and then for use


@pytest.mark.parametrize("signal", [1, 160, 10_000])
def test_moments_keep_the_noise_however_strong_the_signal(signal):
    rng = np.random.default_rng(0)
    spectra = (signal * rng.standard_normal((4000, 1)) + rng.standard_normal((4000, 100))).astype("f4")
    exact = np.linalg.eigvalsh(spectra.astype(float).T @ spectra.astype(float) / 4000)
    assert np.linalg.eigvalsh(white_moments(spectra) / 4000)[:-1] == pytest.approx(exact[:-1], abs=0.02)


def test_a_large_scene_with_every_other_row_missing_is_cleaned():
    clean = textured(260, 200, 10)
    noisy = with_noise(clean, 0.02)
    noisy[::2] = np.nan
    assert rms((denoise(noisy) - clean)[1::2]) < 0.015
