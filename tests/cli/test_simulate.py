import csv

import numpy as np
import pytest
from PIL import Image
from support import SAMPLE, ctv, load, refusal

import ctvcli
from ctvcli.formats import source as source_module


def test_a_cube_is_saved_with_its_true_parts(tmp_path):
    ctv("simulate", "cube", "-o", tmp_path / "m.mat", "--seed", "2")
    observed, low_rank, sparse = (load(tmp_path / f"m{part}.mat")[0] for part in ("", "_low_rank", "_sparse"))
    assert np.array_equal(observed, low_rank + sparse)
    assert np.array_equal(observed, ctvcli.simulate_cube(seed=2).observed)
    assert "--rank" in refusal("simulate", "cube", "-o", tmp_path / "n.mat", "--rank", "500", status=2)


def test_streamed_noise_equals_the_apis(tmp_path, monkeypatch):
    monkeypatch.setattr(source_module, "STRIP_VALUES", 100_000)
    ctv(
        "simulate",
        "noise",
        SAMPLE,
        "-o",
        tmp_path / "n.tif",
        "--gaussian",
        "0.05",
        "--stripes",
        "0.1",
        "--seed",
        "7",
    )
    values, source = load(tmp_path / "n.tif")
    assert np.array_equal(values, ctvcli.simulate_noise(load(SAMPLE)[0], gaussian=0.05, stripes=0.1, seed=7))
    assert len(source.cube.wavelengths) == 200


def test_the_papers_scaling_gives_the_expected_psnr(tmp_path):
    ctv(
        "simulate",
        "noise",
        SAMPLE,
        "-o",
        tmp_path / "n.h5",
        "--gaussian",
        "0.1",
        "--unit",
        "--reference",
        tmp_path / "c.h5",
    )
    scores = ctv("evaluate", tmp_path / "n.h5", "--reference", tmp_path / "c.h5")
    assert (scores["mpsnr"], scores["peak"]) == pytest.approx((20, 1), abs=0.05)


def test_the_phase_experiment_writes_a_table_and_a_picture(tmp_path):
    done = ctv("simulate", "phase", "-o", tmp_path / "p.csv", "--steps", "2", "--trials", "1")
    rows = list(csv.DictReader((tmp_path / "p.csv").read_text().splitlines()))
    assert len(rows) == 8
    assert (
        np.mean([float(row["recovered"]) for row in rows if row["method"] == "ctv"])
        == done["recovered"]["ctv"]
    )
    assert Image.open(tmp_path / "p.png").format == "PNG"
