"""Files that released versions wrote. They are never regenerated: a new format version adds a folder."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import ctv, load, same_place

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "version1"


@pytest.mark.parametrize(
    "name", ["cube.hdr", "gzip.hdr", "cube.tif", "deflate.tif", "cube.h5", "v5.mat", "v73.mat"]
)
def test_version_1_opens_whole(name):
    values, source = load(VERSION_1 / name)
    cube = source.cube
    assert np.array_equal(values, np.arange(24, dtype=np.float32).reshape(2, 3, 4) / 4)
    assert (cube.wavelengths, cube.fwhm) == ((450.5, 550, 650, 850), (10, 10, 12, 20))
    assert (cube.band_names, cube.good_bands) == (("blue", "grün", "red", "NIR"), (True, True, False, True))
    assert (cube.scales, cube.offsets, cube.nodata) == ((1e-4,) * 4, (0.5,) * 4, -9999)
    assert (cube.crs, cube.transform) == ("EPSG:25832", (30, 0, 500000, 0, -30, 5600000))
    assert (cube.description, cube.extra) == ("A fixture", {"sensor type": "Unknown"})
    assert ctv("info", VERSION_1 / name)["history"] == [
        {"version": "0.1.0", "command": "denoise", "method": "auto"}
    ]


def test_bare_geotiff_keys_of_version_1_become_a_coordinate_system():
    cube = load(VERSION_1 / "oblique_mercator.h5")[1].cube
    assert same_place(cube.crs, "+proj=omerc +lat_0=4 +lonc=15 +alpha=53 +gamma=53 +k=0.99 +datum=WGS84")
    assert cube.extra == {}


def test_netcdf_of_the_second_release_opens_whole():
    (values, source), (expected, first) = (
        load(VERSION_1.with_name("release2") / "cube.nc"),
        load(VERSION_1 / "cube.h5"),
    )
    assert np.array_equal(values, expected)
    assert replace(source.cube, history=None) == replace(first.cube, history=None)
