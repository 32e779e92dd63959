import csv

import pytest
from support import ctv, refusal, run, save, scene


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
