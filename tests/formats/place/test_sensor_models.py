"""Control points, RPCs, lookup tables and bounds."""

import h5py
import numpy as np
import pytest
import rasterio
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from support import GRID, SUFFIXES, by_gdal, ctv, load, refusal, save, scene, with_noise

CUBE = np.arange(12 * 10 * 3, dtype=np.int16).reshape(12, 10, 3)
POINTS = [(row, column, 5e5 + 30 * column + row, 4e6 - 30 * row) for row in (0, 12) for column in (0, 10)]
MODEL = {
    f"{a}_{b}_coeff": np.linspace(n, 1, 20).tolist()
    for n, (a, b) in enumerate([(a, b) for a in ("line", "samp") for b in ("num", "den")])
}
MODEL |= {
    f"{axis}_{kind}": 6.5 for axis in ("line", "samp", "lat", "long", "height") for kind in ("off", "scale")
}


def tagged(file):
    for band in file.indexes:
        file.update_tags(band, detector=f"<d&{band}>")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_points_rpcs_and_band_tags_follow_a_window_through_every_format(tmp_path, suffix):
    points = [GroundControlPoint(*point) for point in POINTS]
    source = by_gdal(tmp_path / "a.tif", CUBE, tagged, transform=None, gcps=points, rpcs=RPC(**MODEL))
    ctv("convert", source, "-o", tmp_path / f"b{suffix}", "--window", "2,3,5,6", "--bands", "2-")
    ctv("convert", tmp_path / f"b{suffix}", "-o", tmp_path / "c.tif")
    for name in {
        "c.tif",
        f"b{suffix}".replace("hdr", "img").replace("b.mat", "c.tif").replace("b.nc", "c.tif"),
    }:
        with rasterio.open(tmp_path / name) as file:
            assert [(p.row + 3, p.col + 2, p.x, p.y) for p in file.gcps[0]] == POINTS
            assert file.gcps[1] == "EPSG:32610"
            assert (file.rpcs.line_off, file.rpcs.samp_off) == (3.5, 4.5)
            assert file.rpcs.samp_den_coeff == pytest.approx(MODEL["samp_den_coeff"])
            assert file.tags(1)["detector"] == "<d&2>"


def emit(path, cube):
    rows, columns = np.indices((50, 56))
    y, x = rows - columns // 5, columns - rows // 4
    inside = (y >= 1) & (y <= cube.shape[0]) & (x >= 1) & (x <= cube.shape[1])
    with h5py.File(path, "w") as file:
        file["reflectance"], file["location/glt_y"], file["location/glt_x"] = cube, y * inside, x * inside
        file["sensor_band_parameters/wavelengths"] = 400.0 + np.arange(cube.shape[2])
        file.attrs.update(
            geotransform=(-117, 0.01, 0, 34, 0, -0.01), spatial_ref=rasterio.CRS.from_epsg(4326).to_wkt()
        )
    return path, lambda values, fill: np.where(
        inside[..., None], values[y * inside - 1, x * inside - 1], fill
    )


@pytest.mark.parametrize("suffix", [".h5", ".nc"])
def test_a_cleaned_swath_keeps_its_lookup_table(tmp_path, suffix):
    source, placed = emit(tmp_path / "a.nc", with_noise(scene(36, 40, 8), 0.02))
    ctv("denoise", source, "-o", tmp_path / f"swath{suffix}")
    ctv("convert", tmp_path / f"swath{suffix}", "-o", tmp_path / "later.tif", "--ortho")
    assert (
        ctv("denoise", source, "-o", tmp_path / "now.tif", "--ortho", "--flags", tmp_path / "f.tif")["rows"]
        == 50
    )
    expected = placed(load(tmp_path / f"swath{suffix}")[0], -9999)
    for name in ("later.tif", "now.tif"):
        values, about = load(tmp_path / name)
        np.testing.assert_array_equal(values, expected)
        assert (about.cube.crs, about.cube.transform, about.cube.nodata) == (
            "EPSG:4326",
            (0.01, 0, -117, 0, -0.01, 34),
            -9999,
        )
    np.testing.assert_array_equal(load(tmp_path / "f.tif")[0] == 32, expected == -9999)


def test_the_lookup_table_follows_a_window_and_its_loss_is_noted(tmp_path):
    cube = scene(36, 40, 2) + 1
    source, placed = emit(tmp_path / "a.nc", cube)
    ctv("convert", source, "-o", tmp_path / "b.tif", "--ortho", "--window", "5,7,20,10")
    part = np.full_like(cube, -9999)
    part[7:17, 5:25] = cube[7:17, 5:25]
    np.testing.assert_array_equal(load(tmp_path / "b.tif")[0], placed(part, -9999))
    assert "lookup table" in ctv("convert", source, "-o", tmp_path / "c.hdr")["notes"][0]
    assert "no lookup table" in refusal("convert", tmp_path / "c.hdr", "-o", tmp_path / "d.tif", "--ortho")


def test_bounds_take_the_pixels_that_they_touch(tmp_path):
    source = save(tmp_path / "a.h5", CUBE, transform=GRID[:6])
    np.testing.assert_array_equal(load(source, bounds=(500060, 4099800, 500125, 9e9))[0], CUBE[:7, 2:5])
    assert "covers 500000,4099640,500300,4100000" in refusal("info", source, "--bounds", "-120,30,-119,31")
    assert "--window" in refusal("info", save(tmp_path / "b.h5", CUBE), "--bounds", "0,0,1,1")


def test_a_cog_has_overviews_and_keeps_a_mask(tmp_path):
    cube, visible = np.tile(CUBE, (50, 60, 1)), np.tri(600, dtype=bool)
    ctv(
        "convert",
        by_gdal(tmp_path / "a.tif", cube, lambda file: file.write_mask(visible)),
        "-o",
        tmp_path / "b.tif",
        "--cog",
    )
    with rasterio.open(tmp_path / "b.tif") as file:
        assert (file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], file.overviews(1), file.transform) == (
            "COG",
            [2],
            GRID,
        )
        np.testing.assert_array_equal(file.read().transpose(1, 2, 0), cube)
        np.testing.assert_array_equal(file.read_masks(1) > 0, visible)
    assert "--cog" in refusal("convert", tmp_path / "a.tif", "-o", tmp_path / "b.h5", "--cog", status=2)
