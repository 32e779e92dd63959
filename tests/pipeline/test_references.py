"""--dark, --white and --panel."""

import json

import numpy as np
import pytest
from scipy.io import savemat
from support import SUFFIXES, ctv, least_ram, load, refusal, rms, run, save, textured

from ctvcli.pipeline.tiling.store import TileStore


class Camera:
    """A line camera with vignetting, uneven gains and dark levels, and noise that grows with the light."""

    def __init__(self, folder, shape=(64, 64, 40), lines=1):
        self.folder, self.rng = folder, np.random.default_rng(3)
        self.truth = 0.8 * textured(*shape)
        self.wavelengths = tuple(np.linspace(400.0, 1000, shape[2]).tolist())
        lamp = np.outer(np.cos(np.linspace(-0.8, 0.8, shape[1])), 1200 + 1500 * np.hanning(shape[2]))
        self.gain = lamp * self.rng.normal(1, 0.015, lamp.shape)
        self.level = self.rng.normal(150, 6, lamp.shape)
        self.raw = self.record(self.truth)
        self.dark, self.white = (self.record(np.full((lines, *lamp.shape), light)) for light in (0, 1))

    def record(self, reflectance):
        light = self.gain * reflectance
        return self.rng.normal(self.level + light, np.sqrt(200 + light)).round().clip(0, 4095).astype("u2")

    def file(self, name, values, **metadata):
        return save(self.folder / name, values, **{"wavelengths": self.wavelengths} | metadata)

    def arguments(self, suffix=".hdr", **metadata):
        raw = self.file("raw.hdr", self.raw, **metadata)
        dark, white = self.file("dark" + suffix, self.dark), self.file("white" + suffix, self.white)
        return raw, "--dark", dark, "--white", white, "-o", self.folder / "out.h5", "--overwrite"

    @property
    def formula(self):
        light = self.white.mean(0) - self.dark.mean(0)
        return (self.raw - self.dark.mean(0)) / np.where(light > 0, light, np.nan)

    @property
    def result(self):
        return load(self.folder / "out.h5")[0]


@pytest.fixture
def small(tmp_path):
    return Camera(tmp_path, (20, 18, 12), lines=3)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_convert_gives_the_formula_from_references_in_any_format(small, suffix):
    ctv("convert", *small.arguments(suffix), "--panel", "99%")
    np.testing.assert_allclose(small.result, 0.99 * small.formula, 2e-7)


def test_references_follow_bands_and_window(small):
    ctv("convert", *small.arguments(), "--bands", "9-,2-3", "--window", "3,2,10,7", "--dtype", "float64")
    np.testing.assert_allclose(small.result, small.formula[2:9, 3:13, [8, 9, 10, 11, 1, 2]], 1e-14)


@pytest.mark.parametrize("turned", [False, True])
def test_a_reference_may_be_a_matrix(small, tmp_path, turned):
    savemat(tmp_path / "mean.mat", {"white": small.white.mean(0).T if turned else small.white.mean(0)})
    ctv("convert", *small.arguments(), "--white", tmp_path / "mean.mat")
    np.testing.assert_allclose(small.result, small.formula, 2e-7)


def test_the_output_describes_reflectance_and_is_missing_where_there_is_none(small, tmp_path):
    small.white[:, 4, 5], small.raw[1, 2] = small.dark[:, 4, 5], 0
    units = {"scales": (0.01,) * 12, "offsets": (5.0,) * 12, "extra": {"data units": "DN"}}
    done = ctv("convert", *small.arguments(nodata=0, **units))
    values, source = load(tmp_path / "out.h5")
    np.testing.assert_allclose(values, np.where(small.raw == 0, np.nan, small.formula), 2e-7)
    cube = source.cube
    assert (cube.scales, cube.offsets, cube.extra["data units"]) == (None, None, "reflectance")
    assert np.isnan(cube.nodata)
    assert "In 1 of the detector's 216 elements" in " ".join(done["notes"])
    assert json.loads(cube.history)[-1]["references"]["white"]["file"] == "white.hdr"


