import csv
from pathlib import Path

import numpy as np
import pytest
from browser import in_browser
from support import ctv, refusal, run, save, scene, with_noise

from ctvcli import simulate_noise
from ctvcli.cli import batch
from ctvcli.cli.signals import Stopped
from ctvcli.pipeline.jobs.job import Job
from ctvcli.pipeline.jobs.overview import PICTURE_SIDE, Row
from ctvcli.report.overview import PAGE

ODD = "=b&amp;'#%41"
CLEAN = scene(bands=8)
JOB = ("-o", "out/{stem}.h5", "--remove", "noise,dead")
PROBE = """<script>onload = () => {
  const names = () => [...document.querySelectorAll("tbody tr")].map(row => row.cells[1].innerText);
  const first = names(), sortedBy = label => {
    [...document.querySelectorAll("button")].find(each => each.innerText == label).click();
    return names();
  };
  document.body.dataset.probe = JSON.stringify({
    first, up: sortedBy("Noise"), down: sortedBy("Noise"), again: sortedBy("Verdict"),
    pictures: document.images.length,
    links: [...document.links].map(link => decodeURIComponent(link.pathname))});
}</script>"""


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(Path("a.h5"), with_noise(CLEAN, 0.04) * 1000)
    save(Path(f"{ODD}.h5"), simulate_noise(CLEAN, gaussian=0.02, offsets=0.05) * 100)
    save(Path("c.h5"), with_noise(CLEAN, 0.01) * 900)
    Path("d.h5").write_bytes(b"damaged")
    return ["a.h5", f"{ODD}.h5", "c.h5", "d.h5"]


def table(path="all.csv"):
    with Path(path).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_campaign_run_in_parts_gets_one_table_with_the_worst_first(inputs):
    assert run("denoise", *inputs[:2], *JOB, "--overview", "all.csv").stderr.endswith(
        "1 to check. The overview is all.csv.\n"
    )
    assert "already exists" in refusal("denoise", inputs[2], *JOB, "--overview", "all.csv")
    result = run("denoise", *inputs, *JOB, "--overview", "all.csv", "--skip-existing")
    assert (result.exit_code, "1 failed. 1 to check." in result.stderr) == (1, True)
    rows = table()
    assert [(row["input"], row["verdict"], row["status"]) for row in rows] == [
        ("d.h5", "failed", "failed"),
        (f"'{ODD}.h5", "check", "skipped"),
        ("a.h5", "sound", "skipped"),
        ("c.h5", "sound", "ok"),
    ]
    assert "d.h5" in rows[0]["findings"]
    assert (rows[1]["kind"], rows[1]["advice"]) == ("stripes", "Add stripes to --remove.")
    assert float(rows[2]["noise"]) == pytest.approx(40, rel=0.1)
    assert run("convert", rows[1]["output"], "-o", "part.h5", "--window", rows[1]["window"]).exit_code == 0


def test_a_stopped_batch_lists_what_it_did_not_reach(inputs, monkeypatch):
    def stop_at_the_second(job, *rest, denoise=batch.denoise):
        if job.input.name == inputs[1]:
            raise Stopped(2)
        return denoise(job, *rest)

    ctv("denoise", "c.h5", *JOB)
    monkeypatch.setattr(batch, "denoise", stop_at_the_second)
    assert run("denoise", *inputs[:3], *JOB, "--overview", "all.csv", "--skip-existing").exit_code == 130
    assert [(row["verdict"], row["status"]) for row in table()] == [
        ("not run", "not run"),
        ("sound", "ok"),
        ("sound", "skipped"),
    ]


@pytest.mark.usefixtures("inputs")
def test_an_output_of_another_input_or_of_no_denoising_has_no_verdict():
    ctv("denoise", "a.h5", "-o", "out/c.h5")
    ctv("convert", "a.h5", "-o", "out/a.h5")
    run("denoise", "a.h5", "c.h5", *JOB, "--overview", "all.csv", "--skip-existing")
    assert [row["verdict"] for row in table()] == ["unknown", "unknown"]


@pytest.mark.usefixtures("inputs")
def test_no_file_of_the_users_is_replaced_unasked():
    Path("all.csv").write_text("my own notes")
    assert "already exists" in refusal("denoise", "a.h5", *JOB, "--overview", "all.csv", "--skip-existing")
    assert "would replace" in refusal(
        "denoise", "a.h5", *JOB, "--overview", "t.csv", "--band-table", "t.csv", status=2
    )
    assert "one file" in refusal("denoise", "a.h5", *JOB, "--overview", "{stem}.csv", status=2)
    assert Path("all.csv").read_text() == "my own notes"


def test_in_a_browser_names_stay_text_columns_sort_and_links_lead_to_reports(inputs, tmp_path):
    run("denoise", *inputs, *JOB, "--overview", "all.html", "--report", "out/{stem}.html")
    seen, (a, b, c, d) = in_browser(tmp_path, Path("all.html").read_text("utf-8") + PROBE), inputs
    assert seen["first"] == seen["again"] == [d, b, a, c]
    assert (seen["up"], seen["down"], seen["pictures"]) == ([b, c, a, d], [a, c, b, d], 6)
    assert [Path(link).name for link in seen["links"] if Path(link).is_file()] == [
        f"{ODD}.html",
        "a.html",
        "c.html",
    ]


def test_a_thousand_inputs_of_pure_noise_give_a_page_under_20_mb(tmp_path):
    noise = np.random.default_rng(0).random((PICTURE_SIDE, PICTURE_SIDE, 3))
    finding = {"description": "x" * 150, "advice": "y" * 120, "window": [0, 0, 600, 10_000]}
    job = Job(tmp_path / ("a" * 80), tmp_path / ("b" * 80))
    row = Row(job, "ok", "check", findings=(finding,) * 5, pictures=PAGE.draw(noise, noise, True))
    PAGE.write([row] * 1000, tmp_path / "all.html", tmp_path / "all.html")
    assert (tmp_path / "all.html").stat().st_size < 20e6


@pytest.mark.parametrize("method", ["auto", "mnf"])
def test_the_band_table_has_each_bands_figures_and_state(tmp_path, method):
    cube = with_noise(scene(64, 64, 8), 0.02)
    cube[..., 6] = 5
    cube[(*np.divmod(np.random.default_rng(0).permutation(64**2)[:64], 64), 2)] += method == "auto"
    source = save(tmp_path / "in.h5", cube, wavelengths=tuple(range(400, 800, 50)))
    options = "--band-table", tmp_path / "bands.csv", "--bad-bands", "8", "--method", method
    ctv("denoise", source, "-o", tmp_path / "out.h5", *options)
    rows = table(tmp_path / "bands.csv")
    assert [(int(row["band"]), float(row["wavelength"])) for row in rows] == [
        *enumerate(range(400, 800, 50), 1)
    ]
    assert [(row["state"], row["noise"]) for row in rows[6:]] == [("constant", ""), ("bad", "")]
    assert [float(row["noise"]) for row in rows[:6]] == pytest.approx([0.02] * 6, rel=0.15)
    assert float(rows[2]["repaired_share"]) == pytest.approx((method == "auto") / 64, abs=0.001)
