import sys
from contextlib import ExitStack

import numpy as np
import pyproj
import pytest
from support import ctv

from ctvcli.errors import CtvError
from ctvcli.formats import envi, hdf4
from ctvcli.formats.source import ReadOptions

SD = pytest.importorskip("pyhdf.SD")
CUBE = np.random.default_rng(0).integers(1, 100, (7, 6, 4)).astype(np.int16)
HEADER = (
    "ENVI\nsamples = 6\nlines = 7\nbands = 4\ndata type = 2\ninterleave = bil\nwavelength = {1, 2, 3, 4}\n"
)
GRID = """GROUP=GRID_1\nXDim=6\nYDim=7
UpperLeftPointMtrs=(500000.0,4100000.0)\nLowerRightMtrs=(500180.0,4099790.0)
Projection=GCTP_UTM\nZoneCode=10\nSphereCode=12\nDataFieldName="band1"\nEND_GROUP=GRID_1\n"""


def write(path, arrays, labels=(), structure=None, packed=False, **attributes):
    file = SD.SD(str(path), SD.SDC.WRITE | SD.SDC.CREATE)
    if structure:
        setattr(file, "StructMetadata.0", structure)
    for name, values in arrays.items():
        array = file.create(name, SD.SDC.INT16, values.shape)
        if packed:
            array.setcompress(SD.SDC.COMP_DEFLATE, 4)
        for axis, label in enumerate(labels):
            array.dim(axis).setname(label)
        for key, value in attributes.items():
            setattr(array, key, value)
        array.setfillvalue(-5)
        array[:] = np.ascontiguousarray(values)
        array.endaccess()
    file.end()
    return path


def read(path, **options):
    with ExitStack() as stack:
        source = hdf4.open_cube(path, ReadOptions(**options), stack)
        return source.read(source.cube.whole), source.cube


@pytest.mark.parametrize("packed", [False, True])
def test_named_axes_and_the_offset_that_comes_off_first(tmp_path, packed):
    labels = ("YDim:g", "XDim:g", "Bands:g")
    path = write(tmp_path / "a.hdf", {"a": CUBE}, labels, packed=packed, scale_factor=0.5, add_offset=10.0)
    values, cube = read(path)
    np.testing.assert_array_equal(values, CUBE)
    assert (cube.scales, cube.offsets, cube.nodata) == ((0.5,) * 4, (-5.0,) * 4, -5)


def test_a_header_gives_the_order_of_axes_but_never_the_bytes(tmp_path):
    path = write(tmp_path / "a.L1R", {"a": CUBE.transpose(0, 2, 1)})
    (header := tmp_path / "a.hdr").write_text(HEADER)
    values, cube = read(path)
    np.testing.assert_array_equal(values, CUBE)
    assert cube.wavelengths == (1000, 2000, 3000, 4000)
    assert envi.described_file(header) == path
    with pytest.raises(CtvError, match="HDF4"):
        envi.open_cube(header, ReadOptions(), ExitStack())


def test_an_array_for_each_band_on_a_grid(tmp_path):
    arrays = {f"band{n + 1}": CUBE[..., n] for n in range(4)} | {"cloud_QA": CUBE[..., 0]}
    values, cube = read(write(tmp_path / "a.hdf", arrays, structure=GRID))
    np.testing.assert_array_equal(values, CUBE)
    assert (cube.crs, cube.transform) == ("EPSG:32610", (30, 0, 500000, 0, -30, 4100000))


def test_a_file_that_is_cut_short(tmp_path):
    path = write(tmp_path / "a.hdf", {"a": CUBE})
    path.write_bytes(path.read_bytes()[:2600])
    with pytest.raises(CtvError, match="cut short"):
        read(path)


def test_without_the_extra(tmp_path, monkeypatch):
    path = write(tmp_path / "a.hdf", {"a": CUBE})
    monkeypatch.setitem(sys.modules, "pyhdf.SD", None)
    with pytest.raises(CtvError, match=r"\[hdf4\]"):
        read(path)


def test_a_sinusoidal_tile_whose_scale_is_a_divisor(tmp_path):
    structure = GRID.replace("GCTP_UTM", "GCTP_SNSOID\nProjParams=(6371007.181,0,0,0,0,0,0,0,0,0,0,0,0)")
    arrays = {f"band{n + 1}": CUBE[..., n] for n in range(4)}
    _, cube = read(write(tmp_path / "a.hdf", arrays, structure=structure, scale_factor=10000.0))
    assert cube.scales == (1e-4,) * 4
    system = pyproj.CRS(cube.crs)
    assert system.coordinate_operation.method_name == "Sinusoidal"
    assert system.ellipsoid.semi_minor_metre == pytest.approx(6371007.181)


def test_a_geographic_grid_in_packed_degrees(tmp_path):
    structure = GRID.replace("GCTP_UTM", "GCTP_GEO").replace("500000.0,4100000.0", "-10030000.0,45000000.0")
    structure = structure.replace("500180.0,4099790.0", "-7030000.0,41030000.0")
    arrays = {f"band{n + 1}": CUBE[..., n] for n in range(4)}
    _, cube = read(write(tmp_path / "a.hdf", arrays, structure=structure))
    assert (cube.crs, cube.transform) == ("EPSG:4326", (0.5, 0, -10.5, 0, -0.5, 45))


def test_a_scale_and_an_offset_for_each_band(tmp_path):
    terms = {"radiance_scales": [0.5, 0.25, 2.0, 1.0], "radiance_offsets": [2.0, 8.0, 1.0, 0.0]}
    _, cube = read(write(tmp_path / "a.hdf", {"a": CUBE}, ("YDim", "XDim", "Band_1KM"), **terms))
    assert (cube.scales, cube.offsets) == ((0.5, 0.25, 2, 1), (-1, -2, -2, 0))


@pytest.mark.parametrize(
    ("name", "grid"), [("MYD21A1D.hdf", None), ("a.hdf", 'GridName="MODIS_Grid_Daily_1km_LST"')]
)
def test_modis_temperature_products_add_their_offset_after_the_scale(tmp_path, name, grid):
    arrays = {"Emis_31": CUBE[..., 0], "Emis_32": CUBE[..., 1]}
    path = write(tmp_path / name, arrays, structure=grid, scale_factor=0.002, add_offset=0.49)
    assert ctv("info", path)["offsets"] == [0.49, 0.49]


def test_aster_has_the_near_infrared_that_looks_down(tmp_path):
    arrays = {f"ImageData{band}": CUBE[..., 0] for band in ("1", "2", "3B", "3N")}
    path = write(tmp_path / "a.hdf", arrays | {f"ImageData{band}": CUBE[:3, :3, 0] for band in "45"})
    assert ctv("info", path, "--var", "ImageData@7")["band_names"] == [
        "ImageData1",
        "ImageData2",
        "ImageData3N",
    ]
