"""GDAL, through rasterio, is the judge."""

import math
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio import Affine
from rasterio.warp import transform as reproject
from support import SUFFIXES, ctv, load, save

VALUES = np.arange(6 * 5 * 3, dtype=np.int16).reshape(6, 5, 3)
CODES = [4326, 4269, 32610, 32733, 25832, 5070, 3857, 3035, 2193, 27700, 2263, 3413, 31467, 28355, 2056]
CUSTOM = [
    "+proj=tmerc +lat_0=10 +lon_0=21.5 +k=0.9999 +x_0=300000 +y_0=1000 +datum=WGS84",
    "+proj=lcc +lat_0=20 +lon_0=12 +lat_1=15 +lat_2=35 +x_0=5 +y_0=7 +datum=NAD83 +units=us-ft",
    "+proj=lcc +lat_0=20 +lat_1=20 +lon_0=12 +k_0=0.999 +ellps=intl",
    "+proj=aea +lat_0=5 +lon_0=20 +lat_1=10 +lat_2=40 +ellps=GRS80",
    "+proj=laea +lat_0=30 +lon_0=15 +datum=WGS84",
    "+proj=sinu +R=6371007.181",
    "+proj=stere +lat_0=90 +lat_ts=65 +lon_0=10 +datum=WGS84",
    "+proj=merc +lat_ts=12 +lon_0=3 +datum=WGS84",
    "+proj=eqc +lat_ts=20 +lon_0=8 +datum=WGS84",
    "+proj=utm +zone=33 +ellps=bessel",
    "+proj=longlat +a=6378000 +rf=297",
    "+proj=moll +lon_0=11 +datum=WGS84",
]
NORTH_UP = Affine(30, 0, 500000, 0, -30, 4100000)


@st.composite
def grids(draw):
    width, height = draw(st.floats(0.1, 100)), draw(st.floats(0.1, 100))
    corner = Affine.translation(draw(st.floats(-1e6, 1e6)), draw(st.floats(-1e6, 1e6)))
    rotated = Affine.rotation(draw(st.integers(-1800, 1800)) / 10) * Affine.scale(width, -width)
    return corner * draw(
        st.sampled_from([Affine.scale(width, -height), Affine.scale(width, height), rotated])
    )


def by_gdal(path, crs, grid, **tags):
    with rasterio.open(path, "w", width=5, height=6, count=3, dtype="int16", crs=crs, transform=grid) as file:
        file.update_tags(**tags)
        file.write(VALUES.transpose(2, 0, 1))
    return path


def as_gdal_sees(path):
    with rasterio.open(path.with_suffix(".img") if path.suffix == ".hdr" else path) as file:
        return file.crs, file.transform


def through(path, *suffixes, options=()):
    for step, suffix in enumerate(suffixes):
        path, source = path.with_name(f"step{step}{suffix}"), path
        ctv("convert", source, "-o", path, *(options if step == 0 else ()))
    return path


def assert_same_place(first, second):
    point = ([15.0], [25.0]) if first.is_geographic else ([300_000.0], [900_000.0])
    assert np.ravel(reproject(first, second, *point)) == pytest.approx(np.ravel(point), rel=1e-8)


@pytest.mark.parametrize(("first", "second"), list(product(SUFFIXES, repeat=2)))
@settings(max_examples=3)
@given(code=st.sampled_from(CODES), grid=grids(), last=st.sampled_from([".tif", ".hdr"]))
def test_a_window_keeps_its_place_through_every_pair_of_formats(first, second, code, grid, last):
    with tempfile.TemporaryDirectory() as folder:
        start = by_gdal(Path(folder, "a.tif"), f"EPSG:{code}", grid)
        crs, found = as_gdal_sees(through(start, first, second, last, options=["--window", "1,2,3,3"]))
    assert found[:6] == pytest.approx((grid * Affine.translation(1, 2))[:6], abs=1e-6)
    assert crs.to_epsg(confidence_threshold=25) == code or crs.to_authority() == ("OGC", "CRS84")


@pytest.mark.parametrize("code", CODES)
def test_an_epsg_code_comes_back_from_envi(tmp_path, code):
    assert (
        ctv("info", through(by_gdal(tmp_path / "a.tif", f"EPSG:{code}", NORTH_UP), ".hdr"))["crs"]
        == f"EPSG:{code}"
    )


@pytest.mark.parametrize("crs", CUSTOM)
@pytest.mark.parametrize("chain", [(".tif",), (".hdr",), (".hdr", ".mat", ".h5", ".tif")])
def test_a_crs_without_a_code_keeps_its_meaning(tmp_path, crs, chain):
    start = by_gdal(tmp_path / "a.tif", crs, NORTH_UP)
    assert_same_place(as_gdal_sees(start)[0], as_gdal_sees(through(start, *chain))[0])


