import numpy as np
import pytest
from support import ctv, least_ram, load, rms, run, save, textured

from ctvcli import simulate_noise


def test_the_summary_names_the_bands_and_the_size(tmp_path):
    cube = simulate_noise(textured(), gaussian=0.02)
    assert ctv("denoise", save(tmp_path / "a.hdr", cube), "-o", tmp_path / "a.h5")["artefacts"] == []
    sigma = 0.02 * np.ptp(textured(), axis=(0, 1))[4:12]
    cube[..., 4:12] += 2 * sigma * np.random.default_rng(0).standard_normal((96, 8))
    source = save(tmp_path / "b.hdr", cube)
    (found,) = ctv("denoise", source, "-o", tmp_path / "b.h5")["artefacts"]
    assert (found["kind"], found["angle"], found["bands"]) == ("stripes", 90, list(range(5, 13)))
    assert found["size"] == pytest.approx(2, rel=0.15)
    text = run("denoise", source, "-o", tmp_path / "c.h5", "--report", tmp_path / "c.html").stdout
    assert "stripes along columns in bands 5-12, " in text
    assert "<h2>Stripes</h2>" in (tmp_path / "c.html").read_text()


def test_tiles_share_the_scenes_patterns(tmp_path):
    clean = textured(260, 200, 16)
    source = tmp_path / "a.tif"
    faults = ["--gaussian", 0.02, "--gains", 0.06, "--interference", 0.03, "--dropouts", 0.005]
    ctv("simulate", "noise", save(tmp_path / "clean.hdr", clean), "-o", source, "--compress", *faults)
    whole = ctv("denoise", source, "-o", tmp_path / "whole.h5")
    tiled = ctv("denoise", source, "-o", tmp_path / "tiled.h5", "--ram", least_ram("denoise", source))
    assert tiled["tiles"] > 1
    for record in (whole, tiled):
        assert [each["kind"] for each in record["artefacts"]] == ["dropouts", "interference", "stripes"]
    errors = [rms(load(tmp_path / name)[0] - clean) for name in ("whole.h5", "tiled.h5")]
    assert errors[1] < 1.1 * errors[0] < 0.012
