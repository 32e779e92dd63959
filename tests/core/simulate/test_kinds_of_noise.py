import numpy as np
import pytest

from ctvcli import simulate_noise

SIGMA = 0.1


def ramp(shape):
    """Every band runs from 0 to 1."""
    plane = np.linspace(0, 1, shape[0] * shape[1], dtype=np.float32).reshape(*shape[:2], 1)
    return np.repeat(plane, shape[2], 2)


def noise_of(shape=(60, 80, 200), **options):
    """In sigmas."""
    clean = ramp(shape)
    return (simulate_noise(clean, gaussian=SIGMA, seed=1, **options) - clean) / SIGMA


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values, dtype=float), axis))


def neighbours(noise, axis):
    noise = np.moveaxis(noise, axis, 0)
    return np.corrcoef(noise[1:].ravel(), noise[:-1].ravel())[0, 1]


@pytest.mark.parametrize("place", ["noisy_columns", "mosaic", "shadows"])
@pytest.mark.parametrize(("share", "ratio"), [(0.1, 4), (0.5, 8)])
def test_uneven_noise_has_two_levels_whose_root_mean_square_is_sigma(place, share, ratio):
    levels = rms(noise_of(**{place: share}, noise_ratio=ratio), 2)
    quiet = (1 - share + share * ratio**2) ** -0.5
    noisy = levels > 2 * quiet
    assert noisy.mean() == pytest.approx(share, abs=1e-3)
    assert (rms(levels[~noisy]), rms(levels[noisy])) == pytest.approx((quiet, ratio * quiet), rel=0.01)
    assert (noisy == noisy[0]).all() == (place != "shadows")
    assert noisy[:, -8:].all() == (place == "mosaic")
    assert neighbours(noisy, 0) > 0.7


@pytest.mark.parametrize(("bands", "pixels"), [(0.1, 0), (0.99, 0), (0, 0.3), (0, 0.95), (0.7, 0.5)])
def test_shared_noise_has_the_stated_correlations_and_sigma(bands, pixels):
    noise = noise_of(band_correlation=bands, pixel_correlation=pixels)
    assert [neighbours(noise, axis) for axis in range(3)] == pytest.approx([pixels, pixels, bands], abs=0.015)
    assert rms(noise) == pytest.approx(1, abs=0.02)
    assert [rms(noise[0]), rms(noise[:, -1]), rms(noise[..., 0])] == pytest.approx([1, 1, 1], abs=0.15)


def test_kinds_together_keep_sigma():
    noise = noise_of(noisy_columns=0.2, mosaic=0.3, shadows=0.3, band_correlation=0.5, pixel_correlation=0.5)
    assert rms(noise) == pytest.approx(1, abs=0.02)


def test_a_block_holds_the_mean_of_what_is_not_missing():
    clean = np.random.default_rng(0).random((7, 8, 2), np.float32)
    clean[0, 0] = clean[3:6, 3:6] = np.nan
    expected = clean.copy()
    for row, column in np.argwhere(~np.isnan(clean[..., 1])):
        expected[row, column, 1] = np.nanmean(clean[row // 3 * 3 :, column // 3 * 3 :, 1][:3, :3])
    np.testing.assert_allclose(simulate_noise(clean, repeat=3, repeat_bands=[2]), expected, atol=1e-6)


def test_repeated_bands_have_white_noise_of_sigma_on_their_own_grid():
    clean, repeats = ramp((120, 160, 4)), {"repeat": 2, "repeat_bands": [1, 3]}
    noisy = simulate_noise(clean, gaussian=SIGMA, **repeats)
    assert np.array_equal(noisy[..., ::2], noisy[::2, ::2, ::2].repeat(2, 0).repeat(2, 1))
    assert np.array_equal(noisy[..., 1::2], simulate_noise(clean, gaussian=SIGMA)[..., 1::2])
    noise = (noisy - simulate_noise(clean, **repeats))[::2, ::2]
    assert rms(noise, (0, 1)) == pytest.approx([SIGMA] * 4, rel=0.04)
    assert [neighbours(noise, axis) for axis in range(3)] == pytest.approx([0, 0, 0], abs=0.03)


def test_shadows_lie_on_the_same_ground_in_both_grids():
    noise = noise_of(shadows=0.3, repeat=2, repeat_bands=range(1, 101))
    assert np.mean((rms(noise[..., :100], 2) > 1) == (rms(noise[..., 100:], 2) > 1)) > 0.9


def test_counts_follow_poissons_law():
    clean = np.full((200, 200, 2), 300.0)
    clean[0, :3, 0], clean[..., 1] = (100, 600, np.nan), 7
    counts = simulate_noise(clean, poisson=5, counts=True)
    assert np.array_equal(counts, np.rint(counts), equal_nan=True)
    assert np.isnan(counts[0, 2, 0])
    assert not counts[..., 1].any()
    shares = [np.mean(counts[1:, :, 0] == count) for count in range(4)]
    assert shares == pytest.approx(np.exp(-2) * np.array([1, 2, 2, 4 / 3]), abs=0.007)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 5, 2), (5, 1, 2)])
def test_the_smallest_cubes_take_every_kind(shape):
    kinds = {"noisy_columns": 0.1, "mosaic": 0.5, "shadows": 0.5, "repeat": 3, "repeat_bands": [1]}
    assert np.isfinite(noise_of(shape, band_correlation=0.9, pixel_correlation=0.9, **kinds)).all()


@pytest.mark.parametrize("bands", [[], [0], [1.5], [4]])
def test_bands_that_do_not_exist_are_refused(bands):
    with pytest.raises(ValueError, match="repeat-bands"):
        simulate_noise(ramp((4, 4, 3)), repeat=2, repeat_bands=bands)
