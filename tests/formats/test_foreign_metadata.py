"""Metadata where other programs put it, and outputs as other programs see them."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import h5netcdf
import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from scipy.io import netcdf_file
from support import GRID, ROOT, by_gdal, ctv, load, refusal, save, scene

from ctvcli.formats.envi import placing_files
from ctvcli.formats.units import from_band_names

CUBE = np.random.default_rng(0).integers(1, 100, (7, 6, 4)).astype(np.int16)
CENTRES = (443.0, 483.0, 561.0, 655.0)
PLACE = ("EPSG:32610", tuple(GRID)[:6])


def labelled(file):
    file.scales = (0.5, 0.5, 2, 2)
    for band, centre in enumerate(CENTRES, 1):
        file.update_tags(band, wavelength=centre, wavelength_units="nm")


def tiff(path, *tags):
    tifffile.imwrite(
        path, CUBE, photometric="minisblack", planarconfig="contig", extratags=tags, metadata=None
    )
    return path


def command(*arguments, **variables):
    line = [sys.executable, "-m", "ctvcli", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, env=os.environ | variables, cwd=ROOT)


@pytest.mark.parametrize("kind", ["NC", "NC4"])
@pytest.mark.parametrize("upward", ["YES", "NO"])
def test_gdal_writes_a_variable_for_each_band(tmp_path, kind, upward):
    by_gdal(tmp_path / "a.tif", CUBE, labelled)
    rasterio.shutil.copy(tmp_path / "a.tif", tmp_path / "a.nc", "netCDF", FORMAT=kind, WRITE_BOTTOMUP=upward)
    values, source = load(tmp_path / "a.nc")
    np.testing.assert_array_equal(values, CUBE)
    assert (source.cube.crs, source.cube.transform) == PLACE
    assert (source.cube.wavelengths, source.cube.scales) == (CENTRES, (0.5, 0.5, 2, 2))


def test_two_sets_of_bands_named_by_wavelength(tmp_path):
    with h5netcdf.File(path := tmp_path / "a.nc", "w") as file:
        file.dimensions = {"y": 7, "x": 6}
        for step, stem in enumerate(("rhos", "rhot")):
            for band, centre in enumerate((443, 865, 1609, 2201)):
                file.create_variable(f"{stem}_{centre}", ("y", "x"), data=CUBE[..., band] + step)
    assert "rhos (4 bands), rhot (4 bands)" in " ".join(refusal("info", path).split())
    values, source = load(path, variable="rhot")
    np.testing.assert_array_equal(values, CUBE + 1)
    assert source.cube.wavelengths == (443, 865, 1609, 2201)
    assert load(path, variable="rhos_865")[0].shape == (7, 6, 1)


@pytest.mark.parametrize("classic", [True, False])
def test_packed_coordinates_and_plain_attributes(tmp_path, classic):
    from h5netcdf.legacyapi import Dataset

    with (netcdf_file if classic else Dataset)(str(tmp_path / "a.nc"), "w") as file:
        file.crs = "+init=epsg:32610"
        file.createDimension("band", 4)
        for axis, size, step, first in (("y", 7, -30, 4099985), ("x", 6, 30, 500015)):
            file.createDimension(axis, size)
            along = file.createVariable(axis, "i2", (axis,))
            along[:], along.scale_factor, along.add_offset = (
                np.arange(size),
                np.float64(step),
                np.float64(first),
            )
            along.standard_name = f"projection_{axis}_coordinate"
        data = file.createVariable("rho", "i2", ("band", "y", "x"))
        data[:], data.wavelength = CUBE.transpose(2, 0, 1), np.array(CENTRES)
    values, source = load(tmp_path / "a.nc")
    np.testing.assert_array_equal(values, CUBE)
    assert (source.cube.crs, source.cube.transform, source.cube.wavelengths) == (*PLACE, CENTRES)


def test_the_envi_domain(tmp_path):
    keys = {"wavelength": "{0.443, 0.483, 0.561, 0.655}", "bbl": "{1, 0, 1, 1}", "fwhm": "{1, 2}"}
    by_gdal(tmp_path / "a.tif", CUBE, lambda file: file.update_tags(ns="ENVI", **keys))
    cube = load(tmp_path / "a.tif")[1].cube
    assert (cube.wavelengths, cube.good_bands, cube.fwhm) == (CENTRES, (True, False, True, True), None)


def test_wavelengths_in_names():
    for name in ("B1_443nm", "0.443 \xb5m", "rhos_443", "Blue [443 nm]", "Blue - 443 nm"):
        assert from_band_names([name]) == {"wavelengths": (443,)}, name
    for name in ("430_450nm", "430 - 450 nm", "Band 443", "wl_001"):
        assert not from_band_names([name]), name


@pytest.mark.parametrize("middle", [".tif", ".hdr", ".h5", ".nc"])
@pytest.mark.parametrize("roles", ["red green blue alpha", "blue green red undefined"])
def test_colour_roles_survive(tmp_path, middle, roles):
    picture = (255 * scene(bands=4).clip(0, 1)).astype("u1")
    picture[..., 3], picture[:9, :, 3] = 255, 0
    wanted = tuple(rasterio.enums.ColorInterp[role] for role in roles.split())
    by_gdal(
        tmp_path / "a.tif",
        picture,
        lambda file: setattr(file, "colorinterp", wanted),
        photometric="minisblack",
    )
    ctv("denoise" if middle == ".tif" else "convert", tmp_path / "a.tif", "-o", tmp_path / f"b{middle}")
    ctv("convert", tmp_path / f"b{middle}", "-o", tmp_path / "c.tif")
    with rasterio.open(tmp_path / "c.tif") as file:
        assert file.colorinterp == wanted
        if "alpha" in roles:
            np.testing.assert_array_equal(file.read_masks(1), picture[..., 3])
            np.testing.assert_array_equal(file.read(4)[9:], 255)


def test_gdal_sees_the_scales_of_hdf5(tmp_path):
    save(tmp_path / "a.h5", CUBE, scales=(1, 2, 3, 4), offsets=(0, -0.1, 0, 5))
    with rasterio.open(tmp_path / "a.h5") as file:
        assert (file.scales, file.offsets) == ((1, 2, 3, 4), (0, -0.1, 0, 5))


def test_wavelengths_that_overlap_do_not_name_an_axis(tmp_path):
    save(path := tmp_path / "a.nc", CUBE, wavelengths=(400, 700, 690, 900))
    with h5netcdf.File(path) as file:
        assert (file["data"].dimensions[0], file["data"].attrs["coordinates"]) == ("band", "wavelength")
    assert load(path)[1].cube.wavelengths == (400, 700, 690, 900)
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(file.read().transpose(1, 2, 0), CUBE)


def test_a_world_file_that_another_raster_shares_is_not_a_tiffs_own(tmp_path):
    for name in ("a.tif", "a.TFW", "a.wld", "ab.tfw"):
        (tmp_path / name).write_text("1")
    assert [each.name for each in placing_files(tmp_path / "a.tif")] == ["a.TFW", "a.wld"]
    (tmp_path / "a.png").write_bytes(b"\x89PNG")
    assert [each.name for each in placing_files(tmp_path / "a.tif")] == ["a.TFW"]


def test_another_programs_proj_tables(tmp_path):
    by_gdal(tmp_path / "a.tif", CUBE)
    with closing(sqlite3.connect(tmp_path / "proj.db")) as tables:
        tables.execute("create table metadata (key, value)")
    folder = str(tmp_path)
    done = command("convert", tmp_path / "a.tif", "-o", tmp_path / "b.nc", PROJ_LIB=folder, PROJ_DATA=folder)
    assert done.returncode == 0, done.stderr
    assert load(tmp_path / "b.nc")[1].cube.crs == PLACE[0]


@pytest.mark.parametrize("role", ['name="DESCRIPTION" sample="0" role="description"', 'name="site"'])
def test_texts_in_windows_1252(tmp_path, role):
    text = f"<GDALMetadata><Item {role}>Köln</Item></GDALMetadata>".encode("cp1252")
    cube = load(tiff(tmp_path / "a.tif", (42112, "s", 0, text)))[1].cube
    assert "Köln" in (*(cube.band_names or ()), cube.extra.get("site"))


def test_damaged_metadata_prints_no_traceback(tmp_path):
    done = command("info", tiff(tmp_path / "a.tif", (42112, "s", 0, b"<GDALMetadata><I\xfet a>b</Item>")))
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("length", [None, 8])
def test_an_hdf5_text_in_windows_1252(tmp_path, length):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        data = file.create_dataset("cube", data=CUBE)
        data.attrs.create("units", "µW/cm²".encode("cp1252"), dtype=h5py.string_dtype("ascii", length))
    assert "µW/cm²" in load(tmp_path / "a.h5")[1].cube.extra.values()


def test_scan_angles_of_a_geostationary_imager_become_metres(tmp_path):
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = {"y": 7, "x": 6, "band": 4}
        for name, size, step in (("x", 6, 1e-4), ("y", 7, -1e-4)):
            axis = file.create_variable(name, (name,), data=np.arange(size, dtype="i2"))
            axis.attrs.update(units="rad", scale_factor=step, add_offset=0.0)
        file.create_variable("view", (), "i4").attrs.update(
            grid_mapping_name="geostationary",
            perspective_point_height=3e7,
            longitude_of_projection_origin=-75.0,
            sweep_angle_axis="x",
        )
        file.create_variable("cube", ("y", "x", "band"), data=CUBE).attrs["grid_mapping"] = "view"
    assert load(tmp_path / "a.nc")[1].cube.transform == pytest.approx((3000, 0, -1500, 0, -3000, 1500))
