"""Imitations of products whose cube or bands come in parts."""

import h5py
import numpy as np
import pytest
from support import by_gdal, ctv, load, refusal, save

CUBE = np.random.default_rng(0).integers(1, 9000, (9, 8, 6)).astype(np.uint16)
CENTRES = 400.25 + 100 * np.arange(6)


def hdf5(path, datasets, **attributes):
    with h5py.File(path, "w") as file:
        file.update(datasets)
        file.attrs.update(attributes)
    return path


def test_pace_l1b_joins_its_three_cubes(tmp_path):
    datasets = {}
    for part, bands in (("blue", np.s_[:2]), ("red", np.s_[2:5]), ("SWIR", np.s_[5:])):
        datasets[f"observation_data/rhot_{part}"] = CUBE[..., bands].transpose(2, 0, 1)
        datasets[f"sensor_band_parameters/{part}_wavelength"] = CENTRES[bands]
    values, source = load(hdf5(tmp_path / "a.nc", datasets))
    np.testing.assert_array_equal(values, CUBE)
    assert source.cube.wavelengths == tuple(CENTRES)


def test_pace_l2_takes_the_wavelengths_that_are_not_rounded(tmp_path):
    lists = {"wavelength_3d": CENTRES.astype(int), "wavelength": np.r_[320.5, CENTRES, 2260.5]}
    path = hdf5(
        tmp_path / "a.nc",
        {"geophysical_data/Rrs": CUBE} | {f"sensor_band_parameters/{k}": v for k, v in lists.items()},
    )
    assert load(path)[1].cube.wavelengths == tuple(CENTRES)


def test_neon_radiance_adds_its_two_parts(tmp_path):
    parts = {"Integer": CUBE // 100, "Decimal": CUBE % 100 * 500}
    path = hdf5(
        tmp_path / "a.h5", {f"SJER/Radiance/Radiance{name}Part": part for name, part in parts.items()}
    )
    assert load(path)[0] == pytest.approx(CUBE / 100, abs=1e-4)


def test_desis_has_its_bands_in_xml(tmp_path):
    bands = "".join(
        f"<band><wavelengthCenterOfBand>{each}</wavelengthCenterOfBand><gainOfBand>0.5</gainOfBand></band>"
        for each in CENTRES
    )
    (tmp_path / "DESIS-METADATA.xml").write_text(
        f"<doc><bandCharacterisation>{bands}</bandCharacterisation></doc>"
    )
    cube = load(by_gdal(tmp_path / "DESIS-SPECTRAL_IMAGE.tif", CUBE))[1].cube
    assert (cube.wavelengths, cube.scales) == (tuple(CENTRES), (0.5,) * 6)


def test_prismas_zero_is_fill_only_in_every_band(tmp_path):
    cube = CUBE.copy()
    cube[2, 3], cube[5, 5, 1] = 0, 0
    path = hdf5(
        tmp_path / "a.he5", {"HDFEOS/SWATHS/PRS_L1_HCO/Data Fields/VNIR_Cube": cube.transpose(0, 2, 1)}
    )
    assert ctv("denoise", path, "-o", tmp_path / "b.h5")["missing_share"] == pytest.approx(1 / 72)


def test_envi_takes_no_data_from_gdals_sidecar_and_no_wavelengths_in_seconds(tmp_path):
    path = save(tmp_path / "a.hdr", CUBE, wavelengths=tuple(CENTRES))
    path.write_text(path.read_text().replace("Nanometers", "s"))
    (tmp_path / "a.img.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><NoDataValue>7</NoDataValue></PAMRasterBand></PAMDataset>'
    )
    assert (load(path)[1].cube.nodata, load(path)[1].cube.wavelengths) == (7, None)


def test_a_photograph_named_hdr_is_told_from_a_header(tmp_path):
    (tmp_path / "a.hdr").write_bytes(b"#?RADIANCE\n\n-Y 1 +X 1\n1234")
    assert "Radiance HDR picture" in refusal("info", tmp_path / "a.hdr")
