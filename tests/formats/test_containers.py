"""HDF5 and MAT files from elsewhere, and imitations of sensor products from their public descriptions."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from support import ctv, load, refusal, save

VALUES = np.arange(1, 4 * 5 * 6 + 1, dtype=np.float32).reshape(4, 5, 6)
BANDS_FIRST = VALUES.transpose(2, 0, 1)
WAVELENGTHS = (400.0, 900.0, 1400.0, 1600.0, 1850.0, 2400.0)
LATITUDE, LONGITUDE = 40 + VALUES[..., 0] / 1000, VALUES[..., 1] / 1000
GRID = (30, 0, 500000, 0, -30, 4100000)


def hdf5(path, items):
    """Keys are "dataset" or "object@attribute"."""
    with h5py.File(path, "w") as file:
        for address, value in items.items():
            name, _, attribute = address.partition("@")
            if attribute:
                (file[name or "/"] if (name or "/") in file else file.create_group(name)).attrs[attribute] = (
                    value
                )
            else:
                file[name] = value
    return path


NEON, SWATH, ORTHO = "SJER/Reflectance", "HDFEOS/SWATHS/HYP", "HDFEOS/GRIDS/HYP"
NEON_MAP_INFO = b"UTM,  1.000,  1.000, 500000, 4100000, 30, 30, 11, North, WGS-84, units=Meters, 0"
PRODUCTS = {
    "EMIT": (
        {
            "reflectance": VALUES,
            "reflectance@_FillValue": -9999.0,
            "@geotransform": [10, 0.1, 0, 40, 0, -0.1],
            "sensor_band_parameters/wavelengths": WAVELENGTHS,
            "sensor_band_parameters/good_wavelengths": [1, 1, 0, 1, 0, 1],
            "location/lat": LATITUDE,
            "location/lon": LONGITUDE,
        },
        {"bad_bands": [3, 5], "nodata": -9999, "swath": True, "transform": None},
    ),
    "NEON": (
        {
            f"{NEON}/Reflectance_Data": VALUES,
            f"{NEON}/Reflectance_Data@Scale_Factor": [10000.0],
            f"{NEON}/Reflectance_Data@Data_Ignore_Value": -9999.0,
            f"{NEON}@Band_Window_1_Nanometers": [1340, 1445],
            f"{NEON}@Band_Window_2_Nanometers": [1790, 1955],
            f"{NEON}/Metadata/Ancillary_Imagery/Weather_Quality_Indicator": VALUES[..., :3],
            f"{NEON}/Metadata/Spectral_Data/Wavelength": WAVELENGTHS,
            f"{NEON}/Metadata/Coordinate_System/Map_Info": NEON_MAP_INFO,
            f"{NEON}/Metadata/Coordinate_System/EPSG Code": b"32611",
        },
        {
            "bad_bands": [3, 5],
            "nodata": -9999,
            "scales": [1e-4] * 6,
            "crs": "EPSG:32611",
            "transform": list(GRID),
        },
    ),
    "Tanager swath": (
        {
            f"{SWATH}/Data Fields/toa_radiance": BANDS_FIRST,
            f"{SWATH}/Data Fields/toa_radiance@wavelengths": WAVELENGTHS,
            f"{SWATH}/Geolocation Fields/Latitude": LATITUDE,
            f"{SWATH}/Geolocation Fields/Longitude": LONGITUDE,
        },
        {"swath": True, "transform": None},
    ),
    "Tanager ortho": (
        {
            f"{ORTHO}/Data Fields/surface_reflectance": BANDS_FIRST,
            f"{ORTHO}/Data Fields/surface_reflectance@wavelengths": WAVELENGTHS,
            f"{ORTHO}/Data Fields/surface_reflectance_uncertainty": BANDS_FIRST,
            f"{ORTHO}/Data Fields/nodata_pixels": np.zeros((4, 5), np.uint8),
            f"{ORTHO}@epsg_code": 32611,
            "HDFEOS INFORMATION/StructMetadata.0": np.bytes_(
                "UpperLeftPointMtrs=(500000.0,4100000.0)\nLowerRightMtrs=(500150.0,4099880.0)"
            ),
        },
        {"nodata": -9999, "crs": "EPSG:32611", "transform": list(GRID)},
    ),
    "AVIRIS ortho": (
        {
            "reflectance/reflectance": BANDS_FIRST,
            "reflectance/wavelength": WAVELENGTHS,
            "transverse_mercator@GeoTransform": "500000 30 0 4100000 0 -30",
            "transverse_mercator@spatial_ref": "+proj=utm +zone=11 +datum=WGS84",
        },
        {"crs": "EPSG:32611", "transform": list(GRID)},
    ),
    "AVIRIS swath": (
        {
            "radiance/radiance": BANDS_FIRST,
            "radiance/wavelength": WAVELENGTHS,
            "transverse_mercator@GeoTransform": "500000 30 0 4100000 0 -30",
            "lat": LATITUDE,
            "lon": LONGITUDE,
        },
        {"swath": True, "transform": None},
    ),
    "PACE": (
        {
            "geophysical_data/Rrs": VALUES,
            "geophysical_data/Rrs_unc": VALUES,
            "geophysical_data/Rrs@scale_factor": [2e-6],
            "geophysical_data/Rrs@add_offset": [0.05],
            "sensor_band_parameters/wavelength": [1, 2],
            "sensor_band_parameters/wavelength_3d": WAVELENGTHS,
            "navigation_data/latitude": LATITUDE,
            "navigation_data/longitude": LONGITUDE,
        },
        {"scales": [2e-6] * 6, "offsets": [0.05] * 6, "swath": True},
    ),
}


def prisma(level):
    """Descending, overlapping, and with an unused band in each cube."""
    root = f"HDFEOS/SWATHS/PRS_L{level}_HCO"
    return {
        f"{root}/Data Fields/VNIR_Cube": VALUES[..., [0, 2, 0]].transpose(0, 2, 1),
        f"{root}/Data Fields/SWIR_Cube": VALUES[..., [5, 4, 3, 1, 0]].transpose(0, 2, 1),
        f"{root}/Data Fields/VNIR_PIXEL_SAT_ERR_MATRIX": VALUES,
        f"{root}/Geolocation Fields/Latitude_VNIR": LATITUDE,
        f"{root}/Geolocation Fields/Longitude_VNIR": LONGITUDE,
        "@List_Cw_Vnir": [0, 1400, 400],
        "@List_Cw_Swir": [2400, 1850, 1600, 900, 0],
    }


PRODUCTS["PRISMA L1"] = (
    prisma("1") | {"@ScaleFactor_Vnir": 100, "@ScaleFactor_Swir": 50},
    {"scales": [0.01, 0.02, 0.01, 0.02, 0.02, 0.02], "swath": True, "transform": None},
)
PRODUCTS["PRISMA L2D"] = (
    prisma("2D")
    | {
        f"@L2Scale{part}{end}": value
        for part in ("Vnir", "Swir")
        for end, value in (("Min", 1), ("Max", 65536))
    }
    | {"@Epsg_Code": 32611, "@Product_ULcorner_easting": 500015, "@Product_ULcorner_northing": 4099985}
    | {"@Product_LRcorner_easting": 500135, "@Product_LRcorner_northing": 4099895},
    {"scales": [1] * 6, "offsets": [1] * 6, "crs": "EPSG:32611", "transform": list(GRID), "nodata": None},
)


@pytest.mark.parametrize("product", PRODUCTS)
def test_a_sensor_product_opens_with_no_options(tmp_path, product):
    items, expected = PRODUCTS[product]
    path = hdf5(tmp_path / "a.nc", items)
    info = ctv("info", path)
    assert np.array_equal(load(path)[0], VALUES)
    assert (tuple(info["wavelengths"]), info["notes"]) == (WAVELENGTHS, [])
    assert product.split()[0] in info["format"]
    assert {key: info[key] for key in expected} == expected
    if info["swath"]:
        ctv("convert", path, "-o", tmp_path / "b.h5", "--window", "1,1,4,3")
        ctv("denoise", tmp_path / "b.h5", "-o", tmp_path / "c.h5", "--window", "1,0,2,2")
        with h5py.File(tmp_path / "c.h5") as file:
            assert np.array_equal(file["latitude"][:].reshape(2, 2), LATITUDE[1:3, 2:4])
            assert np.array_equal(file["longitude"][:].reshape(2, 2), LONGITUDE[1:3, 2:4])
        assert "latitudes" in ctv("convert", path, "-o", tmp_path / "b.tif")["notes"][0]


def test_enmap_takes_its_bands_from_the_xml_beside_it(tmp_path):
    path = save(tmp_path / "ENMAP01-X-SPECTRAL_IMAGE.TIF", VALUES.astype(np.int16))
    bands = "".join(
        f"<bandID><wavelengthCenterOfBand>{w}</wavelengthCenterOfBand><GainOfBand>1e-4</GainOfBand></bandID>"
        for w in WAVELENGTHS
    )
    xml = tmp_path / "ENMAP01-X-METADATA.XML"
    xml.write_text(
        '<?xml version="1.0" '
        f'encoding="UTF-8"?><l><specific><bandCharacterisation>{bands}</bandCharacterisation></specific></l>'
    )
    cube = load(path)[1].cube
    assert (cube.wavelengths, cube.scales, cube.nodata) == (WAVELENGTHS, (1e-4,) * 6, -32768)
    xml.write_text("<broken")
    assert "ignored" in ctv("info", path)["notes"][0]


@pytest.mark.parametrize("given", ["D-SPECTRAL_IMAGE.tif", "D-SPECTRAL_IMAGE.hdr"])
def test_desis_takes_its_bands_from_the_header_beside_it(tmp_path, given):
    save(tmp_path / "D-SPECTRAL_IMAGE.tif", VALUES)
    (tmp_path / "D-SPECTRAL_IMAGE.hdr").write_text(
        f"ENVI\nbands = 6\nwavelength = {{{str(WAVELENGTHS)[1:-1]}}}\n"
    )
    values, source = load(tmp_path / given)
    assert np.array_equal(values, VALUES)
    assert source.cube.wavelengths == WAVELENGTHS


def test_classic_aviris_takes_its_lists_from_the_files_beside_it(tmp_path):
    path = save(tmp_path / "f190802t01p00r08rdn_e_sc01_ort_img.hdr", VALUES)
    (tmp_path / "f190802t01p00r08rdn_e.spc").write_text("".join(f"{w} 9.5 0.1 0.1 2\n" for w in WAVELENGTHS))
    (tmp_path / "f190802t01p00r08rdn_e.gain").write_text("250.0 1\n" * 6)
    cube = load(path)[1].cube
    assert (cube.wavelengths, cube.fwhm, cube.scales) == (WAVELENGTHS, (9.5,) * 6, (0.004,) * 6)


@pytest.mark.parametrize(
    "items",
    [
        {"g/cube": VALUES, "g/Wavelength": WAVELENGTHS, "labels": LATITUDE},
        {"cube": VALUES.transpose(0, 2, 1), "cube@wavelengths": WAVELENGTHS},
        {"cube": VALUES.T, "cube@axes": "band, x, y"},
        {"cube": VALUES, "cube@DIMENSION_LABELS": ["line", "sample", "band"]},
    ],
)
def test_the_order_of_axes_comes_from_the_files_evidence(tmp_path, items):
    values, source = load(hdf5(tmp_path / "a.h5", items))
    assert np.array_equal(values, VALUES)
    assert not source.notes


def test_an_assumed_order_is_told_and_can_be_changed(tmp_path):
    path = hdf5(tmp_path / "a.h5", {"cube": VALUES})
    assert "--axes" in ctv("info", path)["notes"][0]
    assert np.array_equal(load(path, axes="yxb")[0], VALUES)
    assert ctv("info", path, "--axes", "rows,columns,bands")["notes"] == []


def test_netcdf_coordinates_give_the_grid(tmp_path):
    items = {
        "r": BANDS_FIRST,
        "x": 500015.0 + 30 * np.arange(5),
        "y": 4099985.0 - 30 * np.arange(4),
        "crs": 0,
    }
    path = hdf5(tmp_path / "a.nc", items | {"r@grid_mapping": "crs", "crs@crs_wkt": "EPSG:32611"})
    with h5py.File(path, "r+") as file:
        for axis, name in ((1, "y"), (2, "x")):
            file[name].make_scale()
            file["r"].dims[axis].attach_scale(file[name])
    cube = load(path)[1].cube
    assert (cube.shape, cube.transform, cube.crs) == ((4, 5, 6), GRID, "EPSG:32611")


def test_several_cubes_are_listed_and_one_can_be_chosen(tmp_path):
    savemat(tmp_path / "a.mat", {"clean": VALUES, "noisy": VALUES + 1})
    for path in (tmp_path / "a.mat", hdf5(tmp_path / "a.h5", {"clean": VALUES, "g/noisy": VALUES + 1})):
        assert "noisy (4 x 5 x 6). Choose one with --var" in refusal("info", path)
        assert "clean (4 x 5 x 6)" in refusal("info", path, "--var", "other")
        assert np.array_equal(load(path, variable="noisy", axes="yxb")[0], VALUES + 1)


def test_a_matrix_of_spectra_is_folded_by_columns(tmp_path):
    cube = np.random.default_rng(0).random((23, 17, 3))
    savemat(
        tmp_path / "a.mat",
        {"Y": cube.reshape(-1, 3, order="F").T, "nRow": np.uint8(23), "nCol": np.uint8(17)},
    )
    assert np.array_equal(load(tmp_path / "a.mat")[0], cube)


def test_what_is_no_cube_is_refused(tmp_path):
    savemat(tmp_path / "flat.mat", {"image": LATITUDE})
    savemat(tmp_path / "complex.mat", {"data": VALUES * 1j})
    (tmp_path / "text.h5").write_text("<html>Please log in</html>")
    assert "no cube" in refusal("info", tmp_path / "flat.mat")
    assert "complex data" in refusal("info", tmp_path / "complex.mat")
    assert "not TIFF, HDF5, MAT" in refusal("info", tmp_path / "text.h5")


def test_links_to_other_files_are_not_followed(tmp_path):
    other = hdf5(tmp_path / "other.h5", {"cube": VALUES})
    linked = hdf5(
        tmp_path / "a.h5", {"data": h5py.ExternalLink(other, "cube"), "alias": h5py.SoftLink("/data")}
    )
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.create_dataset("data", (2, 2, 2), "u1", external=[(str(other), 0, 8)])
    for path in (linked, tmp_path / "b.h5"):
        assert "does not follow" in refusal("info", path)


def test_a_file_from_a_later_format_version_is_refused(tmp_path):
    assert "newer ctv" in refusal("info", hdf5(tmp_path / "a.h5", {"data": VALUES, "@ctv_format_version": 2}))