def test_an_oblique_mercator_survives_every_format(tmp_path):
    start = by_gdal(
        tmp_path / "a.tif", "+proj=omerc +lat_0=4 +lonc=15 +alpha=53 +gamma=53 +k=0.99 +datum=WGS84", NORTH_UP
    )
    assert_same_place(as_gdal_sees(start)[0], as_gdal_sees(through(start, ".hdr", ".h5", ".tif"))[0])


@pytest.mark.parametrize("grid", [NORTH_UP, NORTH_UP * Affine.rotation(20)])
def test_pixel_is_point_is_shifted_to_the_corner(tmp_path, grid):
    start = by_gdal(tmp_path / "a.tif", "EPSG:32610", grid, AREA_OR_POINT="Point")
    assert as_gdal_sees(through(start, ".hdr"))[1].almost_equals(grid)


def test_a_sheared_grid_is_never_misplaced_in_envi(tmp_path):
    grid = Affine(30, 5, 500000, 1, -20, 4100000)
    done = ctv("convert", by_gdal(tmp_path / "a.tif", "EPSG:32610", grid), "-o", tmp_path / "b.hdr")
    assert "cannot describe this grid" in done["notes"][0]
    assert as_gdal_sees(tmp_path / "b.hdr")[1].is_identity
    assert as_gdal_sees(through(tmp_path / "b.hdr", ".tif"))[1] == grid


@pytest.mark.parametrize(
    "lines",
    [
        "map info = { UTM , 1.000 , 1.000 , 7366.089 , 40781.75 , 2.7e+00 , 2.7e+00 , 12 , North , "
        "WGS-84 , units=Meters , rotation=-66.0 }",
        "map info = {UTM, 1.5, 2.5, 1000, 2000, 10, 20, 33, South, WGS-84, rotation=30}",
        "map info = {UTM, 1, 1, 1000, 2000, 10, 20, 15, T, WGS-84, units  meters, rotation  0.000}",
        "map info = {UTM, 1, 1, 1000, 2000, 10, 10, 11, North, North America 1983, rotation=180}",
        "map info = {UTM, 1, 1, 1000, 2000, 10, 10, 11, North}",
        "map info = {UTM, 1, 1, 1000, 2000, 10, 10, 11, North, WGS-84, units=Feet}",
        "map info = {Geographic Lat/Lon, 1, 1, -120, 40, 0.001, 0.001, WGS-84, units=Degrees}",
        "map info = {Albers, 1, 1, 10, 20, 30, 30, North America 1983, units=Meters}\n"
        "projection info = {9, 6378137.0, 6356752.314, 23.0, -96.0, 0.0, 0.0, 29.5, 45.5, North America "
        "1983, Albers}",
    ],
)
def test_map_info_reads_as_gdal_reads_it(tmp_path, lines):
    path = save(tmp_path / "a.hdr", VALUES)
    path.write_text(f"{path.read_text()}{lines}\n")
    (crs, grid), cube = as_gdal_sees(path), load(path)[1].cube
    assert cube.transform == pytest.approx(grid[:6])
    assert_same_place(crs, rasterio.CRS.from_user_input(cube.crs))


def test_a_projection_that_is_unknown_survives_from_envi_to_envi(tmp_path):
    path = save(tmp_path / "a.hdr", VALUES)
    path.write_text(
        path.read_text() + "map info = {State Plane (NAD 83), 1, 1, 10, 20, 3, 3, 403, units=Feet}\n"
    )
    assert (
        "{State Plane (NAD 83), 1, 1, 10.0, 20.0, 3.0, 3.0, 403, units=Feet}"
        in through(path, ".hdr").read_text()
    )


def test_a_world_file_places_a_plain_tiff(tmp_path):
    path = save(tmp_path / "a.tif", VALUES)
    (tmp_path / "a.tfw").write_text(f"{math.sqrt(3)}\n1\n1\n{-math.sqrt(3)}\n100\n200\n")
    assert load(path)[1].cube.transform == pytest.approx(as_gdal_sees(path)[1][:6])


def test_gdals_sidecar_outranks_the_tiff(tmp_path):
    path = by_gdal(tmp_path / "a.tif", "EPSG:32611", NORTH_UP)
    (tmp_path / "a.tif.aux.xml").write_text(
        "<PAMDataset><SRS>EPSG:32612</SRS><GeoTransform>5,2,0,9,0,-2</GeoTransform></PAMDataset>"
    )
    assert as_gdal_sees(through(path, ".tif")) == as_gdal_sees(path)
