import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import rms

from ctvcli.core.auto.clusters import cluster
from ctvcli.core.auto.patches import ImageNoise
from ctvcli.core.auto.shrinkers import inverses, noise_filters, optimal_gains
from ctvcli.core.auto.spatial import denoise_images
from ctvcli.core.noise import Noise
from ctvcli.core.parallel import SERIAL, no_progress


@given(st.integers(1, 70), st.integers(0, 5), st.integers(0, 99))
def test_inverses_agree_with_lapack_at_any_strength_of_signal(size, power, seed):
    points = np.random.default_rng(seed).standard_normal((3, size, 20)) * np.geomspace(10.0**power, 1, 20)
    grams = points @ points.mT
    assert inverses(grams.copy(), 30) == pytest.approx(np.linalg.inv(grams + 30 * np.eye(size)), abs=1e-6)


@pytest.mark.parametrize(("samples", "variables"), [(200, 64), (280, 16), (40, 64)])
def test_the_polynomial_removes_what_optimal_shrinkage_does(samples, variables):
    strengths = np.hypot(1, np.geomspace(1000, 1e-4, variables))
    groups = (np.random.default_rng(0).standard_normal((2, samples, variables)) * strengths).astype(
        np.float32
    )
    left, values, right = np.linalg.svd(groups.astype(float), full_matrices=False)
    shares = 1 - optimal_gains(values**2 / samples, variables / samples)
    assert rms(groups @ noise_filters(groups) - left * (values * shares)[:, None] @ right) < 0.1


@given(st.integers(1, 3000), st.integers(2, 300))
def test_clusters_are_equal_and_disjoint_and_leave_few_out(count, about):
    members = 2 * np.arange(count)
    found = cluster(np.random.default_rng(0).random((2 * count, 3), np.float32), members, about, SERIAL)
    assert len(np.unique(found)) == found.size > count - len(found)
    assert np.isin(found, members).all()


def test_clusters_hold_points_that_are_alike():
    kinds = np.arange(40_000) % 8
    points = (10 * kinds[:, None] + np.random.default_rng(0).random((40_000, 4))).astype(np.float32)
    assert not np.ptp(kinds[cluster(points, np.arange(40_000), 39, SERIAL)], axis=1).any()


def test_a_signal_far_above_the_noise_loses_nothing_to_rounding():
    rng = np.random.default_rng(0)
    images = 3e4 * np.cumsum(rng.standard_normal((50, 50, 1)), 0) * np.array([1, 0.01, 0, 0])
    noisy = (images + rng.standard_normal(images.shape)).astype(np.float32)
    white, ones = ImageNoise(Noise(np.ones(4)), np.eye(4)), np.ones((50, 50), "f4")
    assert rms(denoise_images(noisy, ones > 0, ones, white, SERIAL, no_progress) - images) < 0.8
