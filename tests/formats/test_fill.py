import numpy as np
import pytest
from support import ctv, load, rms, save, scene, with_noise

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
