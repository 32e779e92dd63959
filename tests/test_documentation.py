"""Every example in the README, the docs and the help runs as it is written."""

import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
from support import ROOT, SAMPLE, ctv, run, start

from ctvcli.cli.examples import EXAMPLES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    return [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("ctv ")]


def run_line(line):
    words = [
        match
        for word in shlex.split(line)[1:]
        for match in (sorted(Path().glob(word)) if "*" in word else [word])
    ]
    result = run(*words)
    assert result.exit_code == 0, f"{line}\n{result.output}"


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_the_commands_on_a_page_run_in_order(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    for line in commands(page):
        run_line(line)


def test_the_python_example_runs(capsys):
    exec(blocks(ROOT / "docs" / "scripting.md", "python")[0], {})
    assert float(capsys.readouterr().out.split()[0]) > 35


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.fixture(scope="module")
def analysts_folder(tmp_path_factory):
    """The files that the help's examples name."""
    folder = tmp_path_factory.mktemp("examples")
    (folder / "lines").mkdir()
    for name in ("scene.hdr", "truth.h5", "result.h5", "lines/a.hdr", "lines/b.hdr"):
        ctv("convert", SAMPLE, "-o", folder / name, "--window", "0,0,50,40", "--bands", "1-125")
    shutil.copytree(ROOT / "sample_data" / "clip", folder / "frames")
    shutil.copytree(ROOT / "sample_data" / "clip_masks", folder / "true_masks")
    ctv("separate", folder / "frames", "--mask", folder / "masks.tif", "--foreground", folder / "traffic.mp4")
    return folder


@pytest.mark.parametrize("line", sorted({line for examples in EXAMPLES.values() for _, line in examples}))
def test_an_example_in_the_help_runs(line, analysts_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(analysts_folder, tmp_path / "work"))
    run_line(line)


def test_the_man_pages_are_current_and_installed():
    pages = runpy.run_path(str(ROOT / "man" / "generate.py"))["pages"]()
    assert {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "man").glob("*.1")} == pages, (
        "run: python man/generate.py"
    )
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert wheel["shared-data"] == {f"man/{name}": f"share/man/man1/{name}" for name in pages}


def test_help_fits_a_narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")
    text, _ = start("denoise", "--help").communicate()
    assert "Reading:" in text
    assert max(len(line) for line in text.splitlines() if not line.startswith("    ctv ")) <= 50


def test_the_shell_completes_options(monkeypatch):
    for name, value in {
        "_CTV_COMPLETE": "complete_bash",
        "COMP_WORDS": "ctv denoise --resi",
        "COMP_CWORD": "2",
    }.items():
        monkeypatch.setenv(name, value)
    assert start().communicate()[0].split() == ["--residual"]
