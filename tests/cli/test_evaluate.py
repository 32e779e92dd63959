import csv

import pytest
from scipy.ndimage import gaussian_filter
from support import ctv, refusal, run, save, scene, with_noise


def test_scores_come_as_json_table_and_csv(tmp_path):
    clean = scene(bands=3)
    reference = save(tmp_path / "clean.tif", clean)
    result = save(
        tmp_path / "result.h5", clean + 0.1, wavelengths=(450, 550, 650), band_names=("=1+1", "a,b", "c")
    )
    scores = ctv("evaluate", result, "--reference", reference, "--per-band", tmp_path / "bands.csv")
    assert (scores["mpsnr"], scores["peak"]) == pytest.approx((20, 1))
    rows = list(csv.DictReader((tmp_path / "bands.csv").read_text().splitlines()))
    assert [(row["wavelength"], row["name"]) for row in rows] == [
        ("450", "'=1+1"),
        ("550", "a,b"),
        ("650", "c"),
    ]
    assert float(rows[0]["rmse"]) == pytest.approx(0.1)
    text = run("evaluate", result, "--reference", reference, "--peak", "10").stdout
    assert "40.00 dB" in text
    assert "10, from --peak" in text


def test_identical_cubes_give_strict_json(tmp_path):
    path = save(tmp_path / "a.h5", scene())
    scores = ctv("evaluate", path, "--reference", path)
    assert (scores["mpsnr"], scores["identical"], scores["mssim"]) == (None, True, pytest.approx(1))


def test_shapes_that_differ_are_both_named(tmp_path):
    first, second = save(tmp_path / "a.h5", scene(bands=5)), save(tmp_path / "b.h5", scene(bands=6))
    message = refusal("evaluate", first, "--reference", second)
    assert "48 x 40 x 5" in message
    assert "48 x 40 x 6" in message


def test_without_a_reference_noise_and_removed_structure_are_estimated(tmp_path):
    clean = scene(64, 64)
    noisy = save(tmp_path / "noisy.h5", with_noise(clean, 0.05))
    alone = ctv("evaluate", noisy)
    assert alone["noise_by_band"] == pytest.approx([0.05] * 32, rel=0.1)
    honest = ctv("evaluate", save(tmp_path / "honest.h5", clean), "--noisy", noisy)
    assert honest["removed"] == pytest.approx(0.05, rel=0.02)
    assert honest["structure"] < 0.02
    assert honest["snr_db"] is None
    assert honest["noise_before"] == pytest.approx(0.05, rel=0.1)
    blurred = save(tmp_path / "blurred.h5", gaussian_filter(clean, (4, 4, 0)))
    assert ctv("evaluate", blurred, "--noisy", noisy)["structure"] > 0.3
