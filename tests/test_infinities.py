"""Infinities give the result that NaN in their place gives, and a note."""

import numpy as np
import pytest
from support import clip, ctv, least_ram, load, rms, save, scene, with_noise

import ctvcli
from ctvcli.infinities import Infinities
from ctvcli.window import Window

CLEAN = scene()
NOISY = with_noise(CLEAN, 0.05)
NOTE = "has 48 infinite or overflowing values, taken as missing: in band 3, at rows 0-47 and column {} ("


def with_dead_element(cube, column=5, size=np.inf):
    """The cube with one element of either sign, and with NaN there."""
    divided, missing = cube.copy(), cube.copy()
    divided[:, column, 2] = np.where(np.arange(len(cube)) % 12 < 6, size, -size)
    missing[:, column, 2] = np.nan
    return divided, missing


def saved(folder, cubes, **metadata):
    return [save(folder / f"{name}.h5", cube, **metadata) for name, cube in zip("ab", cubes, strict=True)]


@pytest.mark.parametrize(
    ("column", "dtype", "size"), [(5, "f4", np.inf), (0, "f4", np.inf), (39, "f2", np.inf), (5, "f8", 1e300)]
)
def test_a_dead_element_is_missing_in_every_output(tmp_path, column, dtype, size):
    divided, missing = with_dead_element(NOISY.astype(dtype), column, size)
    outputs, records = [], []
    for source in saved(tmp_path, (divided, missing)):
        paths = [source.with_suffix(f".{role}.h5") for role in ("out", "residual", "flags")]
        records.append(ctv("denoise", source, "-o", paths[0], "--residual", paths[1], "--flags", paths[2]))
        outputs.append([load(path)[0] for path in paths])
    np.testing.assert_array_equal(*outputs)
    np.testing.assert_array_equal(np.isnan(outputs[0][0]), np.isnan(missing))
    assert NOTE.format(column) in records[0]["notes"][0]
    assert records[0]["notes"][1:] == records[1]["notes"]
    assert records[0]["missing_share"] == pytest.approx(1 / (40 * 32))


def test_inpainting_fills_a_dead_element(tmp_path):
    ctv("denoise", save(tmp_path / "a.h5", with_dead_element(NOISY)[0]), "-o", tmp_path / "b.h5", "--inpaint")
    assert np.abs(load(tmp_path / "b.h5")[0] - CLEAN)[:, 5, 2].max() < 0.1


@pytest.mark.parametrize(("nodata", "noted"), [("inf", 24), ("none", 48)])
def test_a_declared_infinity_needs_no_note(tmp_path, nodata, noted):
    source = save(tmp_path / "a.h5", with_dead_element(NOISY)[0])
    done = ctv("denoise", source, "-o", tmp_path / "b.h5", "--nodata", nodata)
    assert f"has {noted} infinite" in done["notes"][0]
    assert done["missing_share"] == pytest.approx(1 / (40 * 32))


def test_a_bad_band_keeps_its_infinities(tmp_path):
    divided = with_dead_element(NOISY)[0]
    done = ctv("denoise", save(tmp_path / "a.h5", divided), "-o", tmp_path / "b.h5", "--bad-bands", "3")
    assert done["notes"] == []
    for result in (load(tmp_path / "b.h5")[0], ctvcli.denoise(divided, bad_bands=[3])):
        np.testing.assert_array_equal(result[..., 2], divided[..., 2])


def test_overlapping_tiles_count_each_once(tmp_path):
    clean = scene(450, 150, 30)
    divided, missing = with_dead_element(with_noise(clean, 0.1), 75)
    source = save(tmp_path / "a.hdr", divided)
    done = ctv("denoise", source, "-o", tmp_path / "b.h5", "--ram", least_ram("denoise", source))
    assert done["tiles"] > 1
    assert "has 450 infinite" in done["notes"][0]
    result = load(tmp_path / "b.h5")[0]
    np.testing.assert_array_equal(np.isnan(result), np.isnan(missing))
    assert rms(result - clean) < 0.03


def test_a_count_from_part_of_a_cube_says_so_and_long_lists_are_cut():
    values = np.zeros((30, 4, 2), np.float32)
    values[::2, 1] = np.inf
    found = Infinities("It", values.shape)
    for window in (Window(0, 0, 20, 4), Window(10, 1, 10, 2)):
        found.as_missing(values[window.slices], window)
    assert found.notes() == (
        "It has at least 20 infinite or overflowing values, taken as missing: in bands 1-2, at 10 rows "
        "between 0 and 18 and column 1 (from 0).",
    )


def test_scores_leave_them_out(tmp_path):
    clean, sources = save(tmp_path / "clean.h5", CLEAN), saved(tmp_path, with_dead_element(NOISY))
    for key, arguments in {
        "mpsnr": lambda source: (source, "--reference", clean),
        "sam": lambda source: (clean, "--reference", source),
        "noise": lambda source: (source,),
        "removed": lambda source: (clean, "--noisy", source),
    }.items():
        found, expected = (ctv("evaluate", *arguments(source)) for source in sources)
        assert found[key] == expected[key] > 0
        assert sum(NOTE.format(5) in note for note in found["notes"]) == 1


@pytest.mark.parametrize(
    ("command", "cube", "metadata"),
    [
        (("simulate", "noise", "--gaussian", 0.1, "-o"), NOISY, {}),
        (("separate", "--background"), NOISY, {"wavelengths": tuple(range(400, 432))}),
        (("separate", "--background"), clip(30)[0][:48], {}),
    ],
)
def test_other_commands_take_them_as_missing(tmp_path, command, cube, metadata):
    sources = saved(tmp_path, with_dead_element(cube), **metadata)
    records = [ctv(*command, source.with_suffix(".out.h5"), source) for source in sources]
    assert NOTE.format(5) in records[0]["notes"][0]
    np.testing.assert_array_equal(*(load(source.with_suffix(".out.h5"))[0] for source in sources))


@pytest.mark.parametrize(
    "call",
    [
        ctvcli.denoise,
        lambda cube: ctvcli.evaluate(cube, CLEAN).psnr,
        lambda cube: ctvcli.simulate_noise(cube, gaussian=0.1),
        lambda cube: ctvcli.separate(cube).background,
    ],
)
def test_functions_warn_and_leave_their_argument_alone(call):
    divided, missing = with_dead_element(NOISY)
    with pytest.warns(UserWarning, match="has 48 infinite"):
        found = call(divided)
    np.testing.assert_array_equal(found, call(missing))
    assert np.isinf(divided).sum() == 48


def test_the_details_have_the_note():
    done = ctvcli.denoise_in_detail(with_dead_element(NOISY.astype(float), size=1e300)[0])
    assert NOTE.format(5) in done.notes[0]
