import json

import numpy as np
import pytest
from support import SUFFIXES, ctv, least_ram, load, refusal, rms, save, textured, with_noise

PLACE = {"crs": "EPSG:32610", "transform": (30, 0, 5e5, 0, -30, 4e6)}
NOISY = with_noise(textured(48, 40, 16), 0.02, 0.002)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_flags_and_uncertainty_are_placed_and_explained_in_every_format(tmp_path, suffix):
    source = save(tmp_path / "in.h5", NOISY, nodata=-9999, scales=(0.5,) * 16, offsets=(3,) * 16, **PLACE)
    paths = tmp_path / f"flags{suffix}", tmp_path / f"error{suffix}"
    ctv(
        "denoise",
        source,
        "-o",
        tmp_path / "out.h5",
        "--flags",
        paths[0],
        "--uncertainty",
        paths[1],
        "--dtype",
        "int16",
    )
    (flags, about), (errors, other) = map(load, paths)
    assert (flags.dtype, errors.dtype) == (np.uint8, np.float32)
    assert (flags & 1).any()
    assert 0.002 < np.median(errors) < 0.02
    assert about.cube.extra["flag_meanings"].split()[2] == "dead_or_dropped"
    assert (about.cube.scales, about.cube.nodata, other.cube.scales[0]) == (None, None, 0.5)
    assert not any(other.cube.offsets or ())
    assert about.cube.transform == other.cube.transform == PLACE["transform"]


def test_tiles_give_the_same_flags_and_uncertainty(tmp_path):
    cube = with_noise(textured(300, 220, 12), 0.02, 0.002)
    cube[:170, :170] = np.nan
    source, found = save(tmp_path / "in.hdr", cube), []
    for ram in ("2G", least_ram("denoise", source)):
        paths = [tmp_path / f"{name}{ram}.h5" for name in "ofu"]
        record = ctv(
            "denoise", source, "-o", paths[0], "--flags", paths[1], "--uncertainty", paths[2], "--ram", ram
        )
        found.append([load(path)[0] for path in paths[1:]])
    assert record["tiles"] > 1
    assert np.mean(found[0][0] == found[1][0]) > 0.99
    assert (np.isnan(found[1][1]) == np.isnan(cube)).all()
    assert rms(found[1][1]) == pytest.approx(rms(found[0][1]), rel=0.15)


def test_a_mask_of_the_whole_file_follows_a_window(tmp_path):
    mask = np.zeros((48, 40, 1), np.uint8)
    mask[20:30, 15:25] = 255
    source, mask_file = save(tmp_path / "in.tif", NOISY, **PLACE), save(tmp_path / "mask.tif", mask, **PLACE)
    options = "--exclude", mask_file, "--window", "5,8,30,36", "--bands", "3-", "--bad-bands", "4"
    record = ctv("denoise", source, "-o", tmp_path / "out.h5", *options)
    same = load(tmp_path / "out.h5")[0] == NOISY[8:44, 5:35, 2:]
    assert same[12:22, 10:20].all()
    assert same[..., 1].all()
    assert same[:10, :, 2:].mean() < 0.01
    assert (record["bad_bands"], record["missing_share"]) == ([2], 0)
    assert record["excluded_share"] == pytest.approx(100 / 30 / 36)


@pytest.mark.parametrize(
    ("shape", "place", "words"),
    [
        ((40, 48, 1), {}, "has 40 rows and 48 columns"),
        ((48, 40, 2), {}, "takes one band"),
        ((48, 40, 1), PLACE | {"crs": "EPSG:32611"}, "another grid"),
        ((48, 40, 1), PLACE | {"transform": (30, 0, 5e5 + 15, 0, -30, 4e6)}, "another grid"),
    ],
)
def test_a_mask_that_does_not_fit_is_refused(tmp_path, shape, place, words):
    source, mask = (
        save(tmp_path / "in.tif", NOISY, **PLACE),
        save(tmp_path / "m.tif", np.zeros(shape, "u1"), **place),
    )
    assert words in refusal("denoise", source, "-o", tmp_path / "out.h5", "--exclude", mask)


def test_the_output_records_how_to_repeat_the_run(tmp_path):
    source = save(tmp_path / "in.h5", NOISY)
    ctv(
        "denoise",
        source,
        "-o",
        tmp_path / "out.tif",
        "--strength",
        0.8,
        "--bands",
        "2-9",
        "--window",
        "1,2,30,40",
    )
    (step,) = json.loads(load(tmp_path / "out.tif")[1].cube.history)
    expected = {"input": "in.h5", "input_bytes": source.stat().st_size, "strength": 0.8, "verdict": "sound"}
    assert step.items() >= (expected | {"bands": [[2, 9]], "window": [1, 2, 30, 40], "artefacts": []}).items()


def test_evaluate_gives_no_snr_for_a_cleaned_cube_and_without_its_history_sees_the_trace(tmp_path):
    source = save(tmp_path / "in.h5", with_noise(textured(48, 40, 32), 0.02))
    kept = ctv("denoise", source, "-o", tmp_path / "out.h5")["noise_kept"]
    assert ctv("evaluate", source)["noise"] == pytest.approx(0.02, rel=0.1)
    record = ctv("evaluate", tmp_path / "out.h5")
    assert (record["snr_db"], record["noise"]) == (None, None)
    assert "No noise or SNR can be measured" in record["notes"][-1]
    bare = save(tmp_path / "bare.h5", load(tmp_path / "out.h5")[0])
    assert ctv("evaluate", bare)["noise"] == pytest.approx(0.02 * kept, rel=0.25)
