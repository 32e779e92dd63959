import numpy as np
import pytest
from support import ctv, load, rms, save, scene, with_noise

from ctvcli.formats.source import ReadOptions, array_source
from ctvcli.pipeline.measured import measured

CLEAN = scene() + 1
OUTSIDE = np.add.outer(np.arange(48), np.arange(40)) < 20


@pytest.mark.parametrize("fill", [-9999, -0.005, 0])
def test_an_undeclared_border_is_noticed_and_kept_out(tmp_path, fill):
    values = with_noise(CLEAN, 0.05)
    values[OUTSIDE] = fill
    source = save(tmp_path / "in.hdr", values)
    done = ctv("denoise", source, "-o", tmp_path / "out.tif")
    assert done["undeclared_fill"] == fill
    assert "--nodata none" in done["notes"][0]
    result, output = load(tmp_path / "out.tif")
    assert np.array_equal(result[OUTSIDE], values[OUTSIDE])
    assert output.cube.nodata == pytest.approx(fill)
    assert rms((result - CLEAN)[~OUTSIDE]) < 0.02
    for override in ("none", "-1"):
        assert (
            ctv("denoise", source, "-o", tmp_path / f"{override}.h5", "--nodata", override)["missing_share"]
            == 0
        )


def test_a_fill_that_varies_by_band_is_noticed(tmp_path):
    values = with_noise(CLEAN, 0.05)
    values[OUTSIDE] = -np.arange(1, 33)
    done = ctv("denoise", save(tmp_path / "in.h5", values), "-o", tmp_path / "out.h5")
    assert done["missing_share"] == pytest.approx(OUTSIDE.mean())


@pytest.mark.parametrize("bands", [1, 32])
def test_impulses_are_not_fill(tmp_path, bands):
    source = save(tmp_path / "in.h5", with_noise(CLEAN[..., :bands], 0, 0.4))
    assert ctv("denoise", source, "-o", tmp_path / "out.h5")["undeclared_fill"] is None


def test_a_fill_value_inside_the_scene_stays_exactly_as_it_is(tmp_path):
    values = with_noise(CLEAN, 0.05)
    values[20:23, 20:24] = -9999
    assert (
        "--nodata -9999"
        in ctv("denoise", save(tmp_path / "in.h5", values), "-o", tmp_path / "out.h5")["notes"][0]
    )
    result = load(tmp_path / "out.h5")[0]
    assert np.array_equal(result == -9999, values == -9999)
    assert rms((result - CLEAN)[values != -9999]) < 0.02


@pytest.mark.parametrize("fill", [-9999, 65535, 0])
def test_fill_in_the_bands_of_one_spectrometer(tmp_path, fill):
    values = with_noise(CLEAN, 0.05)
    values[:, :3, 20:] = fill
    done = ctv("denoise", save(tmp_path / "in.h5", values), "-o", tmp_path / "out.h5")
    result, output = load(tmp_path / "out.h5")
    assert "bands 21-32" in done["notes"][0]
    np.testing.assert_array_equal(result == output.cube.nodata, values == fill)


def test_saturation_a_dead_edge_and_a_dropout_are_not_fill(tmp_path):
    values = (40000 * with_noise(CLEAN, 0.02)).clip(0, 65535).astype("u2")
    values[:, 0, 5], values[:2, 10:28], values[20:25, -25:] = 0, 0, 0
    assert ctv("denoise", save(tmp_path / "in.h5", values), "-o", tmp_path / "out.h5")["missing_share"] == 0


@pytest.mark.parametrize(("dtype", "stated", "true"), [("f4", 3, 4), ("i4", 4, 3), ("f8", 14, 5)])
def test_a_wrong_data_type_of_the_right_size_is_warned_of(tmp_path, dtype, stated, true):
    path = save(tmp_path / "a.hdr", (1000 * CLEAN).astype(dtype))
    assert ctv("info", path)["notes"] == []
    path.write_text(path.read_text().replace(f"data type = {true}", f"data type = {stated}"))
    assert f"should be {true}" in ctv("info", path)["notes"][0]


