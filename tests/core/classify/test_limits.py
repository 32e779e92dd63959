import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import ctv, least_ram, load, rms, save, textured

from ctvcli import denoise_in_detail

GROUND = 3000 * textured(80, 80, 20)
NOISE = 20 * np.random.default_rng(2).standard_normal(GROUND.shape)


def cover(share, shape=(80, 80)):
    field = gaussian_filter(np.random.default_rng(3).standard_normal(shape), 4)
    return gaussian_filter(1.0 * (field > np.quantile(field, 1 - share)), 0.7)[..., None]


def with_ground(kind):
    lake, roof, canal = np.linspace(500, -600, 20), np.linspace(9000, 3000, 20), np.zeros((80, 80, 1))
    canal[:, 30:33] = 1
    block = np.pad(np.ones((10, 20, 1)), ((30, 40), (40, 20), (0, 0)))
    share, spectrum = {
        "lake": (cover(0.2), lake),
        "cloud": (cover(0.1), 9000),
        "snow": (cover(0.3), np.linspace(5000, 1000, 20)),
        "roof": (block, roof),
        "canal": (gaussian_filter(canal, (0, 0.7, 0)), lake),
    }[kind]
    return GROUND + share * (spectrum - GROUND)


@pytest.mark.parametrize("bands", [slice(None), slice(2, None, 4)])
@pytest.mark.parametrize("kind", ["lake", "cloud", "snow", "roof", "canal"])
def test_clipped_ground_is_written_as_recorded_and_misleads_nothing(kind, bands):
    truth = with_ground(kind)[..., bands]
    recorded = (truth + NOISE[..., bands]).round().clip(0, 4095)
    done, at = denoise_in_detail(recorded, flags=True, uncertainty=True), (recorded == 0) | (recorded == 4095)
    np.testing.assert_array_equal(done.values[at], recorded[at])
    np.testing.assert_array_equal(done.flags == 96, at)
    assert np.isnan(done.uncertainty[at]).all()
    unclipped = denoise_in_detail(truth + NOISE[..., bands]).values
    whole = ~at.any(2)
    assert rms((done.values - truth)[whole]) < 1.15 * rms((unclipped - truth)[whole])
    assert rms(np.where(at, np.nan, done.values - truth)[~whole]) < 1.5 * 20
    assert done.artefacts == ()
    assert all(kind == "canal" and "may be ground" in reason for reason in done.reasons)


def test_a_limit_that_differs_by_line_is_found():
    dark = np.random.default_rng(0).integers(380, 420, (80, 1, 20))
    counts = (GROUND + 4000 * cover(0.4) + NOISE + dark).round().clip(0, 4095)
    done, plateau = denoise_in_detail(counts - dark, flags=True), counts == 4095
    assert np.mean(done.flags[plateau] == 96) > 0.95
    assert not (done.flags[~plateau] & 64).any()


def test_grains_and_dropouts_at_a_limit_are_still_repaired():
    truth = with_ground("lake").clip(0)
    recorded = (with_ground("lake") + NOISE).round().clip(0)
    dry = gaussian_filter(cover(0.2), (2, 2, 0)) < 1e-3
    faults = (np.random.default_rng(0).random(truth.shape) < 0.002) & dry
    row = dry[:, 20:50].sum((1, 2)).argmax()
    faults[row, 20:50, 5:12] = True
    done = denoise_in_detail(np.where(faults, 0, recorded), flags=True)
    assert np.mean(done.flags[faults] & 5 > 0) > 0.95
    assert np.median(np.abs(done.values - truth)[faults]) < 20


@pytest.mark.parametrize("mean", [0.05, 0.5, 3])
def test_a_count_of_zero_among_few_photons_is_a_measurement(mean):
    counts = np.random.default_rng(0).poisson(GROUND * mean / GROUND.mean())
    assert not (denoise_in_detail(counts, flags=True).flags & 64).any()


def test_the_summary_counts_each_value_once_over_all_tiles(tmp_path):
    truth = 3000 * textured(260, 200, 16) + 4000 * cover(0.1, (260, 200))
    recorded = np.random.default_rng(0).normal(truth, 20).round().clip(0, 4095).astype("u2")
    source, flags = save(tmp_path / "a.hdr", recorded), tmp_path / "flags.h5"
    done = ctv(
        "denoise", source, "-o", tmp_path / "b.h5", "--flags", flags, "--ram", least_ram("denoise", source)
    )
    assert done["tiles"] > 1
    assert (done["at_limits"], done["clipped"]) == (np.sum(recorded == 4095), 0)
    np.testing.assert_array_equal(load(flags)[0] == 96, recorded == 4095)
    assert (load(tmp_path / "b.h5")[0][recorded == 4095] == 4095).all()


def test_impulses_that_fall_everywhere_are_repaired_over_clipped_water_too():
    truth, rng = with_ground("lake"), np.random.default_rng(0)
    sound = (truth + NOISE).round().clip(0, 4095)
    hit = rng.random(sound.shape) < 0.1
    done = denoise_in_detail(np.where(hit, rng.uniform(3000, 4000, sound.shape), sound), flags=True)
    lake = (sound == 0).sum(2, keepdims=True) > 4
    assert np.mean(done.flags[hit & lake] & 1) > 0.95
    assert np.median(np.abs(done.values - sound)[hit & lake & (sound > 0)]) < 2 * 20