def test_a_dark_reference_alone_keeps_the_units(small, tmp_path):
    raw = small.file("raw.hdr", small.raw, scales=(0.5,) * 12, offsets=(7.0,) * 12)
    dark = small.file("dark.h5", small.dark * 2.0, scales=(0.25,) * 12, offsets=(7.0,) * 12)
    ctv("convert", raw, "--dark", dark, "-o", tmp_path / "out.h5")
    values, source = load(tmp_path / "out.h5")
    np.testing.assert_allclose(values, small.raw - small.dark.mean(0), 2e-7)
    assert (source.cube.scales, source.cube.offsets) == ((0.5,) * 12, None)


@pytest.mark.parametrize(
    "content",
    [
        b"400 0.9\n1000 0.96\n",
        b"\xef\xbb\xbf400,0.9\r\n1000,0.96\r\n",
        b"Wellenl\xe4nge;R\n1000;0,96\n400;0,9\n",
        "nm\t%R\n400\t90,0\n1000\t96,0\n".encode("utf-16"),
        b"# 8 degrees\n0.4, 0.90, 0.005\n1.0, 0.96, 0.005",
        b',nm,r\n0,400,0.9\n1,1000,"0.96"\n',
        b'"400","0,9"\r"1000","0,96"\r',
        b"400 nm, 90 %\n1000 nm, 96 %\n",
        b"R;nm\n0,9;400\n0,96;1000\n",
        b"90 0.4\n93 0.7\n96 1.0\n",
        b"400,600,800,1000\n0.9,0.92,0.94,0.96\n",
    ],
)
def test_a_panel_table_is_read_however_it_was_saved(small, tmp_path, content):
    (tmp_path / "panel.txt").write_bytes(content)
    ctv("convert", *small.arguments(), "--panel", tmp_path / "panel.txt")
    np.testing.assert_allclose(small.result, small.formula * np.linspace(0.9, 0.96, 12), 2e-7)


@pytest.mark.parametrize("command", ["convert", "denoise"])
def test_what_does_not_fit_is_refused_with_both_figures(small, tmp_path, command):
    given = small.arguments()
    moved = tuple(each + 100 for each in small.wavelengths)
    (tmp_path / "short.txt").write_text("400 0.9\n700 0.9\n")
    for option, path, words in [
        ("--white", small.file("narrow.h5", small.white[:, 1:]), ("17 columns", "has 18 and 12")),
        ("--dark", save(tmp_path / "few.h5", small.dark[..., 1:]), ("11 bands", "has 18 and 12")),
        ("--dark", small.file("moved.h5", small.dark, wavelengths=moved), ("500 nm", "400 nm")),
        ("--panel", tmp_path / "short.txt", ("700 nm", "1000 nm")),
        ("--panel", tmp_path / "absent.txt", ("neither",)),
        ("--white", tmp_path / "absent.hdr", ("does not exist",)),
    ]:
        message = " ".join(refusal(command, *given, option, path).split())
        assert all(word in message for word in (path.name, *words)), message
    message = refusal(command, *given, "--dark", given[4], "--white", given[2])
    assert all(
        word in message for word in ("swapped", f"{small.dark.mean():.6g}", f"{small.white.mean():.6g}")
    )
    assert "--white" in refusal(command, given[0], *given[5:], "--panel", "0.9", status=2)
    assert "0.99" in refusal(command, *given, "--panel", "99", status=2)
    assert "never writes" in refusal(command, *given, "-o", given[2])
    assert not (tmp_path / "out.h5").exists()


@pytest.mark.parametrize("command", ["convert", "denoise"])
@pytest.mark.parametrize("names", [("DARKREF_raw", "WHITEREF_raw"), ("darkReference", "whiteReference")])
def test_references_beside_a_scene_get_a_note_and_change_nothing(small, tmp_path, command, names):
    dark, white = small.file(names[0] + ".hdr", small.dark), small.file(names[1] + ".hdr", small.white)
    notes = ctv(command, small.file("raw.hdr", small.raw), "-o", tmp_path / "out.h5")["notes"]
    assert f"--dark {dark} --white {white}" in " ".join(notes)
    assert small.result.mean() == pytest.approx(small.raw.mean(), 0.01)
    assert "--dark" not in " ".join(ctv(command, *small.arguments())["notes"])


