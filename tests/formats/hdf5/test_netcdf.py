import h5netcdf
import h5py
import numpy as np
import pytest
import rasterio
from pyproj import CRS
from support import GRID, ctv, load, same_place, save, start

CUBE = np.random.default_rng(0).integers(1, 100, (7, 6, 4)).astype(np.int16)
PLANES = CUBE.transpose(2, 0, 1)
CENTRES = {"x": GRID.c + 30 * np.r_[0.5:6], "y": GRID.f - 30 * np.r_[0.5:7]}


def netcdf(path, planes=PLANES, axes=("band", "y", "x"), others=None, fill=None, **attributes):
    with h5netcdf.File(path, "w") as file:
        file.dimensions = dict(zip(axes, planes.shape, strict=True))
        file.create_variable("rho", axes, data=planes, fillvalue=fill).attrs.update(attributes)
        for name, (values, labels) in (others or {}).items():
            file.create_variable(name, (name,) * np.ndim(values), data=values).attrs.update(labels)
    return load(path)


def test_unsigned_values_and_their_fill(tmp_path):
    large = PLANES.astype("u2") + 40000
    values, source = netcdf(tmp_path / "a.nc", large.view("i2"), fill=-1, _Unsigned="true")
    assert (values.max(), source.cube.nodata) == (large.max(), 65535)


@pytest.mark.parametrize(("dtype", "fill"), [("i2", -32767), ("f4", 9.969209968386869e36), ("u1", None)])
def test_default_fills(tmp_path, dtype, fill):
    assert netcdf(tmp_path / "a.nc", PLANES.astype(dtype))[1].cube.nodata == fill


def test_missing_values_and_the_valid_range(tmp_path):
    values, _ = netcdf(tmp_path / "a.nc", fill=-5, missing_value=np.int16(7), valid_range=np.int16([3, 90]))
    np.testing.assert_array_equal(values == -5, (CUBE == 7) | (CUBE < 3) | (CUBE > 90))


def test_one_time_step_and_a_bare_dimension(tmp_path):
    values, source = netcdf(tmp_path / "a.nc", PLANES[None], ("time", "wavelength", "y", "x"))
    np.testing.assert_array_equal(values, CUBE)
    assert (source.cube.wavelengths, source.cube.transform) == (None, None)


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("km", 1000)])
def test_coordinates_and_a_mapping_with_no_wkt(tmp_path, unit, metres):
    mapping = {key: value for key, value in CRS(32610).to_cf().items() if "wkt" not in key}
    others = {name: (values / metres, {"units": unit}) for name, values in CENTRES.items()} | {
        "m": (0, mapping)
    }
    cube = netcdf(tmp_path / "a.nc", others=others, grid_mapping="m: x y")[1].cube
    assert cube.transform == pytest.approx(GRID[:6])
    assert same_place(cube.crs, "EPSG:32610")


def test_a_large_user_block_and_zstandard(tmp_path):
    hdf5plugin = pytest.importorskip("hdf5plugin")
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=2**15) as file:
        file.create_dataset("cube", data=PLANES, **hdf5plugin.Zstd())
    np.testing.assert_array_equal(load(tmp_path / "a.h5")[0], CUBE)
    without = "import sys; sys.modules['hdf5plugin'] = None; from ctvcli.cli.app import main; main()"
    assert (
        "pip install hdf5plugin" in start("info", tmp_path / "a.h5", program=("-c", without)).communicate()[1]
    )


@pytest.mark.parametrize("suffix", [".nc", ".h5"])
@pytest.mark.parametrize(
    ("crs", "grid"),
    [
        ("EPSG:32610", GRID),
        ("EPSG:4326", rasterio.Affine(0.1, 0, 10, 0, -0.1, 40)),
        ("EPSG:2263", GRID * rasterio.Affine.rotation(20)),
        (None, None),
    ],
)
def test_gdal_opens_the_output_in_place(tmp_path, suffix, crs, grid):
    source = save(
        tmp_path / "a.mat",
        CUBE,
        crs=crs,
        transform=grid and grid[:6],
        nodata=-1,
        wavelengths=(400, 500, 600, 700),
    )
    ctv("convert", source, "-o", tmp_path / f"b{suffix}")
    with rasterio.open(tmp_path / f"b{suffix}") as file:
        np.testing.assert_array_equal(file.read(), PLANES)
        assert file.nodata == -1
        assert not crs or (same_place(file.crs, crs) and file.transform.almost_equals(grid))
    with h5netcdf.File(tmp_path / f"b{suffix}", phony_dims="sort") as file:
        assert file["data"].dimensions == ("wavelength" if suffix == ".nc" else "band", "y", "x")
