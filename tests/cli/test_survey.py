import json
import shutil

import h5py
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from support import ROOT, ctv, load, refusal, rms, run, save, start, textured, with_noise

WAVELENGTHS = tuple(np.linspace(400, 900, 16).tolist())


def detector(seed):
    rng = np.random.default_rng(seed)
    return 0.03 * rng.standard_normal((48, 1)), 1 + 0.05 * rng.standard_normal((48, 16))


def recorded(clean, seed, pattern=0):
    offset, gain = detector(pattern)
    return with_noise(clean * gain + offset, 0.01, seed=seed)


@pytest.fixture(scope="module")
def sensor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    for seed in range(8):
        cube = recorded(textured(90, 48, 16, seed), seed)
        save(folder / f"line{seed}{('.hdr', '.h5')[seed % 2]}", cube, wavelengths=WAVELENGTHS)
    done = ctv("survey", *sorted(folder.glob("line*.h*")), "-o", folder / "sensor.h5")
    assert (done["rows"], done["columns"], done["bands"], done["failed"]) == (720, 48, 16, [])
    return folder / "sensor.h5"


def cleaned(folder, cube, *options):
    done = ctv("denoise", save(folder / "a.h5", cube), "-o", folder / "b.h5", "--overwrite", *options)
    return load(folder / "b.h5")[0], done


def test_the_file_holds_the_detectors_pattern(sensor):
    offset, gain = detector(0)
    with h5py.File(sensor) as file:
        assert file.attrs["ctv_sensor_version"] == 1
        found, true = 0.5 * file["gain"][()] + file["offset"][()], 0.5 * gain + offset
    assert rms(np.diff(found - true, axis=0)) < 0.1 * rms(np.diff(true, axis=0))
    said = ctv("info", sensor)
    assert (said["format"], said["scenes"], said["columns"]) == ("Sensor file", 8, 48)


def test_a_short_scene_with_a_runway_is_cleaned_better(sensor, tmp_path):
    clean = textured(24, 48, 16, 20)
    clean += gaussian_filter1d(1.0 * (abs(np.arange(48) - 20) < 4), 0.7)[:, None] * (0.9 - clean)
    alone, helped = (cleaned(tmp_path, recorded(clean, 20), *more)[0] for more in ((), ("--sensor", sensor)))
    assert rms(helped - clean) < 0.7 * rms(alone - clean)
    assert ctv("info", tmp_path / "b.h5")["history"][-1]["sensor"] == "sensor.h5"


def test_a_pattern_that_has_changed_is_followed(sensor, tmp_path):
    clean = textured(90, 48, 16, 21)
    cube = recorded(clean, 21)
    cube[:, 30, 4:10] += 0.1
    assert rms((cleaned(tmp_path, cube, "--sensor", sensor)[0] - clean)[:, 30]) < 0.02


def test_a_window_and_some_bands_get_their_part(sensor, tmp_path):
    clean = textured(90, 48, 16, 22)
    part = "--window", "10,0,30,90", "--bands", "3-16"
    result, done = cleaned(tmp_path, recorded(clean, 22), "--sensor", sensor, *part)
    assert "known stripes" in done["artefacts"][0]["description"]
    assert rms(result - clean[:, 10:40, 2:]) < 0.015


def test_another_detectors_file_is_set_aside(sensor, tmp_path):
    cube = recorded(textured(90, 48, 16, 23), 23, pattern=1)
    result, done = cleaned(tmp_path, cube, "--sensor", sensor)
    assert any("sensor.h5 is set aside" in note for note in done["notes"])
    np.testing.assert_array_equal(result, cleaned(tmp_path, cube)[0])


def test_what_does_not_fit_is_refused_by_name(sensor, tmp_path):
    narrow, output = save(tmp_path / "narrow.h5", textured(30, 40, 16)), tmp_path / "out.h5"
    shifted = save(tmp_path / "s.h5", textured(30, 48, 16), wavelengths=tuple(w + 50 for w in WAVELENGTHS))
    line = sensor.with_name("line1.h5")
    assert "sensor.h5 has 48 columns and 16 bands" in refusal(
        "denoise", narrow, "-o", output, "--sensor", sensor
    )
    assert "nm in" in refusal("denoise", shifted, "-o", output, "--sensor", sensor)
    assert "narrow.h5 has 40 columns" in refusal("survey", line, narrow, "-o", output)
    assert "no sensor file" in refusal("denoise", line, "-o", output, "--sensor", narrow)
    assert "default method" in refusal(
        "denoise", line, "-o", output, "--sensor", sensor, "--method", "mnf", status=2
    )
    before = sensor.read_bytes()
    refusal("denoise", line, "-o", sensor, "--sensor", sensor, "--overwrite")
    assert sensor.read_bytes() == before
    assert not output.exists()


def test_a_newer_or_damaged_file_is_refused(sensor, tmp_path):
    copy = shutil.copy(sensor, tmp_path)
    with h5py.File(copy, "a") as file:
        file["gain"][0, 0] = np.nan
    assert "damaged" in refusal("info", copy)
    for gain in (0, 1e-6, 1e6):
        with h5py.File(copy, "a") as file:
            file["gain"][0, 0], file["gain"][5, 2] = 1, gain
        assert f"column 5 (from 0) of band 3 a gain of {gain:g}" in refusal("info", copy)
    with h5py.File(copy, "a") as file:
        file.attrs["ctv_sensor_version"] = 2
    assert "newer ctv" in refusal("info", copy)


def test_a_bad_input_stops_no_survey(sensor, tmp_path):
    inputs = sensor.with_name("line1.h5"), tmp_path / "absent.h5"
    result = run("survey", *inputs, "-o", tmp_path / "s.h5", "--json")
    assert result.exit_code == 1
    assert [json.loads(line)["status"] for line in result.stdout.splitlines()] == ["failed", "ok"]
    assert ctv("survey", *inputs, "-o", tmp_path / "s.h5", "--skip-existing")["status"] == "skipped"


def test_the_first_released_sensor_file_still_works(tmp_path):
    clean = textured(90, 48, 16, 24)
    released = ROOT / "tests" / "fixtures" / "release3" / "sensor.h5"
    result, done = cleaned(tmp_path, recorded(clean, 24), "--sensor", released)
    assert "known stripes" in done["artefacts"][0]["description"]
    assert rms(result - clean) < 0.015


def test_a_scene_whose_values_are_damaged_is_left_out(tmp_path):
    cube = with_noise(textured(40, 24, 6), 0.02)
    good, bad = save(tmp_path / "a.hdr", cube), tmp_path / "b.tif"
    ctv("convert", good, "-o", bad, "--compress")
    bad.write_bytes(bad.read_bytes()[:-300] + bytes(300))
    done = run("survey", bad, good, "-o", tmp_path / "sensor.h5", "--json")
    assert done.exit_code == 1
    assert json.loads(done.stdout.splitlines()[-1])["failed"] == [str(bad)]
    assert ctv("info", tmp_path / "sensor.h5")["rows"] == 40


def test_a_full_disk_is_one_sentence(tmp_path):
    resource = pytest.importorskip("resource")
    scene = save(tmp_path / "a.hdr", with_noise(textured(40, 24, 6), 0.02))
    shutil.make_archive(tmp_path / "b", "zip", tmp_path, "a.img")
    for arguments, words in (
        (("survey", scene, "-o", tmp_path / "sensor.h5"), "sensor.h5"),
        (("info", tmp_path / "b.zip"), "Set TMPDIR"),
    ):
        process = start(
            *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
        )
        (said,) = process.communicate()[1].splitlines()
        assert (process.returncode, words in said) == (1, True)
