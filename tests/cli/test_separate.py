import shutil
import sys
from fractions import Fraction

import av
import numpy as np
import pytest
from PIL import Image
from support import ROOT, SAMPLE, clip, ctv, f_measure, listing, load, refusal, save

from ctvcli.formats.video import container

CLIP, MASKS = ROOT / "sample_data" / "clip", ROOT / "sample_data" / "clip_masks"


def write_video(path, frames, rate=Fraction(30000, 1001)):
    with container.writer(path, path.suffix, rate) as write:
        for number in range(frames.shape[2]):
            write((255 * frames[:, :, number, None].clip(0, 1)).astype(np.uint8))
    return path


@pytest.mark.parametrize("name", ["masks", "masks.mkv", "masks.avi", "masks.mp4", "masks.tif", "masks.mat"])
def test_the_sample_clip_is_separated_into_any_kind_of_output(tmp_path, name):
    assert ctv("separate", CLIP, "--mask", tmp_path / name)["frames"] == 30
    scores = ctv("evaluate", tmp_path / name, "--truth", MASKS)
    assert (scores["f_measure"] > 0.85, scores["threshold_rule"]) == (True, "mask")
    assert listing(tmp_path) == [name]


def test_frames_keep_their_names_and_colour_and_the_foreground_its_sign(tmp_path):
    ctv(
        "separate",
        CLIP,
        "--background",
        tmp_path / "b",
        "--foreground",
        tmp_path / "f",
        "--score",
        tmp_path / "s.h5",
    )
    original = np.asarray(Image.open(CLIP / "frame12.jpg"), float)
    background, foreground = (np.asarray(Image.open(tmp_path / name / "frame12.png"), float) for name in "bf")
    assert np.abs(background + 2 * (foreground - 127.5) - original).max() < 2
    assert ctv("evaluate", tmp_path / "s.h5", "--truth", MASKS)["auc"] > 0.99


@pytest.mark.parametrize(
    ("suffix", "size", "form"), [(".mp4", (64, 80), "yuv420p"), (".mkv", (63, 79), "gray")]
)
def test_a_video_keeps_its_rate_and_an_odd_size_plays_anywhere(tmp_path, suffix, size, form):
    source = write_video(tmp_path / "in.avi", clip()[0][:63, :79])
    done = ctv("separate", source, "--mask", tmp_path / f"b{suffix}")
    assert any("even sizes" in note for note in done["notes"]) == (suffix == ".mp4")
    truth = save(tmp_path / "truth.h5", clip()[1][:63, :79].astype(np.uint8))
    assert ctv("evaluate", tmp_path / f"b{suffix}", "--truth", truth)["f_measure"] > 0.85
    with av.open(tmp_path / f"b{suffix}") as container:
        assert container.streams.video[0].average_rate == pytest.approx(30000 / 1001, rel=1e-4)
        assert [(f.height, f.width, f.format.name) for f in container.decode(video=0)] == [(*size, form)] * 60


def test_a_long_video_goes_in_runs(tmp_path):
    frames, truth, _ = clip(450)
    source = save(tmp_path / "in.h5", frames, transform=(1, 0, 5, 0, -1, 9))
    done = ctv(
        "separate",
        source,
        "--mask",
        tmp_path / "m.tif",
        "--background",
        tmp_path / "b.h5",
        "--foreground",
        tmp_path / "f.h5",
    )
    assert done["runs"] == 3
    mask, output = load(tmp_path / "m.tif")
    assert f_measure(mask > 0, truth) > 0.85
    assert output.cube.transform == (1, 0, 5, 0, -1, 9)
    assert load(tmp_path / "b.h5")[0] + load(tmp_path / "f.h5")[0] == pytest.approx(frames, abs=1e-5)


