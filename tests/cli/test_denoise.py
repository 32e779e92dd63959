import csv

import numpy as np
import pytest
from support import SAMPLE, SUFFIXES, ctv, listing, load, refusal, rms, run, save, scene, with_noise

import ctvcli


@pytest.fixture
def noisy(tmp_path):
    return save(tmp_path / "noisy.hdr", with_noise(scene(), 0.05, 0.1))


def test_the_sample_is_denoised_with_its_wavelengths(tmp_path):
    result = run("denoise", SAMPLE, "-o", tmp_path / "clean.h5")
    assert result.exit_code == 0
    assert "68 x 68 x 200" in result.stdout
    info = ctv("info", tmp_path / "clean.h5")
    assert info["wavelengths"] == ctv("info", SAMPLE)["wavelengths"]
    assert (info["dtype"], info["history"][0]["version"]) == ("float32", ctvcli.__version__)
    assert listing(tmp_path) == ["clean.h5"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_command_equals_the_api_and_the_residual_completes_it(tmp_path, noisy, suffix):
    output, residual = tmp_path / f"clean{suffix}", tmp_path / f"removed{suffix}"
    ctv("denoise", noisy, "-o", output, "--residual", residual)
    assert np.array_equal(load(output)[0], ctvcli.denoise(load(noisy)[0]))
    assert load(output)[0] + load(residual)[0] == pytest.approx(load(noisy)[0], abs=1e-6)


def test_no_data_and_bad_bands_pass_through_in_stored_units(tmp_path):
    clean = 5000 * scene()
    stored = (clean + with_noise(0 * clean, 200)).astype(np.int16)
    stored[:9, :9] = -9999
    good = tuple(band != 3 for band in range(32))
    source = save(tmp_path / "in.tif", stored, nodata=-9999, good_bands=good, scales=(1e-4,) * 32)
    assert ctv("denoise", source, "-o", tmp_path / "out.hdr")["bad_bands"] == [4]
    values, result = load(tmp_path / "out.hdr")
    assert (result.cube.nodata, result.cube.good_bands, result.cube.scales) == (-9999, good, (1e-4,) * 32)
    assert np.array_equal(values == -9999, stored == -9999)
    assert np.array_equal(values[..., 3], stored[..., 3])
    assert rms((values - clean)[9:]) < 130


def test_the_trace_has_a_row_an_iteration(tmp_path, noisy):
    done = ctv(
        "denoise", noisy, "-o", tmp_path / "a.h5", "--method", "ctv", "--trace", tmp_path / "trace.csv"
    )
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert [int(row["iteration"]) for row in rows] == list(range(1, done["iterations"] + 1))
    assert float(rows[-1]["rel_error_m"]) < 0.1 * float(rows[0]["rel_error_m"])


def test_solver_options_reach_the_solver(tmp_path, noisy):
    def done(*options):
        return ctv("denoise", noisy, "-o", tmp_path / "a.h5", "--overwrite", "--method", "ctv", *options)

    assert done("--tol", "1e-7")["iterations"] > done()["iterations"]
    assert not done("--max-iter", "3")["converged"]
    done("--lambda", "10", "--normalize", "none")
    assert rms(load(tmp_path / "a.h5")[0] - load(noisy)[0]) < 0.01


def test_an_existing_output_needs_overwrite(tmp_path, noisy):
    (tmp_path / "out.img").write_text("precious")
    assert "--overwrite" in refusal("denoise", noisy, "-o", tmp_path / "out.hdr")
    assert (tmp_path / "out.img").read_text() == "precious"
    ctv("denoise", noisy, "-o", tmp_path / "out.hdr", "--overwrite")
    assert load(tmp_path / "out.hdr")[0].shape == (48, 40, 32)


@pytest.mark.parametrize(
    ("arguments", "words", "status"),
    [
        ("absent.hdr -o a.h5", "does not exist", 1),
        ("noisy.hdr -o noisy.img/a.h5", "cannot be made", 1),
        ("noisy.hdr -o noisy.hdr --overwrite", "part of the input", 1),
        ("noisy.img -o a.h5 --residual noisy.hdr --overwrite", "part of the input", 1),
        ("noisy.hdr -o a.h5 --residual a.h5", "Two outputs", 2),
        ("noisy.hdr -o a.xyz", "extension", 2),
        ("noisy.hdr -o a.tif --interleave bil", "bsq or bip", 2),
        ("noisy.hdr -o a.h5 --bands 0-4", "from 1", 2),
        ("noisy.hdr -o a.h5 --bands 1-99", "has 32", 1),
        ("noisy.hdr -o a.h5 --window 0,0,99,9", "40 columns", 1),
        ("noisy.hdr -o a.h5 --lambda -1", "above 0", 2),
        ("noisy.hdr -o a.h5 --dtype complex64", "Choose from", 2),
    ],
)
@pytest.mark.usefixtures("noisy")
def test_mistakes_are_explained_and_leave_nothing(tmp_path, monkeypatch, arguments, words, status):
    monkeypatch.chdir(tmp_path)
    assert words in refusal("denoise", *arguments.split(), status=status)
    assert listing(tmp_path) == ["noisy.hdr", "noisy.img"]


def test_a_folder_without_rasters_is_refused(tmp_path):
    assert "holds no rasters" in refusal("denoise", tmp_path, "-o", tmp_path / "a.h5")
    assert listing(tmp_path) == []


def test_a_folder_with_one_cube_opens_as_that_cube(tmp_path, noisy):
    assert np.array_equal(load(tmp_path)[0], load(noisy)[0])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    source = save(tmp_path / f"in{suffix}", scene())
    data = source.with_suffix(".img") if suffix == ".hdr" else source
    data.write_bytes(data.read_bytes()[:100_000])
    assert "cut short" in refusal("denoise", source, "-o", tmp_path / "out.h5")
    assert not (tmp_path / "out.h5").exists()


def test_the_summary_says_what_was_found(tmp_path):
    values = with_noise(scene(64, 64), 0.02, 0.02)
    values[..., 5] += with_noise(0 * values[..., 5], 0.1, seed=3)
    values[:, 9, 2] = 0.5
    values[20, :, 8] += 0.2
    source = save(tmp_path / "in.h5", 1000 * values)
    found = ctv("denoise", source, "-o", tmp_path / "out.h5")
    assert found["noise"] == pytest.approx(20, rel=0.1)
    assert found["snr_db"] == pytest.approx(20 * np.log10(np.median(values.mean((0, 1))) / 0.02), abs=1)
    assert found["repaired_share"] == pytest.approx(0.02, abs=0.004)
    assert (found["worst_bands"][0], found["dead_columns"], found["striped_rows"]) == (6, 1, 1)
    assert "Noisiest bands  6," in run("denoise", source, "-o", tmp_path / "out.tif").stdout
    assert ctv("denoise", source, "-o", tmp_path / "out.mat", "--method", "ctv").keys() == found.keys()


def test_rounding_reflectance_to_integers_is_warned_of(tmp_path, noisy):
    assert (
        "Leave out --dtype" in ctv("denoise", noisy, "-o", tmp_path / "a.tif", "--dtype", "int16")["notes"][0]
    )
