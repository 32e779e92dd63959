"""Rasters that GDAL writes, as GDAL and ctv read them."""

import json
import tempfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio import Affine
from scipy.io import netcdf_file
from support import GRID, by_gdal, load, refusal, same_place

from ctvcli import formats
from ctvcli.formats.source import ReadOptions
from ctvcli.pipeline.measured import measured
from ctvcli.window import Window

CUBE = np.random.default_rng(0).integers(1, 120, (21, 18, 5)).astype(np.int16)
SYSTEMS = [
    "EPSG:32610",
    "EPSG:4326",
    "EPSG:2263",
    "+proj=utm +zone=10 +datum=WGS84 +units=us-ft",
    "+proj=sinu +R=6371007",
]
TIFF = st.fixed_dictionaries(
    {"driver": st.just("GTiff"), "interleave": st.sampled_from(["band", "pixel"])},
    optional={
        "compress": st.sampled_from(["lzw", "deflate", "zstd", "packbits", "lerc", "lzma"]),
        "tiled": st.just(True),
        "bigtiff": st.just("YES"),
        "endianness": st.just("BIG"),
        "sparse_ok": st.just(True),
    },
)
OTHERS = st.sampled_from(
    [
        {"driver": "HFA"},
        {"driver": "HFA", "compressed": "YES"},
        {"driver": "PCIDSK"},
        {"driver": "ENVI"},
        {"driver": "ERS"},
    ]
)


@settings(max_examples=60)
@given(
    options=TIFF | OTHERS,
    dtype=st.sampled_from(["u1", "i2", "u2", "f4"]),
    crs=st.sampled_from(SYSTEMS),
    turn=st.sampled_from([0, 0, 25]),
    missing=st.sampled_from([None, "nodata", "inner mask", "outer mask"]),
)
def test_values_mask_and_place_agree_with_gdal(options, dtype, crs, turn, missing):
    cube, hole = CUBE.astype(dtype), np.zeros(CUBE.shape[:2], bool)
    hole[6:9, 5:11] = True
    cube[hole] = 0 if missing == "nodata" else cube[hole]
    grid = Affine(0.25, 0, 10, 0, -0.25, 40) * Affine.rotation(turn * (options["driver"] in ("GTiff", "HFA")))
    with (
        tempfile.TemporaryDirectory() as folder,
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=missing == "inner mask"),
    ):
        path = by_gdal(
            Path(folder, "a.ers" if options["driver"] == "ERS" else "a.dat"),
            cube,
            lambda file: file.write_mask(~hole) if missing and "mask" in missing else None,
            crs=crs,
            transform=grid,
            nodata=0 if missing == "nodata" else None,
            **options,
        )
        with rasterio.open(path) as file, formats.open_cube(path, ReadOptions()) as source:
            expected = file.read(masked=True).astype("f4").filled(np.nan).transpose(1, 2, 0)
            for window in (source.cube.whole, Window(4, 3, 9, 7)):
                np.testing.assert_array_equal(
                    measured(source, ReadOptions())[0].read(window), expected[window.slices]
                )
            assert source.cube.transform == pytest.approx(file.transform[:6])
            assert (
                not file.crs
                or not (file.crs.is_projected or file.crs.is_geographic)
                or same_place(source.cube.crs, file.crs)
            )


@pytest.mark.parametrize(
    "options",
    [
        {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100},
        *({"driver": name} for name in ("ISIS3", "PDS4", "VICAR", "NITF")),
    ],
    ids=lambda options: options["driver"],
)
def test_archive_formats_are_known_by_content(tmp_path, options):
    path = by_gdal(
        tmp_path / ("a.xml" if options["driver"] == "PDS4" else "a.bin"),
        CUBE,
        crs=None,
        transform=None,
        **options,
    )
    np.testing.assert_array_equal(load(path)[0], CUBE)


def test_a_header_beside_a_blocked_format_only_describes_it(tmp_path):
    by_gdal(tmp_path / "a.pix", CUBE, driver="PCIDSK", interleaving="PIXEL")
    (tmp_path / "a.hdr").write_text(
        "ENVI\nsamples=18\nlines=21\nbands=5\ndata type=2\ninterleave=bip\nfile type = "
        "PCI\nwavelength={401,402,403,404,405}\n"
    )
    for name in ("a.hdr", "a.pix"):
        values, source = load(tmp_path / name)
        np.testing.assert_array_equal(values, CUBE)
        assert source.cube.wavelengths[0] == 401


AXES = {
    "wavelength": (np.linspace(0.4, 0.8, 5), "um"),
    "y": (GRID.f - 30 * np.r_[0.5:21], "m"),
    "x": (GRID.c + 30 * np.r_[0.5:18], "m"),
}


def netcdf3(path, order):
    with netcdf_file(path, "w") as file:
        for name, (values, units) in AXES.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
            file.variables[name].units = units
            if name != "wavelength":
                file.variables[name].standard_name = f"projection_{name}_coordinate"
        file.createVariable("crs", "i", ()).crs_wkt = rasterio.CRS.from_epsg(32610).to_wkt()
        cube = file.createVariable("rho", "h", order)
        cube[:], cube.grid_mapping = (
            CUBE.transpose([("y", "x", "wavelength").index(name) for name in order]),
            "crs",
        )


def zarr(path, order):
    arrays = {
        name: (values, {"_ARRAY_DIMENSIONS": [name], "units": units})
        for name, (values, units) in AXES.items()
    }
    cube = CUBE.transpose([("y", "x", "wavelength").index(name) for name in order])
    arrays["rho"] = cube, {"_ARRAY_DIMENSIONS": order, "grid_mapping": "crs"}
    arrays["crs"] = (
        np.zeros((), "i4"),
        {"_ARRAY_DIMENSIONS": [], "crs_wkt": rasterio.CRS.from_epsg(32610).to_wkt()},
    )
    for name, (values, labels) in arrays.items():
        (path / name).mkdir(parents=True)
        layout = {
            "shape": values.shape,
            "chunks": values.shape,
            "dtype": values.dtype.str,
            "order": "C",
            "fill_value": None,
        }
        (path / name / ".zarray").write_text(
            json.dumps(layout | {"zarr_format": 2, "filters": None, "compressor": {"id": "zlib"}})
        )
        (path / name / ".zattrs").write_text(json.dumps(labels))
        (path / name / (".".join("0" * values.ndim) or "0")).write_bytes(zlib.compress(values.tobytes()))
    (path / ".zgroup").write_text('{"zarr_format": 2}')


@pytest.mark.parametrize("write", [netcdf3, zarr])
@pytest.mark.parametrize("order", [("wavelength", "y", "x"), ("y", "x", "wavelength")])
def test_named_axes_give_the_order_the_wavelengths_and_the_grid(tmp_path, write, order):
    write(tmp_path / "a", order)
    values, source = load(tmp_path / "a")
    np.testing.assert_array_equal(values, CUBE)
    assert (source.cube.wavelengths, source.cube.crs) == ((400, 500, 600, 700, 800), "EPSG:32610")
    assert source.cube.transform == pytest.approx(GRID[:6])


def test_no_output_goes_inside_a_zarr_store(tmp_path):
    zarr(tmp_path / "a", ("wavelength", "y", "x"))
    assert "inside the input" in refusal("convert", tmp_path / "a", "-o", tmp_path / "a" / "rho" / "b.tif")
