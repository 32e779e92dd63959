import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from rasterio import Affine
from support import GRID, by_gdal, ctv, load, refusal, save

from ctvcli import formats
from ctvcli.errors import CtvError
from ctvcli.formats.listing import is_product_file
from ctvcli.formats.source import ReadOptions
from ctvcli.window import Window

CUBE = np.random.default_rng(0).integers(1, 9000, (12, 18, 8)).astype(np.uint16)
LANDSAT = "LC08_L1TP_190025_20180503_20180516_01_T1"
TILE = "T32UPU_20230705T101601"


def write(folder, names, cube=CUBE, metres=30, **profile):
    folder.mkdir(parents=True, exist_ok=True)
    profile.setdefault("transform", Affine(metres, 0, GRID.c, 0, -metres, GRID.f))
    return [
        by_gdal(folder / f"{name}.tif", cube[..., n % 8, None], **profile) for n, name in enumerate(names)
    ]


def mtl(path, factors, more=""):
    lines = (
        f"{key.format('MULT')} = {scale}\n{key.format('ADD')} = {offset}\n"
        for key, (scale, offset) in factors.items()
    )
    path.write_text(more + "".join(lines))
    return path


def safe(folder, tile=TILE):
    home, listed = folder / "S2A_MSIL2A_20230705T101601_N0509.SAFE", ""
    for metres, bands in {10: ("02", "08"), 20: ("02", "05", "8A", "11"), 60: ("02", "09")}.items():
        names = [f"{tile}_B{band}_{metres}m" for band in bands]
        inside = f"GRANULE/L2A/IMG_DATA/R{metres}m"
        cube = np.tile(CUBE, (2, 2, 1))[: 120 // metres, : 180 // metres]
        write(home / inside, [*names, f"{tile}_SCL_{metres}m"], cube, metres)
        listed += "".join(f"<IMAGE_FILE>{inside}/{name}</IMAGE_FILE>" for name in names)
    write(home / "GRANULE/L2A/QI_DATA", ["MSK_DETFOO_B02", "MSK_DETFOO_B8A"])
    shifts = "".join(f'<BOA_ADD_OFFSET band_id="{n}">-{n}00</BOA_ADD_OFFSET>' for n in range(13))
    (home / "MTD_MSIL2A.xml").write_text(
        f"<a>{listed}<BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>{shifts}</a>"
    )
    return home


def by_metadata(path):
    with ExitStack() as stack:
        return formats.opening._open_folder(path, ReadOptions(), stack).cube


def test_enmap_is_its_spectral_image_however_deep(tmp_path):
    folder = tmp_path / "order" / "ENMAP.HSI.L2A" / "scene"
    write(folder, [f"ENMAP01-X-QL_QUALITY_{name}" for name in ("SNOW", "HAZE", "CLOUD")])
    assert "SPECTRAL_IMAGE" in refusal("info", tmp_path)
    by_gdal(folder / "ENMAP01-X-SPECTRAL_IMAGE.BSQ_COG.tiff", CUBE)
    (folder / "ENMAP01-X-METADATA.XML").write_text("<a/>")
    np.testing.assert_array_equal(load(tmp_path)[0], CUBE)
    assert by_metadata(folder / "ENMAP01-X-METADATA.XML").shape == CUBE.shape


def test_several_products_are_listed_and_one_is_chosen(tmp_path):
    write(
        tmp_path, [f"HLS.{kind}.T32UPU.2023186T101601.v2.0.B0{n}" for kind in ("L30", "S30") for n in (4, 5)]
    )
    assert all(word in refusal("info", tmp_path) for word in ("HLS.L30", "HLS.S30", "--product"))
    values, source = load(tmp_path, product="s30")
    np.testing.assert_array_equal(values, CUBE[..., 2:4])
    assert source.cube.wavelengths == (664.6, 704.1)
    with pytest.raises(CtvError, match="no product"):
        load(tmp_path, product="2024")


def test_copies_of_a_product_are_told_apart_by_their_folders(tmp_path):
    write(tmp_path / "old", [f"{LANDSAT}_B1"])
    write(tmp_path / "new", [f"{LANDSAT}_B1", f"{LANDSAT}_B2"])
    assert f"old/{LANDSAT}" in refusal("info", tmp_path)
    assert load(tmp_path, product="new")[1].cube.bands == 2


def test_collection_1_reflectance_takes_its_own_xml_and_not_the_mtl(tmp_path):
    files = write(tmp_path, [f"{LANDSAT}_{name}" for name in ("sr_band4", "sr_band5", "solar_zenith_band4")])
    level_1 = mtl(
        tmp_path / f"{LANDSAT}_MTL.txt", {f"REFLECTANCE_{{}}_BAND_{n}": (2e-5, -0.1) for n in (4, 5)}
    )
    cube = load(tmp_path)[1].cube
    assert (cube.bands, cube.scales, cube.offsets) == (2, None, None)
    entries = (f'<band scale_factor="0.0001"><file_name>{file.name}</file_name></band>' for file in files)
    (tmp_path / f"{LANDSAT}.xml").write_text(f"<a>{''.join(entries)}</a>")
    assert load(tmp_path)[1].cube.scales == (0.0001, 0.0001)
    write(tmp_path, [f"{LANDSAT}_B4"])
    assert "2 products" in refusal("info", tmp_path)
    assert by_metadata(level_1).offsets == load(tmp_path, product=LANDSAT)[1].cube.offsets == (-0.1,)


def test_an_mtl_that_names_another_product_is_not_believed(tmp_path):
    write(tmp_path, [f"{LANDSAT}_B4"])
    named = f'LANDSAT_PRODUCT_ID = "{LANDSAT.replace("L1TP", "L2SP")}"\nLANDSAT_PRODUCT_ID = "{LANDSAT}"\n'
    mtl(tmp_path / f"{LANDSAT}_MTL.txt", {"REFLECTANCE_{}_BAND_4": (2.75e-5, -0.2)}, named)
    source = load(tmp_path)[1]
    assert source.cube.scales is None
    assert "L2SP" in source.notes[0]


def test_landsat_7_has_a_scale_for_each_thermal_gain(tmp_path):
    scene = LANDSAT.replace("LC08", "LE07")
    write(tmp_path, [f"{scene}_{name}" for name in ("B6_VCID_1", "B6_VCID_2", "B7", "GM_B7")])
    factors = {"RADIANCE_{}_BAND_6_VCID_1": (1, 0), "RADIANCE_{}_BAND_6_VCID_2": (2, 0)}
    mtl(
        tmp_path / f"{scene}_MTL.txt",
        factors | {"RADIANCE_{}_BAND_7": (9, 0), "REFLECTANCE_{}_BAND_7": (3, 0)},
    )
    assert load(tmp_path)[1].cube.scales == (1, 2, 3)


def test_renamed_bands_keep_their_wavelengths(tmp_path):
    write(tmp_path, [f"{LANDSAT}_B2_blue", f"{LANDSAT}_B3_green"])
    assert load(tmp_path)[1].cube.wavelengths == (480, 560)


def test_the_panchromatic_band_is_averaged_around_each_centre(tmp_path):
    write(tmp_path, [f"{LANDSAT}_B{n}" for n in (1, 2)])
    ramp = np.add.outer(np.arange(23) * 100, np.arange(35) * 4).astype(np.uint16)[..., None]
    write(tmp_path, [f"{LANDSAT}_B8"], ramp, transform=Affine(15, 0, GRID.c + 7.5, 0, -15, GRID.f - 7.5))
    values, source = load(tmp_path)
    np.testing.assert_array_equal(values[1:-1, 1:-1, 2], ramp[2:-2:2, 2:-2:2, 0])
    assert "30 m" in source.notes[-1]
    np.testing.assert_array_equal(load(tmp_path, resolution=15)[0][::2, ::2, :2], CUBE[..., :2])


def test_no_data_is_not_averaged_in(tmp_path):
    write(tmp_path, [f"{TILE}_B05"], CUBE[:1, :2], 20, nodata=0)
    write(tmp_path, [f"{TILE}_B02"], np.uint16([[0, 10, 0, 0], [20, 30, 0, 7]])[..., None], 10, nodata=0)
    assert load(tmp_path)[0][0, :, 0].tolist() == [20, 0]


def test_a_safe_goes_on_the_grid_of_most_bands(tmp_path):
    home = safe(tmp_path)
    values, source = load(home)
    assert source.cube.wavelengths == (492.4, 704.1, 832.8, 864.7, 945.1, 1613.7)
    assert source.cube.offsets == pytest.approx((-0.01, -0.04, -0.07, -0.08, -0.09, -0.11))
    np.testing.assert_array_equal(values[..., 0], CUBE[:6, :9, 0])
    np.testing.assert_array_equal(values[..., 2], CUBE[..., 1].reshape(6, 2, 9, 2).mean((1, 3)).round())
    np.testing.assert_array_equal(values[..., 4], CUBE[:2, :3, 1].repeat(3, 0).repeat(3, 1))
    np.testing.assert_array_equal(load(home, window=Window(1, 2, 4, 5))[0], values[1:5, 2:7])
    assert [load(home, resolution=size)[0].shape[0] for size in (10, 30, 60)] == [12, 4, 2]
    assert by_metadata(home / "MTD_MSIL2A.xml") == source.cube
    with pytest.raises(CtvError, match="10, 20, 60"):
        load(home, resolution=0.001)


def test_sentinel_2_metadata_must_list_the_bands(tmp_path):
    folder = safe(tmp_path) / "other"
    write(folder, [f"T10SEG_20190612T184919_B0{n}_10m" for n in (2, 3)])
    source = load(folder)[1]
    assert source.cube.offsets is None
    assert "does not list" in source.notes[0]


def test_hyperion_gets_wavelengths_scales_and_bad_bands(tmp_path):
    write(tmp_path, [f"EO1H1930262004100110KZ_B{n:03}_L1GST" for n in (7, 8, 57, 77, 224, 225)])
    (tmp_path / "EO1H1930262004100110KZ_MTL_L1GST.TXT").write_text("SCALING_FACTOR_VNIR = 50\n")
    cube = load(tmp_path)[1].cube
    assert cube.wavelengths == pytest.approx((416.64, 426.82, 925.41, 912.45, 2395.5, 2405.6), abs=0.1)
    assert cube.scales == (1 / 50,) * 3 + (1 / 80,) * 3
    assert cube.good_bands == (False, True, True, True, True, False)


def test_what_finder_and_explorer_leave_is_ignored(tmp_path):
    write(tmp_path / "scene", [f"{LANDSAT}_B1"])
    for folder in (tmp_path, tmp_path / "scene", tmp_path / "__MACOSX"):
        folder.mkdir(exist_ok=True)
        for name in (".DS_Store", "Thumbs.db", f"._{LANDSAT}_B2.tif", f"._{LANDSAT}_MTL.txt"):
            (folder / name).write_bytes(bytes(9))
            assert not is_product_file(folder / name)
    assert ctv("info", tmp_path)["notes"] == []


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such limit")
@pytest.mark.parametrize("limit", ["-S -n", "-n"])
def test_more_bands_than_may_be_open(tmp_path, limit):
    write(tmp_path / "bands", [f"B{n}" for n in range(80)])
    command = [sys.executable, "-m", "ctvcli", "convert", tmp_path / "bands", "-o", tmp_path / "out.hdr"]
    subprocess.run(["sh", "-c", f'ulimit {limit} 64 && exec "$@"', "sh", *command], check=True)
    np.testing.assert_array_equal(load(tmp_path / "out.hdr")[0], np.tile(CUBE, 10))


@pytest.mark.parametrize(("satellite", "bands"), [(2, "4567"), (5, "1234")])
def test_landsat_mss_is_its_four_bands(tmp_path, satellite, bands):
    scene = f"LM0{satellite}_L1TP_001001_19820524_20210918_02_T2"
    write(tmp_path, [*(f"{scene}_B{band}" for band in bands), f"{scene}_QA_PIXEL"])
    values, source = load(tmp_path)
    np.testing.assert_array_equal(values, CUBE[..., :4])
    assert source.cube.wavelengths == (550, 650, 750, 950)


def test_sentinel_2_without_its_metadata_has_its_no_data_and_a_note(tmp_path):
    write(tmp_path, ["B02", "B8A"])
    source = load(tmp_path)[1]
    assert (source.cube.nodata, source.cube.scales) == (0, None)
    assert "scale and offset are unknown" in source.notes[0]


def test_an_unpacked_order_is_its_archive_and_not_its_logos(tmp_path):
    by_gdal(tmp_path / "ENMAP01-SPECTRAL_IMAGE.tif", CUBE)
    for folder in ("order/ENMAP.HSI.L2A/one", "order/tools"):
        (tmp_path / folder).mkdir(parents=True)
    shutil.make_archive(tmp_path / "order/ENMAP.HSI.L2A/one/a", "zip", tmp_path, "ENMAP01-SPECTRAL_IMAGE.tif")
    by_gdal(tmp_path / "order/tools/logo.jpg", CUBE[..., :3].astype("u1"), driver="JPEG")
    np.testing.assert_array_equal(load(tmp_path / "order")[0], CUBE)


def test_a_folder_is_listed_as_often_for_many_files_as_for_few(tmp_path, monkeypatch):
    listed, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listed.append(Path(path).name) or scandir(path))
    for count in (3, 30):
        write(tmp_path / str(count), [f"B{band}" for band in range(count)])
        load(tmp_path / str(count))
    assert listed.count("3") == listed.count("30") > 0


@pytest.mark.parametrize(("image", "scales"), [("_sc01.img", (0.02, 0.01)), ("_refl.img", None)])
def test_aviris_of_2004_has_its_gains(tmp_path, image, scales):
    stem = tmp_path / "f040831t01p00r05c"
    header = save(tmp_path / "a.hdr", CUBE[..., :2]).rename(f"{stem}{image}.hdr")
    (tmp_path / "a.img").rename(f"{stem}{image}")
    stem.with_suffix(".gain").write_text("50 1\n100 2\n")
    assert load(header)[1].cube.scales == scales
