import numpy as np
import pytest
import spectral
from numpy.testing import assert_allclose
from support import SAMPLE, SUFFIXES, ctv, least_ram, load, refusal, save, textured, with_noise

from ctvcli import denoise_in_detail

PLACE = {"crs": "EPSG:32610", "transform": (30, 0, 5e5, 0, -30, 4e6)}
NOISY = 1000 * with_noise(textured(48, 40, 24), 0.02) + 5000


def listed(about, key):
    return np.array(about.cube.extra[f"component {key}"].split(), float)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_they_are_placed_and_named_and_a_spectrum_can_be_taken_to_them(tmp_path, suffix):
    source = save(tmp_path / "in.h5", NOISY, wavelengths=tuple(range(400, 640, 10)), **PLACE)
    ctv(
        "denoise",
        source,
        "-o",
        tmp_path / "out.h5",
        "--components",
        tmp_path / f"parts{suffix}",
        "--bad-bands",
        "3",
    )
    (parts, about), result = load(tmp_path / f"parts{suffix}"), load(tmp_path / "out.h5")[0]
    assert (about.cube.transform, about.cube.wavelengths) == (PLACE["transform"], None)
    assert about.cube.band_names[1] == f"Component 2 (SNR {20 * np.log10(parts[..., 1].std()):.1f} dB)"
    loadings = np.column_stack([listed(about, f"loadings {n + 1}") for n in range(parts.shape[2])])
    assert not loadings[2].any()
    assert_allclose((result - listed(about, "mean")) / listed(about, "noise") @ loadings, parts, atol=1e-3)
    assert listed(about, "wavelengths")[-1] == 630


def test_they_are_those_of_spectral_pythons_mnf_given_the_same_noise():
    done = denoise_in_detail(NOISY, components=True)
    noise = spectral.GaussianStats(np.zeros(24), np.diag(done.transform.noise.astype(float) ** 2))
    expected = spectral.mnf(spectral.calc_stats(done.values.astype(float)), noise).reduce(done.values, num=3)
    assert_allclose(np.abs(done.components[..., :3]), np.abs(expected), atol=0.01)
    assert done.flags is None


def test_tiles_share_the_axes_and_what_was_not_cleaned_takes_no_part(tmp_path):
    cube, cloud = with_noise(textured(150, 130, 12), 0.02), np.zeros((150, 130, 1), "u1")
    cloud[20:60, 30:70], cube[20:60, 30:70], cube[:, 100, 4] = 1, 50, np.nan
    source, mask = save(tmp_path / "in.hdr", cube), save(tmp_path / "cloud.tif", cloud)
    options = "--exclude", mask, "--components", tmp_path / "parts.tif"
    assert (
        ctv(
            "denoise",
            source,
            "-o",
            tmp_path / "out.h5",
            *options,
            "--ram",
            least_ram("denoise", source, *options),
        )["tiles"]
        > 1
    )
    parts = load(tmp_path / "parts.tif")[0]
    assert np.array_equal(np.isnan(parts).any(2), cloud[..., 0] > 0)
    covariance = np.cov(parts[cloud[..., 0] == 0].T)
    assert (np.diff(np.diag(covariance)) < 0).all()
    assert np.abs(np.corrcoef(parts[cloud[..., 0] == 0].T) - np.eye(len(covariance))).max() < 0.05
    assert (
        np.abs(parts[:, 100] - (parts[:, 99] + parts[:, 101]) / 2).mean()
        < 2 * np.abs(parts[:, 90] - (parts[:, 89] + parts[:, 91]) / 2).mean()
    )


def test_the_loadings_of_many_components_fit_in_any_file(tmp_path):
    for suffix in (".h5", ".nc"):
        options = "--window", "0,0,40,40", "--remove", "noise", "--components", tmp_path / f"parts{suffix}"
        ctv("denoise", SAMPLE, "-o", tmp_path / f"out{suffix}", *options)
        parts, about = load(tmp_path / f"parts{suffix}")
        assert np.linalg.norm(listed(about, f"loadings {parts.shape[2]}")) == pytest.approx(1)


def test_they_are_refused_where_no_noise_is_known(tmp_path):
    source, options = (
        save(tmp_path / "in.h5", NOISY),
        ("-o", tmp_path / "out.h5", "--components", tmp_path / "parts.h5"),
    )
    assert "needs the default method" in refusal("denoise", source, *options, "--method", "ctv", status=2)
    assert "leave out --components" in refusal("denoise", source, *options, "--window", "0,0,3,3")
    assert not (tmp_path / "out.h5").exists()
