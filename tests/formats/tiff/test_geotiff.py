import numpy as np
import pytest
import rasterio
import tifffile
from support import by_gdal, ctv, load, same_place

from ctvcli import formats
from ctvcli.formats.source import ReadOptions
from ctvcli.formats.values import read_floats

CUBE = np.random.default_rng(0).integers(1, 250, (16, 16, 4)).astype(np.uint8)


def tiff(path, cube, *tags):
    tifffile.imwrite(
        path,
        cube,
        photometric="minisblack",
        planarconfig="contig",
        extratags=[(code, kind, len(v), v) for code, kind, v in tags],
    )
    return path


@pytest.mark.parametrize(
    ("keys", "meaning"),
    [
        ([3072, 0, 1, 32610, 3076, 0, 1, 9003], "+proj=utm +zone=10 +datum=WGS84 +units=us-ft"),
        (
            [
                2048,
                0,
                1,
                4326,
                2057,
                34736,
                1,
                0,
                2059,
                34736,
                1,
                1,
                3072,
                0,
                1,
                32767,
                3074,
                0,
                1,
                16010,
                3076,
                0,
                1,
                9001,
            ],
            "+proj=utm +zone=10 +a=6370000 +rf=290",
        ),
    ],
)
@pytest.mark.parametrize("suffix", [".tif", ".hdr"])
def test_keys_that_override_a_code_are_honoured(tmp_path, keys, meaning, suffix):
    directory = [1, 1, 0, len(keys) // 4 + 1, 1024, 0, 1, 1, *keys]
    source = tiff(
        tmp_path / "a.tif",
        CUBE,
        (33550, "d", (30, 30, 0)),
        (33922, "d", (0, 0, 0, 5, 5, 0)),
        (34735, "H", directory),
        (34736, "d", (6370000, 290)),
    )
    ctv("convert", source, "-o", tmp_path / f"b{suffix}")
    with rasterio.open(tmp_path / f"b{suffix}".replace("hdr", "img")) as file:
        assert same_place(file.crs, meaning)


@pytest.mark.parametrize(
    ("text", "fill"),
    [("-3.4e+38", np.finfo("f4").min), ("-3.40282e+38", np.finfo("f4").min), ("-1.#INF", -np.inf)],
)
def test_no_data_as_programs_spell_it(tmp_path, text, fill):
    cube = np.where(CUBE < 9, fill, CUBE).astype("f4")
    with formats.open_cube(tiff(tmp_path / "a.tif", cube, (42113, "s", text)), ReadOptions()) as source:
        np.testing.assert_array_equal(np.isnan(read_floats(source, source.cube.whole)), CUBE < 9)


def test_integers_cannot_have_nan_for_no_data(tmp_path):
    assert load(tiff(tmp_path / "a.tif", CUBE, (42113, "s", "nan")))[1].cube.nodata is None


def test_infrared_tagged_as_alpha_is_a_band(tmp_path):
    source = load(by_gdal(tmp_path / "a.tif", CUBE, photometric="RGB", alpha="YES"))[1]
    assert (source.mask, source.cube.good_bands) == (None, None)


def test_wavelengths_in_one_tag(tmp_path):
    path = by_gdal(
        tmp_path / "a.tif",
        CUBE,
        lambda file: file.update_tags(wavelength="{0.4, 0.5, 0.6, 0.7}", wavelength_units="um"),
    )
    assert load(path)[1].cube.wavelengths == (400, 500, 600, 700)
