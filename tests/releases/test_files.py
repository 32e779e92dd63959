"""Files that released versions wrote. They are never regenerated: a new format version adds a folder."""

import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ctv, load, same_place

from ctvcli.formats.detector import read_sensor_file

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


@pytest.mark.parametrize(
    "name", ["release2/cube.nc", *(f"release3/cube.{kind}" for kind in ("h5", "hdr", "mat", "nc", "tif"))]
)
def test_that_cube_as_later_releases_wrote_it_opens_whole(name):
    (values, source), (expected, first) = load(VERSION_1.parent / name), load(VERSION_1 / "cube.h5")
    assert np.array_equal(values, expected)
    assert replace(source.cube, history=None) == replace(first.cube, history=None)


def test_the_sensor_file_of_the_third_release_opens_whole():
    path = VERSION_1.with_name("release3") / "sensor.h5"
    sensor = read_sensor_file(path)
    with h5py.File(path) as file:
        assert np.array_equal([sensor.offset, sensor.gain], [file["offset"], file["gain"]])
    assert (sensor.gain.shape, sensor.scenes, sensor.rows) == ((48, 16), 8, 720)
    assert sensor.wavelengths == pytest.approx(np.linspace(400, 900, 16))
    assert json.loads(sensor.history)[0]["command"] == "survey"
