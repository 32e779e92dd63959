import os
import subprocess
import sys

import pytest
from support import GRID, SUFFIXES, ctv, listing, refusal, save, scene, with_noise

NOISY = with_noise(scene(30, 28, 12), 0.02)


def test_a_name_with_no_extension_is_a_folder_and_missing_folders_are_made(tmp_path):
    source = save(tmp_path / "a.hdr", NOISY)
    ctv("denoise", source, "-o", tmp_path / "new", "--residual", tmp_path / "x" / "y" / "r.tif")
    assert (listing(tmp_path / "new"), listing(tmp_path / "x" / "y")) == (["a.hdr", "a.img"], ["r.tif"])
    refusal("convert", source, "-o", tmp_path / "not" / "kept.tif", "--ram", "1M")
    assert not (tmp_path / "not").exists()


def test_control_characters_do_not_reach_a_csv(tmp_path):
    source = save(tmp_path / "a.h5", NOISY, band_names=("\x1b[31m\r\n\x9b", "\t=1", *"abcdefghij"))
    ctv("evaluate", source, "--per-band", tmp_path / "b.csv")
    rows = (tmp_path / "b.csv").read_text("utf-8").splitlines()
    assert [row.split(",")[2].strip() for row in rows[1:3]] == ["[31m", "' =1"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_same_run_gives_the_same_bytes_on_another_day(tmp_path, monkeypatch, suffix):
    source, runs = save(tmp_path / "a.h5", NOISY), []
    for day in (1, 2):
        monkeypatch.setattr("time.time", lambda day=day: 86400.0 * day)
        ctv("denoise", source, "-o", tmp_path / str(day) / f"b{suffix}", "--compress")
        runs.append([path.read_bytes() for path in sorted((tmp_path / str(day)).iterdir())])
    assert runs[0] == runs[1]


@pytest.mark.parametrize(
    ("option", "method"),
    [(["--lambda", 0.5], "auto"), (["--tol", 0.1], "mnf"), (["--normalize", "none"], "auto")],
)
def test_an_option_that_would_do_nothing_gets_a_note(tmp_path, option, method):
    source = save(tmp_path / "a.h5", NOISY)
    assert (
        option[0] in ctv("denoise", source, "-o", tmp_path / "b.h5", "--method", method, *option)["notes"][0]
    )
    assert ctv("denoise", source, "-o", tmp_path / "c.h5", "--method", "ctv", *option)["notes"] == []


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_an_error_breaks_between_words_on_a_terminal_and_not_at_all_in_a_log(tmp_path):
    import termios

    source = save(tmp_path / "a-long-name.hdr", NOISY)
    os.truncate(source.with_suffix(".img"), 100)
    (logged,) = refusal("info", source).splitlines()
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 50))
    subprocess.run([sys.executable, "-m", "ctvcli", "info", source], stderr=terminal)
    os.write(terminal, b"\0")  # the terminal passes text on in its own time, so mark the end
    shown = ""
    while not shown.endswith("\0"):
        shown += os.read(screen, 4096).decode()
    shown = shown.removesuffix("\0")
    for end in (screen, terminal):
        os.close(end)
    assert shown.split() == logged.split()
    assert all(len(line) <= 50 or " " not in line for line in shown.splitlines())


@pytest.mark.parametrize(
    "part", [["--bands", "3-9"], ["--window", "2,3,20,22"], ["--bands", "2-", "--window", "0,4,20,22"]]
)
def test_a_part_is_compared_with_its_whole(tmp_path, part):
    source = save(tmp_path / "a.h5", NOISY, transform=GRID[:6], wavelengths=tuple(range(400, 412)))
    ctv("denoise", source, "-o", tmp_path / "clean.h5", *part)
    ctv("convert", source, "-o", tmp_path / "cut.h5", *part)
    expected = ctv("evaluate", tmp_path / "clean.h5", "--noisy", tmp_path / "cut.h5")["removed"]
    for again in ([], part):
        assert ctv("evaluate", tmp_path / "clean.h5", "--noisy", source, *again)["removed"] == expected
        assert ctv("evaluate", tmp_path / "cut.h5", "--reference", source, *again)["identical"]
