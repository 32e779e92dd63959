import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SUFFIXES, ctv, refusal, save, textured, with_noise

from ctvcli.formats.cube import Cube
from ctvcli.pipeline.pairing.bands import match_bands

CLEAN = (500 + 4000 * textured(48, 56, 12)).round()
NOISY = with_noise(CLEAN, 40).round()
WAVES = tuple(400.0 + 10 * n for n in range(12))
KEYS = ("mpsnr", "mssim", "sam", "ergas", "ergas_paper")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(name, values, **metadata):
    return save(Path(name), np.ascontiguousarray(values), **metadata)


def grid(column=0, row=0, size=30, crs="EPSG:32610", south_up=False):
    transform = size, 0, 500000 + 30 * column, 0, size if south_up else -size, 4100000 - 30 * row
    return {"transform": transform, "crs": crs}


def check(result, reference, noisy, clean, words, *options):
    """The files score as these arrays do by the definitions, and a note has these words."""
    found = ctv("evaluate", result, "--reference", reference, *options)
    noisy, clean = noisy.astype(float), clean.astype(float)
    errors = np.mean((noisy - clean) ** 2, (0, 1))
    cosines = (noisy * clean).sum(2) / np.linalg.norm(noisy, axis=2) / np.linalg.norm(clean, axis=2)
    expected = {
        "mpsnr": np.mean(10 * np.log10(np.ptp(clean, axis=(0, 1)) ** 2 / errors)),
        "sam": np.degrees(np.arccos(cosines.clip(max=1))).mean(),
        "ergas": 100 * np.sqrt(np.mean(errors / clean.mean((0, 1)) ** 2)),
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-4)
    assert words in " ".join(found["notes"]) if words else not found["notes"]
    return found


@pytest.mark.parametrize(
    ("fill", "dtype"), [(-9999, "f4"), (65535, "u2"), (-32768, "i2"), (0, "u2"), (-9999.9, "f8")]
)
@pytest.mark.parametrize("which", [(0,), (1,), (0, 1)])
def test_a_border_of_fill_takes_no_part(fill, dtype, which):
    cubes = [NOISY.astype(dtype), CLEAN.astype(dtype)]
    for n in which:
        cubes[n][:, :16] = fill
    check(file("a.h5", cubes[0]), file("b.tif", cubes[1]), NOISY[:, 16:], CLEAN[:, 16:], "taken for fill")


def test_fill_counts_when_told_to():
    noisy, clean = NOISY.copy(), CLEAN.copy()
    noisy[:, :16] = clean[:, :16] = -9999
    check(file("a.h5", noisy), file("b.h5", clean), noisy, clean, "", "--nodata", "none")


def test_a_marker_inside_the_scene_is_fill_and_zeros_there_get_a_note():
    def holed(value):
        values = NOISY.copy()
        values[20:26, 20:30] = value
        return file(f"with{value}.h5", values)

    clean = file("b.h5", CLEAN)
    for option, keys in (("--reference", KEYS), ("--noisy", ("removed", "structure", "noise"))):
        found, expected = (ctv("evaluate", holed(value), option, clean) for value in (-9999, np.nan))
        assert [found[key] for key in keys] == [expected[key] for key in keys]
    assert "60 pixels of zeros" in ctv("evaluate", holed(0), "--reference", clean)["notes"][0]


def test_fill_is_told_of_without_a_reference():
    noisy = NOISY.copy()
    noisy[:, :16] = 0
    found = ctv("evaluate", file("a.h5", noisy))
    assert found["noise"] == pytest.approx(40, rel=0.15)
    assert "taken for fill" in found["notes"][0]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_offsets_that_differ_are_applied(suffix):
    scales, offsets = (1e-4,) * 12, (-0.1,) * 12
    newer = file("a" + suffix, NOISY + 1000, scales=scales, offsets=offsets)
    older = file("b.tif", CLEAN, scales=scales)
    check(newer, older, NOISY, CLEAN, "different offsets")
    check(older, newer, CLEAN, NOISY, "different offsets")
    assert ctv("evaluate", older, "--noisy", newer)["removed"] == pytest.approx(40, rel=0.02)
    assert ctv("evaluate", newer, "--reference", file("c.h5", NOISY, scales=scales))["identical"]