ROWS, COLUMNS = np.mgrid[:48, :40]
BORDERS = {
    "two sides": (ROWS < 3) | (COLUMNS < 5),
    "one line": COLUMNS == 39,
    "slanted": ROWS + 0.2 * COLUMNS > 44,
    "corners": abs(ROWS - 24) + abs(COLUMNS - 20) > 28,
    "most": COLUMNS < 30,
}
FILLS = {
    "zero": 0,
    "one": 1,
    "marker": -9999,
    "negative": np.linspace(-3, -2, 32),
    "tiny": np.geomspace(1e-5, 1e-3, 32),
    "either sign": np.linspace(-2, 2, 32),
    "scaled 65535": np.linspace(5e4, 7e4, 32),
}
# Noise takes the darkest ground below 0, and so below most of those fills.
GROUND = with_noise(1000 * scene(), 40)
EMPTY = [0, 1, 17, 31]


def missing(values):
    source = measured(array_source("a", values, "yxb", {}), ReadOptions())[0]
    return np.isnan(source.read(source.cube.whole))


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("empty", [0, 7, np.nan, np.inf])
def test_a_border_is_found_whatever_the_empty_bands_and_dead_elements(fill, empty):
    for name, border in BORDERS.items():
        for filled_too in (False, True):
            values = GROUND.copy()
            values[border] = FILLS[fill]
            values[..., EMPTY] = np.where(border[..., None] & filled_too, values[..., EMPTY], empty)
            values[:, 0, 2], values[:, 39, 30] = np.nan, np.inf
            np.testing.assert_array_equal(missing(values), border[..., None] | ~np.isfinite(values), name)


def test_scaled_fill_beside_empty_bands_is_no_data_in_the_output(tmp_path):
    values, border = with_noise(CLEAN, 0.05), BORDERS["two sides"]
    values[border], values[..., EMPTY] = FILLS["negative"], 0
    ctv("denoise", save(tmp_path / "in.h5", values), "-o", tmp_path / "out.h5")
    result, output = load(tmp_path / "out.h5")
    assert (result[border] == output.cube.nodata).all()
    assert not result[~border][:, EMPTY].any()
    assert rms(np.delete(result - CLEAN, EMPTY, 2)[~border]) < 0.02


def test_scaled_fill_in_the_bands_of_one_spectrometer():
    values, expected = GROUND.copy(), np.zeros(GROUND.shape, bool)
    values[-3:, :, 20:], expected[-3:, :, 20:] = FILLS["negative"][20:], True
    values[..., EMPTY], expected[..., EMPTY] = 0, False
    np.testing.assert_array_equal(missing(values), expected)


def test_a_sea_that_is_clipped_along_a_whole_side_is_not_fill():
    values = GROUND + 500
    values[:, :10] = with_noise(np.broadcast_to(np.linspace(200, -200, 32), (48, 10, 32)), 20).clip(0)
    assert not missing(values).any()
    values[OUTSIDE] = 0
    np.testing.assert_array_equal(missing(values).any(2), OUTSIDE)


def test_a_cloud_that_saturates_every_band_at_the_edge_is_not_fill():
    cloud = 900 * np.exp(-(ROWS**2 + (COLUMNS - 20) ** 2) / 120)[..., None] * np.linspace(1, 0.7, 6)
    values = (with_noise(50 * CLEAN[..., :6], 2) + cloud).clip(0, 255).astype("u1")
    assert (values[0] == 255).all(1).sum() > 12
    assert not missing(values).any()
    values[40:] = 255
    np.testing.assert_array_equal(missing(values)[20:].any(2), ROWS[20:] >= 40)


def test_a_border_of_zeros_is_found_among_sparse_counts():
    values = np.random.default_rng(0).poisson(0.4 * CLEAN).astype("u2")
    values[OUTSIDE] = 0
    np.testing.assert_array_equal(missing(values).any(2), OUTSIDE)


def test_the_darkest_pixel_of_a_resampled_scene_is_not_fill():
    values = with_noise(CLEAN, 0.05)
    values[0, 7] = 0.5 + 0.1 * CLEAN[0, 7]
    assert not missing(values.repeat(4, 0).repeat(4, 1)).any()
