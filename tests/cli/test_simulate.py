import csv
import re

import numpy as np
import pytest
from PIL import Image
from support import SAMPLE, ctv, load, refusal, run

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


@pytest.mark.parametrize("strip_rows", [1, 4])
def test_structured_noise_does_not_depend_on_the_strips(tmp_path, monkeypatch, strip_rows):
    clean = load(SAMPLE)[0][:29, :31, :8]
    monkeypatch.setattr(source_module, "STRIP_VALUES", strip_rows * 31 * 8)
    noise = {"gaussian": 0.05, "noisy_columns": 0.1, "mosaic": 0.3, "shadows": 0.2, "noise_ratio": 3}
    noise |= {"band_correlation": 0.7, "pixel_correlation": 0.6, "repeat": 3, "seed": 7}
    options = [f"--{name.replace('_', '-')}={value}" for name, value in noise.items()]
    options += ["--window=0,0,31,29", "--bands=1-8", "--repeat-bands=2,7-", "--reference", tmp_path / "c.h5"]
    done = ctv("simulate", "noise", SAMPLE, "-o", tmp_path / "n.h5", *options)
    assert noise.items() <= done.items()
    noisy, truth = (load(tmp_path / name)[0] for name in ("n.h5", "c.h5"))
    assert np.array_equal(noisy, ctvcli.simulate_noise(clean, repeat_bands=[2, 7, 8], **noise))
    assert np.array_equal(truth, ctvcli.simulate_noise(clean, repeat=3, repeat_bands=[2, 7, 8]))


def test_counts_fit_integers_and_the_reference_holds_their_means(tmp_path):
    command = ["simulate", "noise", SAMPLE, "--bands=20-29", "--poisson=5", "--counts"]
    ctv(*command, "-o", tmp_path / "n.h5", "--reference", tmp_path / "c.h5")
    assert not ctv(*command, "-o", tmp_path / "n.tif", "--dtype=uint8")["notes"]
    clean = load(SAMPLE)[0][..., 19:29].astype(float)
    assert np.array_equal(load(tmp_path / "n.tif")[0], load(tmp_path / "n.h5")[0])
    expected = 5 * (clean - clean.min((0, 1))) / np.ptp(clean, (0, 1))
    assert np.allclose(load(tmp_path / "c.h5")[0], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--shadows 0.2 --poisson 5", "--gaussian 0.05"),
        ("--band-correlation 0.5", "--gaussian 0.05"),
        ("--gaussian 0.1 --mosaic 1", "under 1"),
        ("--gaussian 0.1 --noisy-columns nan", "under 1"),
        ("--gaussian 0.1 --pixel-correlation 1", "0.95"),
        ("--gaussian 0.1 --noise-ratio 3", "needs noisy pixels"),
        ("--gaussian 0.1 --mosaic 0.5 --noise-ratio 1", "over 1"),
        ("--gaussian 0.1 --counts", "--poisson 5"),
        ("--poisson 5 --counts --unit", "Give one"),
        ("--repeat 0", "from 1 to"),
        ("--gaussian 0.1 --repeat-bands 2", "--repeat 2"),
        ("--repeat 2 --repeat-bands 201", "has 200"),
    ],
)
def test_noise_that_cannot_be_made_is_refused(tmp_path, options, advice):
    message = refusal("simulate", "noise", SAMPLE, "-o", tmp_path / "n.h5", *options.split(), status=2)
    assert advice in " ".join(message.split())
    assert not list(tmp_path.iterdir())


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


@pytest.mark.parametrize(
    "command",
    [
        ("cube", "-o", "out.h5"),
        ("noise", SAMPLE, "--gaussian", "0.1", "-o", "out.h5"),
        ("phase", "--steps", "1", "--trials", "1", "--best-lambda", "-o", "out.csv"),
    ],
)
def test_the_seed_is_printed(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    assert re.search(r"Seed +417\b", run("simulate", *command, "--seed", "417").stdout)