def test_scales_follow_their_bands():
    gains = np.geomspace(1e-4, 1e-2, 12)
    result = file(
        "a.hdr", (NOISY * 1e-4 / gains)[..., ::-1], scales=tuple(gains[::-1]), wavelengths=WAVES[::-1]
    )
    reference = file("b.hdr", CLEAN, wavelengths=WAVES, extra={"reflectance scale factor": "10000"})
    check(result, reference, NOISY, CLEAN, "different scales")


@pytest.mark.parametrize(
    ("values", "plus", "words"),
    [(NOISY + 1000, 1000, "as stored"), (NOISY / 1e4, 0, "physical"), (NOISY, 0, "without the offset")],
)
def test_the_values_tell_what_a_file_without_a_scale_holds(values, plus, words):
    reference = file("b.tif", CLEAN + 1000, scales=(1e-4,) * 12, offsets=(-0.1,) * 12)
    check(file("a.h5", values), reference, NOISY + plus, CLEAN + plus, words)


def test_fill_does_not_hide_what_a_file_without_a_scale_holds():
    clean, noisy = np.tile(CLEAN, (1, 3, 1)), np.tile(NOISY, (1, 3, 1))
    reference = file("b.h5", np.where(np.arange(168)[:, None] < 112, np.nan, clean), scales=(1e-4,) * 12)
    check(file("a.h5", noisy / 1e4), reference, NOISY, CLEAN, "physical")


def test_values_that_fit_no_reading_are_compared_as_stored():
    check(file("a.h5", NOISY * 100), file("b.h5", CLEAN, scales=(1e-4,) * 12), NOISY * 100, CLEAN, "neither")


@pytest.mark.parametrize("label", ["wavelengths", "band_names"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (range(11, -1, -1), range(12)),
        ([7, 2, 4], range(12)),
        (range(12), [3, 9, 5]),
        (range(8), range(4, 12)),
    ],
)
def test_bands_are_paired(label, ours, theirs):
    ours, theirs = list(ours), list(theirs)
    labels = WAVES if label == "wavelengths" else [f"B{n + 1}" for n in range(12)]
    result = file("a.h5", NOISY[..., ours], **{label: tuple(labels[n] for n in ours)})
    reference = file("b.tif", CLEAN[..., theirs], **{label: tuple(labels[n] for n in theirs)})
    both = [n for n in ours if n in theirs]
    found = check(result, reference, NOISY[..., both], CLEAN[..., both], "paired by")
    assert found["left_out_bands"] == [place for place, n in enumerate(ours, 1) if n not in theirs]


@given(st.permutations(range(12)), st.integers(1, 12), st.floats(-0.5, 0.5))
def test_any_subset_is_found_through_rounding(order, size, error):
    part = tuple(WAVES[n] + error for n in order[:size])
    cubes = (Cube(1, 1, len(each), np.dtype("f4"), wavelengths=each) for each in (part, WAVES))
    assert match_bands(*cubes).pairs == dict(enumerate(order[:size]))


def test_numbered_names_do_not_place_a_subset():
    names = tuple(f"Band {n + 1}" for n in range(12))
    part, whole = file("a.h5", NOISY[..., 5:8], band_names=names[:3]), file("b.h5", CLEAN, band_names=names)
    assert "shapes differ" in refusal("evaluate", part, "--reference", whole)
    check(part, whole, NOISY[..., 5:8], CLEAN[..., 5:8], "", "--bands", "6-8")