def test_a_saturated_panel_and_another_exposure_get_notes(small):
    given = small.arguments(extra={"tint": "10"})
    white = small.file("white.hdr", small.white.clip(0, 2500), extra={"tint": "5.0"})
    notes = " ".join(ctv("convert", *given, "--white", white)["notes"])
    assert "seems saturated" in notes
    assert "tint = 5.0" in notes


def test_a_bad_row_of_a_panel_table_is_named(small, tmp_path):
    given = "convert", *small.arguments(), "--panel", tmp_path / "panel.csv"
    (tmp_path / "panel.csv").write_text("nm,r\n400,0.9\n500,n/a\n6OO,0.9\n\n1000,0.9\n")
    assert "passed over: 3-4." in " ".join(ctv(*given)["notes"])
    (tmp_path / "panel.csv").write_text("nm,r\n400,0.9\n500,0.9\n600,98\n1000,0.9\n")
    assert refusal(*given).startswith("error: Line 4 of")


def test_each_scene_of_a_batch_may_have_its_own_references(small, tmp_path):
    for name, factor in (("a", 1.0), ("b", 2.0)):
        small.file(f"{name}.h5", small.raw), small.file(f"white_{name}.h5", small.white * factor)
    given = "denoise", tmp_path / "a.h5", tmp_path / "b.h5", "--overwrite", "--white"
    assert run(*given, tmp_path / "white_{stem}.h5", "-o", tmp_path / "out").exit_code == 0
    a, b = (load(tmp_path / "out" / f"{name}.h5")[0] for name in "ab")
    assert a.mean() == pytest.approx(2 * b.mean(), 1e-3)
    assert "reference" in refusal(
        *given, tmp_path / "white_b.h5", "-o", tmp_path / "white_{stem}.h5", status=2
    )


def test_denoise_removes_the_stripes_of_the_references_noise(tmp_path):
    camera = Camera(tmp_path)
    done = ctv("denoise", *camera.arguments())
    assert "references' noise" in json.dumps(done["artefacts"])
    assert 4 * rms((camera.result - camera.truth).mean(0)) < rms((camera.formula - camera.truth).mean(0))


def test_exact_references_of_one_line_are_believed(tmp_path):
    camera = Camera(tmp_path)
    camera.gain[20:23] *= 0.7  # dust on the slit
    camera.raw = camera.record(camera.truth)
    camera.dark, camera.white = camera.level[None], (camera.level + camera.gain)[None]
    ctv("denoise", camera.file("exact.h5", camera.formula), "-o", tmp_path / "best.h5")
    ctv("denoise", *camera.arguments())
    assert rms(camera.result - camera.truth) < 1.02 * rms(load(tmp_path / "best.h5")[0] - camera.truth)


@pytest.mark.parametrize("option", ["--dark", "--white"])
def test_denoise_takes_one_reference_alone(tmp_path, option):
    camera = Camera(tmp_path, (40, 40, 20))
    given = camera.arguments()
    ctv("denoise", given[0], option, given[given.index(option) + 1], *given[5:])
    plain = camera.raw - camera.dark.mean(0) if option == "--dark" else camera.raw / camera.white.mean(0)
    assert rms(camera.result - plain) < 0.1 * plain.mean()


@pytest.mark.parametrize("tiled", [False, True])
def test_saturation_is_found_in_the_counts(tmp_path, tiled):
    camera = Camera(tmp_path, (300, 64, 40) if tiled else (64, 64, 40))
    camera.truth[20:24, 25:37] *= 5
    camera.truth[40:52, 10:20] *= 4
    camera.raw = camera.record(camera.truth)
    given, saturated = camera.arguments(), camera.raw == 4095
    ctv("convert", *given)
    plain, ram = camera.result, ["--ram", least_ram("denoise", *given[:5])] * tiled
    done = ctv("denoise", *given, "--flags", tmp_path / "flags.h5", *ram)
    kept = load(tmp_path / "flags.h5")[0] == 32 + 64
    assert done["at_limits"] == kept.sum() > max(1000, 0.99 * saturated.sum())  # noise took a few there
    assert saturated[kept].all()
    np.testing.assert_array_equal(camera.result[kept], plain[kept])