def test_a_hyperspectral_cube_gives_its_parts_with_its_metadata(tmp_path):
    ctv(
        "separate",
        SAMPLE,
        "--bands",
        "1-40",
        "--background",
        tmp_path / "l.h5",
        "--foreground",
        tmp_path / "s.tif",
        "--mask",
        tmp_path / "m.hdr",
    )
    (low_rank, first), (sparse, second), (values, source) = (
        load(tmp_path / "l.h5"),
        load(tmp_path / "s.tif"),
        load(SAMPLE),
    )
    assert low_rank + sparse == pytest.approx(values[..., :40], abs=1e-2)
    assert first.cube.wavelengths == second.cube.wavelengths == source.cube.wavelengths[:40]
    assert 0 < np.mean(load(tmp_path / "m.hdr")[0] == 255) < 0.1
    assert "its parts are cubes" in refusal("separate", SAMPLE, "--mask", tmp_path / "m.mp4", status=2)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: Image.new("RGB", (50, 40)).save(path), "frame7.jpg is 50 x 40"),
        (lambda path: path.write_bytes(path.read_bytes()[:900]), "frame7.jpg is corrupt"),
        (lambda path: [other.unlink() for other in path.parent.glob("*[0-689].jpg")], "too few frames: 3"),
    ],
)
def test_bad_frames_are_named_and_leave_nothing(tmp_path, spoil, words):
    spoil(shutil.copytree(CLIP, tmp_path / "clip") / "frame7.jpg")
    assert words in refusal(
        "separate", tmp_path / "clip", "--mask", tmp_path / "m", "--score", tmp_path / "s.mp4"
    )
    assert listing(tmp_path) == ["clip"]


@pytest.mark.parametrize("suffix", [".avi", ".mp4"])
def test_a_video_cut_short_is_refused(tmp_path, suffix):
    source = write_video(tmp_path / f"in{suffix}", clip()[0])
    source.write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    message = refusal("separate", source, "--mask", tmp_path / "m.h5")
    assert "corrupt" in message or "cut short" in message


def test_a_folder_is_replaced_only_if_it_holds_nothing_but_frames(tmp_path):
    ctv("separate", CLIP, "--mask", tmp_path / "m")
    assert "--overwrite" in refusal("separate", CLIP, "--mask", tmp_path / "m")
    ctv("separate", CLIP, "--mask", tmp_path / "m", "--overwrite", "--bands", "1-9")
    assert len(listing(tmp_path / "m")) == 9
    assert "part of the input" in refusal("separate", tmp_path / "m", "--mask", tmp_path / "m", "--overwrite")
    Image.new("L", (4, 4)).save(tmp_path / "m" / "my_figure.png")
    assert "in use" in refusal("separate", CLIP, "--mask", tmp_path / "m", "--overwrite")


def test_some_frames_are_scored_against_the_masks_of_the_same_numbers(tmp_path):
    ctv("separate", CLIP, "--mask", tmp_path / "m", "--bands", "8-24")
    scores = ctv("evaluate", tmp_path / "m", "--truth", MASKS)
    assert (scores["frames"], scores["f_measure"] > 0.8) == (17, True)
    assert "not masks" in refusal("evaluate", MASKS, "--truth", CLIP)


def test_only_video_files_need_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    ctv("separate", CLIP, "--mask", tmp_path / "m")
    assert 'pip install ".[video]"' in refusal("separate", CLIP, "--mask", tmp_path / "m.mp4")


def test_a_lingerer_is_found_in_runs_that_never_see_behind_them(tmp_path):
    frames, truth, _ = clip(450)
    frames[2:18, 30:44, :380], truth[2:18, 30:44, :380] = 1.2, True
    done = ctv("separate", save(tmp_path / "in.h5", frames), "--mask", tmp_path / "m.h5")
    mask = load(tmp_path / "m.h5")[0] > 0
    assert done["runs"] > 1
    assert mask[2:18, 30:44, :380].mean() > 0.95
    assert not mask[2:16, 30:44, 380:].any()


def test_keeping_shadows_is_refused_where_it_would_change_nothing(tmp_path):
    options = "--mask", tmp_path / "m.h5", "--keep-shadows"
    assert "always keeps shadows" in refusal("separate", CLIP, *options, "--method", "pcp", status=2)
    assert "no video" in refusal("separate", SAMPLE, *options, status=2)


@pytest.mark.parametrize(("count", "passes"), [(60, 1), (200, 1), (201, 2)])
def test_a_video_of_one_run_is_decoded_once(tmp_path, monkeypatch, count, passes):
    source, decode, decoded = write_video(tmp_path / "in.mkv", clip(count)[0]), container.decode, []
    monkeypatch.setattr(
        container, "decode", lambda path: (decoded.append(1) or each for each in decode(path))
    )
    assert ctv("separate", source, "--mask", tmp_path / "m.h5")["frames"] == count
    assert len(decoded) == 1 + passes * count  # the first frame also gives the size


def test_a_scene_that_never_shows_gets_a_note(tmp_path):
    tones = np.random.default_rng(0).random((8, 10, 40), np.float32).repeat(8, 0).repeat(8, 1)
    (note,) = ctv("separate", save(tmp_path / "in.h5", tones), "--mask", tmp_path / "m.h5")["notes"]
    assert "background is unsure" in note