@pytest.mark.parametrize("south_up", [False, True])
def test_pixels_are_paired_by_place(south_up):
    result = file("a.tif", NOISY[:40, 6:], **grid(6, 0))
    clean = CLEAN[5:, :50][:: -1 if south_up else 1]
    reference = file("b.h5", clean, **grid(0, 48 if south_up else 5, south_up=south_up))
    check(result, reference, NOISY[5:40, 6:50], CLEAN[5:40, 6:50], "--window 0,5,44,35")
    check(reference, result, CLEAN[5:40, 6:50], NOISY[5:40, 6:50], "by their place")
    check(result, reference, NOISY[8:28, 8:38], CLEAN[8:28, 8:38], "by their place", "--window", "2,8,30,20")
    assert ctv("evaluate", reference, "--noisy", result)["removed"] == pytest.approx(40, rel=0.03)


def test_options_count_in_the_result():
    result = file("a.h5", NOISY[..., ::-1], wavelengths=WAVES[::-1])
    reference = file("b.h5", CLEAN, wavelengths=WAVES)
    check(result, reference, NOISY[..., 9:], CLEAN[..., 9:], "another order", "--bands", "1-3")


def test_the_history_places_a_part_without_metadata():
    history = '[{"bands": [[3, 5]], "window": [4, 2, 30, 20]}]'
    where = np.s_[2:22, 4:34, 2:5]
    part, whole = file("a.h5", NOISY[where], history=history), file("b.h5", CLEAN)
    check(part, whole, NOISY[where], CLEAN[where], "is cut to the part")
    check(whole, part, CLEAN[where], NOISY[where], "is cut to the part")


@pytest.mark.parametrize(
    ("metadata", "words"),
    [
        (grid(crs="EPSG:32611"), "CRS EPSG:32611 and EPSG:32610"),
        (grid(size=20), "pixel sizes"),
        (grid(0.5), "half a pixel"),
        (grid(900), "do not overlap"),
        ({"transform": (24, 18, 500000, 18, -24, 4100000)}, "rotated"),
        ({"wavelengths": tuple(each + 3 for each in WAVES)}, "different wavelengths"),
        ({"wavelengths": tuple(400 + 13.0 * n for n in range(12))}, "different wavelengths"),
        ({"band_names": tuple("mnopqrstuvwx")}, "different band names"),
    ],
)
def test_what_cannot_be_paired_goes_by_position_with_the_cause(metadata, words):
    reference = file("b.h5", CLEAN, wavelengths=WAVES, band_names=tuple("abcdefghijkl"), **grid())
    check(file("a.h5", NOISY, **metadata), reference, NOISY, CLEAN, words)


def test_a_refusal_names_the_cause():
    coarse = file("a.h5", NOISY[::2, ::2], **grid(size=60))
    assert "pixel sizes" in refusal("evaluate", coarse, "--reference", file("b.h5", CLEAN, **grid()))


@pytest.mark.parametrize("peak", [(), ("--peak", 5000)])
def test_every_score_leaves_out_the_same_bands(peak):
    noisy, clean = NOISY.copy(), CLEAN.copy()
    clean[..., 0], noisy[..., 1], noisy[..., 2] = 7, np.nan, clean[..., 2]
    result, reference = file("a.h5", noisy), file("b.h5", clean, good_bands=tuple(n != 3 for n in range(12)))
    found = ctv("evaluate", result, "--reference", reference, "--per-band", "bands.csv", *peak)
    expected = ctv(
        "evaluate", file("c.h5", NOISY[..., 4:]), "--reference", file("d.h5", CLEAN[..., 4:]), *peak
    )
    assert [found[key] for key in (*KEYS, "peak")] == pytest.approx(
        [expected[key] for key in (*KEYS, "peak")]
    )
    assert found["left_out_bands"] == [1, 2, 3, 4]
    rows = list(csv.DictReader(Path("bands.csv").read_text().splitlines()))
    assert {row[key] for row in rows[:4] for key in ("psnr", "ssim", "rmse", "peak")} == {""}
