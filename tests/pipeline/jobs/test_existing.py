import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import SUFFIXES, by_gdal, ctv, run, save, scene, with_noise

from ctvcli.formats.source import ReadOptions
from ctvcli.pipeline.fingerprint import fingerprint

MAY, JUNE = (with_noise(scene(20, 20, 8), 0.05, seed=seed) for seed in (1, 2))


@pytest.fixture(autouse=True)
def months(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for month, values in (("may", MAY), ("june", JUNE)):
        Path(month).mkdir()
        save(Path(month, "scene.hdr"), values)


def skipped(*arguments):
    record = ctv(*arguments, "--skip-existing")
    assert record["status"] == "skipped"
    assert bool(record["notes"]) == (record["same_input"] is False)
    return record["same_input"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_of_the_same_name_and_size_is_told_from_a_copy(suffix):
    output = ("-o", "out/{stem}" + suffix)
    ctv("denoise", "may/scene.hdr", *output)
    shutil.copytree("may", "moved", copy_function=shutil.copyfile)
    Path("moved/scene.img.aux.xml").write_text("<PAMDataset/>")
    with Path("moved/scene.hdr").open("a") as header:
        header.write("default bands = {1, 2, 3}\n")
    assert skipped("denoise", "moved/scene.img", *output) is True
    assert skipped("denoise", "june/scene.hdr", *output) is False
    assert (
        "another input named scene.hdr" in run("denoise", "june/scene.hdr", *output, "--skip-existing").stderr
    )


def test_a_further_output_of_another_input_is_noticed():
    ctv("denoise", "june/scene.hdr", "-o", "june.h5")
    ctv("denoise", "may/scene.hdr", "-o", "may.h5", "--residual", "noise.h5")
    assert skipped("denoise", "june/scene.hdr", "-o", "june.h5", "--residual", "noise.h5") is False


@pytest.mark.parametrize("kind", ["folder", "stack", "zip"])
def test_every_band_file_counts(kind):
    def given(name, last):
        Path(name).mkdir()
        files = [
            by_gdal(Path(name, f"s_B{n + 1}.tif"), (last if n == 3 else MAY)[..., [n]]) for n in range(4)
        ]
        if kind == "zip":
            return [shutil.make_archive(name, "zip", name)]
        return [name] if kind == "folder" else [*files, "--stack"]

    first = given("a", MAY)
    ctv("denoise", *first, "-o", "out.h5")
    assert skipped("denoise", *first, "-o", "out.h5") is True
    assert skipped("denoise", *given("b", JUNE), "-o", "out.h5") is False
    if kind == "folder":
        assert skipped("denoise", Path("a").rename("renamed"), "-o", "out.h5") is True


def test_an_older_history_tells_only_by_name_and_size():
    size = sum(path.stat().st_size for path in Path("may").iterdir())
    for step, verdict in (
        ({"input": "scene.img", "input_bytes": size}, None),
        ({"input": "scene.hdr", "input_bytes": 2 * size}, False),
        ({"input": "other.hdr", "input_bytes": size}, False),
        ({"input": 7}, None),
        ({}, None),
    ):
        save(Path("out.h5"), MAY, history=json.dumps([{"command": "denoise", **step}]))
        assert skipped("denoise", "june/scene.hdr", "-o", "out.h5") is verdict


def test_what_cannot_be_read_is_skipped_quietly():
    ctv("denoise", "may/scene.hdr", "-o", "out.h5")
    assert skipped("denoise", "gone.hdr", "-o", "out.h5") is None
    Path("out.h5").write_text("damaged")
    assert skipped("denoise", "may/scene.hdr", "-o", "out.h5") is None


def test_a_sensor_file_knows_its_scenes():
    first, second, output = "may/scene.hdr", save(Path("b.h5"), MAY[::-1]), ("-o", "sensor.h5")
    ctv("survey", first, second, *output)
    assert skipped("survey", second, first, *output) is True
    assert skipped("survey", "june/scene.hdr", second, *output) is False
    assert skipped("survey", first, *output) is False
    with h5py.File("sensor.h5", "r+") as file:
        file.attrs["history"] = json.dumps([{"inputs": ["scene.hdr", "b.h5"]}])
    assert skipped("survey", "june/scene.hdr", second, *output) is None
    assert skipped("survey", first, second.rename("c.h5"), *output) is False


def test_large_files_that_are_mostly_fill_differ():
    for name, value in (("a.hdr", 1), ("b.hdr", 2)):
        values = np.zeros((256, 256, 64), "u1")
        values[100:140] = value
        save(Path(name), values)
    assert fingerprint(Path("a.hdr"), ReadOptions()) != fingerprint(Path("b.hdr"), ReadOptions())


def test_the_fingerprint_stays_what_histories_hold():
    Path("a.bin").write_bytes(bytes(n % 251 for n in range(1_500_000)))
    assert fingerprint(Path("a.bin"), ReadOptions()) == "b7080e53955360986a21f6b455354fec"
