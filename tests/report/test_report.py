import re

import numpy as np
import pytest
from browser import in_browser
from PIL import Image
from support import ROOT, ctv, least_ram, save, scene, with_noise

from ctvcli import simulate_noise
from ctvcli.pipeline.findings import views
from ctvcli.report import figures

HOSTILE = "<img src=x onerror=document.title=1>&amp;"
PROBE = """<script>onload = () => {
  const slider = document.querySelector("input"), before = document.querySelector(".before");
  const at = () => getComputedStyle(before).clipPath, start = at();
  slider.value = 10;
  slider.dispatchEvent(new Event("input"));
  document.body.dataset.probe = JSON.stringify({
    moved: at() != start, title: document.title, text: document.body.innerText,
    widths: [...document.images].map(image => image.naturalWidth),
    overflows: document.documentElement.scrollWidth > innerWidth});
}</script>"""


def report(tmp_path, values, *options, name="in.h5", **metadata):
    ctv(
        "denoise",
        save(tmp_path / name, values, **metadata),
        "-o",
        tmp_path / "out.h5",
        "--report",
        tmp_path / "r.html",
        *options,
    )
    return (tmp_path / "r.html").read_text(encoding="utf-8")


def test_in_a_browser_the_pictures_load_the_slider_moves_and_text_stays_text(tmp_path):
    page = report(tmp_path, with_noise(scene(), 0.05, 0.1), name="a&lt;b.h5", description=HOSTILE)
    seen = in_browser(tmp_path, page + PROBE)
    assert seen["text"].startswith("The result is sound.")
    assert HOSTILE in seen["text"]
    assert (seen["title"], seen["moved"], seen["overflows"]) == ("a&lt;b.h5: ctv report", True, False)
    assert len(seen["widths"]) == 7
    assert min(seen["widths"]) > 0


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        (["--method", "ctv", "--max-iter", "2"], "iteration limit"),
        (["--method", "pcp", "--lambda", "0.002"], "ground may have gone"),
    ],
)
def test_the_verdict_warns_of_a_bad_result(tmp_path, options, verdict):
    header = report(tmp_path, with_noise(scene(), 0.02), *options).partition("</header>")[0]
    assert "<h1>Check this result" in header
    assert verdict in header


def test_each_finding_has_its_picture_and_its_advice(tmp_path):
    striped = simulate_noise(scene(), gaussian=0.02, offsets=0.05)
    shown = (
        report(tmp_path, striped, "--remove", "noise,dead").partition("What to check")[2].partition("<h2>")[0]
    )
    assert "Add stripes to --remove." in shown
    assert shown.count("data:image") == shown.count('id="finding') > 0


@pytest.mark.parametrize(
    "values",
    [np.ones((1, 1, 1), "f4"), np.full((9, 9, 3), np.nan, "f4"), with_noise(scene(1, 300, 5), 0.1)],
    ids=["a pixel", "empty", "a line"],
)
def test_degenerate_scenes_get_a_report_and_a_preview(tmp_path, values):
    assert "Warnings" in report(tmp_path, values)
    ctv("info", tmp_path / "in.h5", "--preview", tmp_path / "look.png")
    assert Image.open(tmp_path / "look.png").format == "PNG"


def test_the_noisiest_large_scene_gives_a_small_page_that_needs_nothing_else(tmp_path):
    values = np.random.default_rng(0).random((1280, 1280, 3), np.float32)
    ram = least_ram("denoise", save(tmp_path / "in.h5", values), "--method", "pcp")
    page = report(tmp_path, values, "--method", "pcp", "--lambda", "10", "--max-iter", "1", "--ram", ram)
    assert len(page) < 5_000_000
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]{1,9})', page))


def test_even_noise_gets_no_map(tmp_path):
    assert "Noise over the scene" not in report(tmp_path, simulate_noise(scene(64, 64), gaussian=0.05))


@pytest.mark.parametrize("side", [96, 32], ids=["whole", "thinned"])
def test_uneven_noise_is_mapped_where_it_lies(tmp_path, monkeypatch, side):
    maps, draw = [], figures.noise_map
    monkeypatch.setattr(views, "LONGEST_SIDE", side)
    monkeypatch.setattr(figures, "noise_map", lambda found: maps.append(found.noise_map) or draw(found))
    values = simulate_noise(scene(96, 96), gaussian=0.05, mosaic=0.25)
    values[:6, :6] = np.nan
    assert "Noise over the scene" in report(tmp_path, values)
    (levels,) = maps
    assert levels.shape == (side, side)
    assert np.isnan(levels[0, 0])
    quiet, noisy = np.split(levels, [side * 3 // 4], 1)
    assert np.nanmedian(noisy) / np.nanmedian(quiet) == pytest.approx(4, rel=0.2)


def test_evaluate_draws_bands_and_the_roc_curve(tmp_path):
    clean, noisy = save(tmp_path / "c.h5", scene()), save(tmp_path / "n.h5", with_noise(scene(), 0.1))
    masks = ROOT / "sample_data" / "clip_masks"
    ctv("evaluate", noisy, "--reference", clean, "--noisy", noisy, "--plot", tmp_path / "bands.png")
    assert ctv("evaluate", masks, "--truth", masks, "--plot", tmp_path / "roc.png")["auc"] == 1
    assert all(np.asarray(Image.open(tmp_path / name)).std() > 5 for name in ("bands.png", "roc.png"))
