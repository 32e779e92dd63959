"""References as people record them: part of a panel, spikes, a frame camera, other exposures."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d
from support import ctv, load, refusal, rms, save, textured

from ctvcli.pipeline.references.lit import lit_pixels

LAMP = np.outer(np.cos(np.linspace(-0.9, 0.9, 40)), np.linspace(1500, 3000, 10))
TRUTH = 0.8 * textured(30, 40, 10)


def counts(seen, seed=0, light=LAMP):
    return (
        np.random.default_rng(seed)
        .normal(100 + light * seen, np.sqrt(50 + light * seen))
        .round()
        .astype("u2")
    )


DARK, WHITE = counts(np.zeros((20, 40, 10)), 1), counts(np.ones((20, 40, 10)), 2)
SCENE = counts(TRUTH)


def formula(dark=DARK, white=WHITE):
    return (SCENE - dark.mean(0)) / (white.mean(0) - dark.mean(0))


def calibrated(folder, *options, command="convert", **files):
    """Each file is its values, or those and its metadata."""
    arguments = []
    for name, file in ({"scene": SCENE, "dark": DARK, "white": WHITE} | files).items():
        if file is not None:
            values, metadata = file if isinstance(file, tuple) else (file, {})
            path = save(folder / f"{name}.hdr", values, **metadata)
            arguments += [path] if name == "scene" else [f"--{name.replace('_', '-')}", path]
    done = ctv(command, *arguments, "-o", folder / "out.h5", "--overwrite", *options)
    return load(folder / "out.h5")[0], " ".join(done["notes"])


@settings(max_examples=20)
@given(st.integers(1, 40), st.sampled_from([0.02, 1, 10]), st.sampled_from([0, 0.04]), st.integers(0, 99))
def test_sound_references_give_their_plain_means(tmp_path_factory, lines, power, flicker, seed):
    rng, shape = np.random.default_rng(seed), (lines, 40, 10)
    dark = rng.poisson(0.3 if power < 1 else 100, shape).astype("u2")
    white = dark + rng.poisson(power * LAMP * (1 + flicker * np.sin(np.arange(lines)))[:, None, None]).astype(
        "u2"
    )
    result, notes = calibrated(tmp_path_factory.mktemp("a"), dark=dark, white=white)
    assert_allclose(result, formula(dark, white), 2e-7)
    assert "Left out" not in notes


@pytest.mark.parametrize("shown", [np.r_[5:16], np.r_[0:4], np.r_[:7, 8:20]])
def test_only_the_lines_that_show_the_panel_count(tmp_path, shown):
    white = counts(np.full(WHITE.shape, 0.3)) if len(shown) < 19 else np.zeros_like(WHITE)
    white[shown] = WHITE[shown]
    result, notes = calibrated(tmp_path, white=white)
    assert_allclose(result, formula(white=WHITE[shown]), 2e-7)
    assert "off the panel" in notes


def test_a_panel_may_cross_the_view_on_a_slant(tmp_path):
    lines, columns = np.indices((20, 40, 10))[:2]
    on_panel = np.abs(lines - 5 - columns / 4) < 5
    result, _ = calibrated(tmp_path, white=np.where(on_panel, WHITE, DARK + 200))
    assert_allclose(result, (SCENE - DARK.mean(0)) / (WHITE.mean(0, where=on_panel) - DARK.mean(0)), 2e-7)


def test_spikes_and_a_dropped_line_are_left_out_of_both(tmp_path):
    struck = np.random.default_rng(0).random(DARK.shape) < 0.002
    dark, white, sound = np.where(struck, 9000, DARK), np.where(struck, 9000, WHITE), ~struck
    dark[3], sound[3] = 0, False
    result, notes = calibrated(tmp_path, dark=dark, white=white)
    level = DARK.mean(0, where=sound)
    assert_allclose(result, (SCENE - level) / (WHITE.mean(0, where=~struck) - level), 3e-3)
    assert "spikes" in notes
    assert "line 3 " in notes


@pytest.mark.parametrize("beside", [0, 0.08, 0.5])
@pytest.mark.parametrize("command", ["convert", "denoise"])
def test_columns_beside_the_panel_are_missing(tmp_path, beside, command):
    white = WHITE.copy()
    white[:, :6], white[:, 37:] = (
        counts(np.full(WHITE.shape, beside), 5)[:, part] for part in (np.s_[:6], np.s_[37:])
    )
    result, notes = calibrated(tmp_path, command=command, white=white)
    assert np.isnan(result[:, np.r_[:6, 37:40]]).all()
    assert rms((result - TRUTH)[:, 6:37]) < 1.01 * rms((formula() - TRUTH)[:, 6:37])
    assert "columns 0-5,37-39" in notes


@pytest.mark.parametrize("columns", [64, 1024])
def test_vignetting_and_dust_are_lit_and_a_blurred_edge_is_not(columns):
    place = np.linspace(-1, 1, columns)
    light = np.exp(-2 * place**2) * np.where(np.abs(place - 0.7) < 0.04, 0.5, 1)
    assert lit_pixels(light[None]).all()
    panel = gaussian_filter1d(np.where(place > -0.5, 1, 0.2), columns / 200)
    lit = lit_pixels((light * panel)[None])[0]
    assert panel[lit].min() > 0.94
    assert lit[place > -0.4].all()


def test_a_frame_cameras_references_apply_pixel_by_pixel(tmp_path):
    light = LAMP * np.cos(np.linspace(-0.7, 0.7, 30))[:, None, None]
    scene, dark, white = (counts(seen + 0 * TRUTH, n, light) for n, seen in enumerate((TRUTH, 0, 1)))
    white[:4, :], white[:, :5] = dark[:4] + 150, dark[:, :5] + 150
    files, expected = (
        {"scene": scene, "dark": dark, "white": white},
        (scene - dark * 1.0) / (white - dark * 1.0),
    )
    expected[:4], expected[:, :5] = np.nan, np.nan
    assert "--per-pixel" in calibrated(tmp_path, **files)[1]
    result, _ = calibrated(tmp_path, "--per-pixel", "--window", "2,3,30,20", "--bands", "2-", **files)
    assert_allclose(result, np.where(np.isnan(result), np.nan, expected[3:23, 2:32, 1:]), 2e-7)
    assert np.isfinite(result[2:, 4:]).all()  # the panel's outermost pixels may be left out too
    result, _ = calibrated(tmp_path, "--per-pixel", command="denoise", **files)
    assert rms((result - TRUTH)[5:, 6:]) < 0.8 * rms((expected - TRUTH)[5:, 6:])
    options = "--white", save(tmp_path / "line.hdr", WHITE), "--per-pixel", "-o", tmp_path / "b.h5"
    assert "20 rows" in refusal("convert", tmp_path / "scene.hdr", *options)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ({"extra": {"tint1": "4", "tint2": "1.5"}}, {"extra": {"tint1": "8", "tint2": "3"}}),
        ({"description": "Binning = 2\nIntegration time = 900"}, {"description": "Integration time = 1800"}),
        ({"extra": {"shutter": "9", "gain": "3"}}, {"extra": {"shutter": "9", "gain": "9.0206"}}),
    ],
)
def test_another_exposure_gets_a_note_until_it_is_given(tmp_path, short, long):
    files = {"scene": (SCENE, short), "dark": (DARK, short), "white": (2 * WHITE, long)}
    assert "--exposure-ratio 2, and --white-dark" in calibrated(tmp_path, **files)[1]
    result, notes = calibrated(tmp_path, "--exposure-ratio", 2, **files, white_dark=(2 * DARK, long))
    assert_allclose(result, formula(), 2e-7)
    assert not notes
    assert "not the 0.5" in calibrated(tmp_path, "--exposure-ratio", 0.5, **files)[1]


def test_headwalls_exposure_is_read_from_its_comment(tmp_path):
    for name, values, time in (("a", SCENE, 10), ("b", WHITE, 2.5)):
        header = save(tmp_path / f"{name}.hdr", values)
        header.write_text(f"{header.read_text()};Exposure (ms) = {time}\n")
    done = ctv("convert", tmp_path / "a.hdr", "--white", header, "-o", tmp_path / "out.h5")
    assert "--exposure-ratio 0.25." in done["notes"][0]


@pytest.mark.parametrize("options", [("--exposure-ratio", "2"), ("--per-pixel",), ("--white-dark", "a.hdr")])
def test_options_of_the_references_need_them(tmp_path, options):
    assert "too" in refusal(
        "convert", save(tmp_path / "a.hdr", SCENE), "-o", tmp_path / "b.h5", *options, status=2
    )


def closing(values):
    return np.concatenate([values, DARK]), {"extra": {"autodarkstartline": str(len(values))}}


def test_lines_with_the_shutter_closed_are_no_scene_and_no_white_but_a_dark(tmp_path):
    files = {"scene": closing(SCENE), "dark": closing(SCENE), "white": closing(WHITE)}
    result, _ = calibrated(tmp_path, "--window", "0,10,40,30", **files)
    assert_allclose(result[:20], formula()[10:], 2e-7)
    assert np.isnan(result[20:]).all()
    result, notes = calibrated(tmp_path, command="denoise", scene=closing(SCENE), dark=None, white=None)
    assert (result[30:] == -9999).all()
    assert f"--dark {tmp_path / 'scene.hdr'}" in notes


def test_a_shutter_key_that_outlived_its_lines_is_not_believed(tmp_path):
    result, _ = calibrated(tmp_path, scene=(SCENE, {"extra": {"autodarkstartline": "12"}}))
    assert_allclose(result, formula(), 2e-7)
