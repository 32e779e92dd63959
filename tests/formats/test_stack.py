import numpy as np
import pytest
from rasterio import Affine
from support import GRID, by_gdal, ctv, load, refusal

CUBE = np.random.default_rng(0).integers(1, 9000, (12, 10, 12)).astype(np.uint16)


def bands(folder, names, **profile):
    return [by_gdal(folder / f"{name}.tif", CUBE[..., n : n + 1], **profile) for n, name in enumerate(names)]


def test_a_folder_is_in_natural_order_and_a_stack_in_the_order_given(tmp_path):
    files = bands(tmp_path, [f"B{n}" for n in range(1, 13)])
    values, source = load(tmp_path)
    np.testing.assert_array_equal(values, CUBE)
    assert (source.cube.band_names[9], source.cube.transform, source.cube.wavelengths) == (
        "B10",
        GRID[:6],
        None,
    )
    ctv("denoise", "--stack", files[5], files[0], "-o", tmp_path / "out.h5", "--bad-bands", "1-2")
    np.testing.assert_array_equal(load(tmp_path / "out.h5")[0], CUBE[..., [5, 0]])
    assert "--stack" in refusal("convert", *files[:2], "-o", tmp_path / "b.h5", status=2)
    assert "part of the input" in refusal("convert", tmp_path, "-o", files[3], "--overwrite")


def test_each_band_keeps_its_own_no_data(tmp_path):
    first, second = (by_gdal(tmp_path / f"{n}.tif", CUBE[..., :1], nodata=CUBE[n, 0, 0]) for n in (0, 1))
    values, source = load(first, stack=(second,))
    assert np.argwhere(values[:, 0] == source.cube.nodata).tolist() == [[0, 0], [1, 1]]


def test_landsat_gets_wavelengths_and_scales_and_loses_its_quality_layers(tmp_path):
    stem = "LC09_L2SP_044034_20230601_20230603_02_T1_"
    bands(tmp_path, [stem + name for name in ("SR_B2", "SR_B4", "ST_B10", "QA_PIXEL", "SR_QA_AEROSOL")])
    factors = {
        "REFLECTANCE_{}_BAND_2": (2.75e-5, -0.2),
        "REFLECTANCE_{}_BAND_4": (2.75e-5, -0.2),
        "TEMPERATURE_{}_BAND_ST_B10": (0.0034, 149),
    }
    lines = (
        f"{key.format(word)} = {value}"
        for key, pair in factors.items()
        for word, value in zip(("MULT", "ADD"), pair, strict=True)
    )
    (tmp_path / f"{stem}MTL.txt").write_text("\n".join(lines))
    found = ctv("info", tmp_path)
    assert (found["wavelengths"], found["offsets"], found["nodata"]) == (
        [480, 655, 10895],
        [-0.2, -0.2, 149],
        0,
    )
    assert "QA_PIXEL" in found["notes"][0]


def test_sentinel_2_puts_8a_after_8(tmp_path):
    bands(tmp_path, [f"T10SEG_20230601T184921_{name}_20m" for name in ("B04", "B08", "B8A", "B11", "SCL")])
    values, source = load(tmp_path)
    np.testing.assert_array_equal(values, CUBE[..., :4])
    assert source.cube.wavelengths == pytest.approx((665, 833, 865, 1614), abs=1)


@pytest.mark.parametrize(
    ("cube", "grid", "word"),
    [(CUBE[:6, :5, :1], GRID, "size"), (CUBE[..., :1], GRID * Affine.translation(1, 0), "grid")],
)
def test_bands_that_do_not_agree_are_named(tmp_path, cube, grid, word):
    bands(tmp_path, ["a", "b"])
    by_gdal(tmp_path / "pan.tif", cube, transform=grid)
    message = refusal("info", tmp_path)
    assert all(
        part in message for part in (f"differ in {word}", "a.tif, b.tif (12 x 10", "pan.tif", "--stack")
    )
