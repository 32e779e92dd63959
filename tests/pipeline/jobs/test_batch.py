import json
from pathlib import Path

import numpy as np
import pytest
from support import listing, refusal, run, save, scene, with_noise


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.hdr", "c.tif"):
        save(tmp_path / name, with_noise(scene(20, 20, 8), 0.05))
    (tmp_path / "b.h5").write_bytes(b"not a cube")


def statuses(result):
    return [json.loads(line)["status"] for line in result.stdout.splitlines()]


def test_a_bad_file_stops_no_other_and_a_rerun_skips_what_is_done(tmp_path):
    command = ("denoise", "a.hdr", "b.h5", "c.tif", "-o", "clean", "--json")
    first = run(*command)
    assert (first.exit_code, statuses(first)) == (1, ["ok", "failed", "ok"])
    assert "2 denoised, 0 skipped, 1 failed. None to check. Failed: b.h5" in first.stderr
    assert listing(tmp_path / "clean") == ["a.hdr", "a.img", "c.tif"]
    save(tmp_path / "b.h5", scene(20, 20, 8))
    second = run(*command, "--skip-existing")
    assert (second.exit_code, statuses(second)) == (0, ["skipped", "ok", "skipped"])


@pytest.mark.parametrize(
    ("pattern", "name"),
    [("x/{parent}_{stem}.h5", "x/{}_s.h5"), ("x/{parent}.h5", "x/{}.h5"), ("x/{parent}", "x/{}/s.tif")],
)
def test_the_folder_tells_inputs_of_one_name_apart(tmp_path, monkeypatch, pattern, name):
    folders = ("may.1", "{stem}")
    for folder in folders:
        (tmp_path / folder).mkdir()
        save(tmp_path / folder / "s.tif", with_noise(scene(20, 20, 8), 0.05))
        save(tmp_path / f"{folder}_mask.tif", np.zeros((20, 20, 1), "u1"))
    monkeypatch.chdir(folders[0])
    command = ("denoise", "s.tif", "../{stem}/s.tif", "--exclude", "../{parent}_mask.tif", "-o")
    assert "{parent}" in refusal(*command, "x", status=2)
    assert run(*command, pattern, "--flags", "flags/{parent}.tif").exit_code == 0
    assert all(Path(name.format(folder)).is_file() for folder in folders)
    assert listing(Path("flags")) == ["may.1.tif", "{stem}.tif"]


def test_patterns_name_every_output(tmp_path):
    assert (
        run(
            "denoise", "a.hdr", "c.tif", "-o", "x/{stem}_clean.h5", "--residual", "x/{stem}_noise.tif"
        ).exit_code
        == 0
    )
    assert listing(tmp_path / "x") == ["a_clean.h5", "a_noise.tif", "c_clean.h5", "c_noise.tif"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("a.hdr c.tif -o one.h5", "folder or a pattern"),
        ("a.hdr a.img -o out/", "would both be written"),
        ("a.hdr c.tif -o out/ --residual noise.h5", "would both be written"),
        ("a.img c.tif -o {stem}.hdr --overwrite", "would replace"),
    ],
)
def test_collisions_are_refused_before_any_work(tmp_path, arguments, words):
    assert words in refusal("denoise", *arguments.split(), status=2)
    assert listing(tmp_path) == ["a.hdr", "a.img", "b.h5", "c.tif"]
