import json

import h5py
import numpy as np
import pytest
from flights import flown, on_map
from numpy.testing import assert_allclose, assert_array_equal
from support import ctv, least_ram, listing, load, refusal, rms, save, textured, with_noise

PLACE = {"crs": "EPSG:32610", "transform": (5, 0, 5e5, 0, -5, 4e6)}


def flight(folder, rows=80, columns=48, degrees=25):
    """The files of a striped flight line, and on the map its truth and what was recorded."""
    clean, table = textured(rows, columns, 12), flown((rows, columns), degrees)
    stripes = 0.03 * np.random.default_rng(2).standard_normal((columns, 12), np.float32)
    mapped = on_map(with_noise(clean, 0.01) + stripes, table)
    files = save(folder / "line_img.hdr", mapped, **PLACE), save(folder / "line_glt.hdr", table, **PLACE)
    return *files, on_map(clean, table), mapped


def test_winding_stripes_are_removed_and_the_grid_is_kept(tmp_path):
    source, table, truth, mapped = flight(tmp_path)
    plain = ctv("denoise", source, "-o", tmp_path / "plain.h5")
    done = ctv("denoise", source, "-o", tmp_path / "out.h5", "--lookup", table)
    result, about = load(tmp_path / "out.h5")
    assert_array_equal(np.isnan(result), np.isnan(mapped))
    assert rms(result - truth) < 0.7 * rms(load(tmp_path / "plain.h5")[0] - truth)
    assert about.cube.transform == PLACE["transform"]
    assert json.loads(about.cube.history)[-1]["lookup"] == "line_glt.hdr"
    assert (done["rows"], done["columns"]) == mapped.shape[:2]
    assert done["missing_share"] == pytest.approx(np.isnan(mapped).mean(), abs=1e-4)
    assert any("--lookup" in note for note in plain["notes"])
    assert not any("--lookup" in note for note in done["notes"])
    assert any("80 lines and 48 samples" in note for note in done["notes"])


def test_further_outputs_are_on_the_map_and_excluded_cells_are_as_recorded(tmp_path):
    source, table, _, mapped = flight(tmp_path)
    mask = np.zeros((*mapped.shape[:2], 1), np.uint8)
    mask[45:55, 45:55] = 1
    paths = {role: tmp_path / f"{role}.h5" for role in ("output", "flags", "uncertainty", "residual")}
    options = [word for role, path in paths.items() for word in (f"--{role}", path)]
    options += ["--exclude", save(tmp_path / "mask.tif", mask), "--report", tmp_path / "report.html"]
    done = ctv("denoise", source, "--lookup", table, *options)
    result, flags, errors, residual = (load(path)[0] for path in paths.values())
    untouched = np.isnan(mapped) | (mask > 0)
    assert_array_equal(result[untouched], mapped[untouched])
    assert (flags[untouched] == 32).all()
    assert np.isnan(errors[untouched]).all()
    assert (errors[~untouched] > 0).mean() > 0.99
    assert_allclose(residual, mapped - result, atol=1e-6)
    assert done["excluded_share"] == pytest.approx(mask.mean(), abs=1e-4)


def test_a_window_and_some_bands_use_the_whole_file_s_table(tmp_path):
    source, table, truth, mapped = flight(tmp_path)
    options = "--lookup", table, "--window", "10,20,80,60", "--bands", "1-8"
    ctv("denoise", source, "-o", tmp_path / "out.h5", *options)
    result, part = load(tmp_path / "out.h5")[0], np.s_[20:80, 10:90, :8]
    assert_array_equal(np.isnan(result), np.isnan(mapped[part]))
    assert rms(result - truth[part]) < 0.5 * rms((mapped - truth)[part])


def test_tiles_come_out_on_the_map_when_the_flight_is_across_its_rows(tmp_path):
    source, table, truth, mapped = flight(tmp_path, 330, 200, degrees=90)
    ram = least_ram("denoise", source, "--lookup", table)
    done = ctv("denoise", source, "-o", tmp_path / "out.h5", "--lookup", table, "--ram", ram)
    result = load(tmp_path / "out.h5")[0]
    assert done["tiles"] > 1
    assert_array_equal(np.isnan(result), np.isnan(mapped))
    assert rms(result - truth) < 0.3 * rms(mapped - truth)


def test_a_wrong_table_is_refused_and_a_table_is_never_written_to(tmp_path):
    source, table, *_ = flight(tmp_path)
    other = save(tmp_path / "other.hdr", flown((20, 20)))
    before = listing(tmp_path)
    assert "other.hdr" in refusal("denoise", source, "-o", tmp_path / "out.h5", "--lookup", other)
    assert "line_glt" in refusal("denoise", source, "-o", table, "--lookup", table, "--overwrite")
    assert listing(tmp_path) == before


def test_aviris_3_keeps_its_table_as_two_arrays(tmp_path):
    scene = save(tmp_path / "scene.hdr", with_noise(textured(20, 18, 8), 0.02))
    with h5py.File(tmp_path / "radiance.nc", "w") as file:
        file["radiance/radiance"] = np.ones((8, 18, 20), "f4")
        file["geolocation_lookup_table/sample"], file["geolocation_lookup_table/line"] = (
            np.indices((20, 18)) + 1
        )
    done = ctv("denoise", scene, "--lookup", tmp_path / "radiance.nc", "-o", tmp_path / "out.h5")
    assert "18 lines and 20 samples" in " ".join(done["notes"])