def test_dropouts_and_dead_elements_are_filled(tmp_path):
    camera = Camera(tmp_path)
    camera.gain[30, 7] *= 0.02
    camera.raw, camera.white = camera.record(camera.truth), camera.record(np.ones((8, 64, 40)))
    camera.raw[12, 10:50] = 0
    ctv("denoise", *camera.arguments(), "--flags", tmp_path / "flags.h5")
    flags = load(tmp_path / "flags.h5")[0]
    for lost in (np.s_[:, 30, 7], np.s_[12, 10:50]):
        assert (flags[lost] == 4).all()
        assert rms((camera.result - camera.truth)[lost]) < 0.06


def test_resume_notices_a_changed_reference(tmp_path, monkeypatch):
    camera = Camera(tmp_path, (400, 100, 40))
    given = camera.arguments()
    given += ("--ram", least_ram("denoise", *given[:5]), "--resume")
    put = TileStore.put

    def put_and_stop(*arguments):
        put(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(TileStore, "put", put_and_stop)
    assert run("denoise", *given).exit_code == 130
    assert "Resuming" in run("denoise", *given).stderr
    assert "has changed" in refusal("denoise", *given, "--panel", "0.9")
    camera.file("white.hdr", camera.white + 1)
    assert "has changed" in refusal("denoise", *given)


def test_dim_edges_and_weak_bands_are_known_to_be_noisier(tmp_path):
    camera = Camera(tmp_path)
    camera.gain *= 0.2 + 0.8 * np.hanning(64)[:, None]
    camera.raw, camera.white = camera.record(camera.truth), camera.record(np.ones((50, 64, 40)))
    camera.dark = camera.record(np.zeros((50, 64, 40)))
    ctv("denoise", *camera.arguments(), "--uncertainty", tmp_path / "errors.h5")
    errors = load(tmp_path / "errors.h5")[0]
    assert rms(errors[:, :5]) > 1.5 * rms(errors[:, 28:36])
    assert rms(camera.result - camera.truth) < rms(camera.formula - camera.truth) / 4


def test_a_band_that_is_saturated_throughout_or_unlit_does_no_harm(tmp_path):
    camera = Camera(tmp_path, (40, 40, 20))
    camera.gain[:, 0] = 0
    camera.raw, camera.white = camera.record(camera.truth), camera.record(np.ones((1, 40, 20)))
    camera.raw[..., 9] = camera.raw[5:12, 5:12, 8:11] = 4095
    ctv("denoise", *camera.arguments())
    assert np.isnan(camera.result[..., 0]).all()
    assert np.isfinite(camera.result[..., 1:]).all()
    np.testing.assert_allclose(camera.result[..., 9], camera.formula[..., 9], 2e-7)
    assert (
        rms((camera.result - camera.truth)[15:, :, 1:8])
        < rms((camera.formula - camera.truth)[15:, :, 1:8]) / 2
    )


@pytest.mark.parametrize(
    "options",
    [("--method", "mnf"), ("--remove", "noise"), ("--inpaint",), ("--bands", "3"), ("--window", "4,0,20,1")],
)
def test_references_go_with_the_other_options(tmp_path, options):
    camera = Camera(tmp_path, (30, 30, 12))
    camera.white[:, 5, 2] = 0
    ctv("denoise", *camera.arguments(), *options)
    assert np.nanmean(camera.result) == pytest.approx(camera.truth.mean(), 0.3)
    assert np.isnan(camera.result).any() != ("--inpaint" in options)


def test_excluded_pixels_and_bad_bands_are_as_the_formula_gives_them(tmp_path):
    camera, mask = Camera(tmp_path, (40, 40, 20)), np.zeros((40, 40, 1), np.uint8)
    mask[:9] = 1
    more = "--exclude", save(tmp_path / "mask.tif", mask), "--bad-bands", "4", "--report", tmp_path / "r.html"
    ctv("denoise", *camera.arguments(), *more, "--residual", tmp_path / "removed.h5")
    for part in (np.s_[:9], np.s_[..., 3]):
        np.testing.assert_allclose(camera.result[part], camera.formula[part], 2e-7)
    np.testing.assert_allclose(camera.result + load(tmp_path / "removed.h5")[0], camera.formula, atol=1e-6)
