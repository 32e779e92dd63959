import numpy as np
import pytest
from support import ctv, run, save, scene

from ctvcli import simulate_noise

PLAIN = {"noise_ratio": 1, "pixel_correlation": 0, "repeat_by_band": [1] * 32, "photon_counts": False}


@pytest.fixture(params=["denoise", "evaluate"])
def told(request, tmp_path):
    """The JSON and the text that a command gives for a cube."""

    def tell(values):
        command = [request.param, save(tmp_path / "in.h5", values)]
        if request.param == "denoise":
            command += ["-o", tmp_path / "out.h5", "--overwrite"]
        return ctv(*command), run(*command).output

    return tell


def noisy(**kind):
    return simulate_noise(scene(96, 96), gaussian=0.05, **kind)


def test_plain_noise_is_given_no_kind(told):
    found, text = told(noisy())
    assert {key: found[key] for key in PLAIN} == PLAIN
    assert not any(word in text for word in ("uneven", "shared", "repeated", "photons"))


@pytest.mark.parametrize("where", [{"noisy_columns": 0.1}, {"mosaic": 0.4}, {"shadows": 0.2}], ids=str)
def test_uneven_noise_is_told_with_its_ratio(told, where):
    found, text = told(noisy(noise_ratio=4, **where))
    assert found["noise_ratio"] == pytest.approx(4, rel=0.2)
    assert "uneven over the scene, about 4 times" in text


def test_noise_that_pixels_share_is_told_with_its_correlation(told):
    found, text = told(noisy(pixel_correlation=0.5))
    assert found["pixel_correlation"] == pytest.approx(0.5, abs=0.1)
    assert "shared between neighbouring pixels" in text


def test_repeated_bands_are_named_and_measured_on_their_own_grid(told):
    found, text = told(noisy(repeat=2, repeat_bands=[5, 6, 7]))
    assert found["repeat_by_band"] == [1] * 4 + [2] * 3 + [1] * 25
    assert found["noise_by_band"][4:7] == pytest.approx([0.05] * 3, rel=0.15)
    assert "pixels repeated 2 x 2 in bands 5-7" in text


def test_a_few_photons_are_told(told):
    found, text = told(simulate_noise(scene(96, 96), poisson=1, counts=True))
    assert found["photon_counts"] is True
    assert "counts of a few photons" in text


def test_repeats_are_found_in_the_sample_of_a_large_scene(tmp_path):
    values = simulate_noise(scene(300, 300, 16), gaussian=0.05, repeat=3)[1:, 2:]
    found = ctv("evaluate", save(tmp_path / "in.h5", np.ascontiguousarray(values)))
    assert found["repeat_by_band"] == [3] * 16
    assert found["noise"] == pytest.approx(0.05, rel=0.15)


def test_other_methods_and_cleaned_cubes_have_no_kind(tmp_path):
    path, output = save(tmp_path / "in.h5", noisy(mosaic=0.4)), tmp_path / "out.h5"
    done = ctv("denoise", path, "-o", output, "--method", "mnf")
    judged = ctv("evaluate", output, "--noisy", path)
    assert all(found[key] is None for found in (done, judged) for key in PLAIN)
    assert judged["noise_ratio_before"] == pytest.approx(4, rel=0.2)
    assert judged["repeat_before_by_band"] == [1] * 32
    assert "uneven over the scene" in run("evaluate", output, "--noisy", path).output
