"""What ctv writes, as GDAL, `spectral` and SciPy read it; and what they write, as ctv reads it."""

import numpy as np
import pytest
import rasterio
import spectral
import tifffile
from scipy.io import loadmat, savemat
from support import ctv, load, save

from ctvcli import formats
from ctvcli.formats.source import ReadOptions, WriteOptions
from ctvcli.window import Window

VALUES = np.random.default_rng(0).integers(0, 3000, (37, 21, 4)).astype(np.int16)
METADATA = {
    "wavelengths": (450.5, 550.0, 650.0, 850.0),
    "band_names": ("blue & <b>", "grün", "red", "NIR"),
    "scales": (0.1, 0.2, 0.3, 0.4),
    "offsets": (1.0, 2.0, 3.0, 4.0),
    "nodata": -9999,
}


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    ("name", "interleave"), [("a.hdr", "bil"), ("a.hdr", "bsq"), ("a.tif", "bsq"), ("a.tif", "bip")]
)
def test_gdal_agrees(tmp_path, name, interleave, compress):
    save(tmp_path / name, VALUES, WriteOptions(interleave=interleave, compress=compress), **METADATA)
    with rasterio.open(tmp_path / name.replace(".hdr", ".img")) as file:
        assert np.array_equal(file.read().transpose(1, 2, 0), VALUES)
        assert (file.scales, file.offsets, file.nodata) == (METADATA["scales"], METADATA["offsets"], -9999)
        assert float(file.tags(1)["wavelength"]) == 450.5
        assert all(map(str.startswith, file.descriptions, METADATA["band_names"]))


def test_gdal_opens_hdf5_as_one_cube(tmp_path):
    with rasterio.open(save(tmp_path / "a.h5", VALUES, WriteOptions(compress=True), **METADATA)) as file:
        assert np.array_equal(file.read().transpose(1, 2, 0), VALUES)
        assert file.nodata == -9999


def test_gdal_reads_a_header_with_very_long_lists(tmp_path):
    wavelengths = tuple(np.linspace(400, 2500, 1500).tolist())
    save(tmp_path / "a.hdr", np.zeros((2, 2, 1500), np.uint8), wavelengths=wavelengths)
    with rasterio.open(tmp_path / "a.img") as file:
        assert float(file.tags(1500)["wavelength"]) == 2500


def test_spectral_and_scipy_agree(tmp_path):
    history = '[{"method": "auto"}]'
    image = spectral.open_image(str(save(tmp_path / "a.hdr", VALUES, history=history, **METADATA)))
    assert np.array_equal(image[:, :, :], VALUES)
    assert tuple(image.bands.centers) == METADATA["wavelengths"]
    variables = loadmat(save(tmp_path / "a.mat", VALUES, **METADATA))
    assert np.array_equal(variables["data"], VALUES)
    assert tuple(variables["wavelengths"].ravel()) == METADATA["wavelengths"]


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u4", "i8", "f4", "f8"])
def test_mat_v5_agrees_with_scipy_both_ways(tmp_path, dtype, compress):
    values = np.random.default_rng(0).integers(0, 100, (301, 211, 5)).astype(dtype)
    ours = loadmat(save(tmp_path / "a.mat", values, WriteOptions(compress=compress), description="grün 波"))
    assert (ours["data"].dtype, ours["description"][0]) == (values.dtype, "grün 波")
    assert np.array_equal(ours["data"], values)
    others = {
        "cell": np.array([1, "a"], object),
        "record": {"x": 1},
        "empty": np.zeros((0, 0)),
        "text": "hi",
        "z": 1j,
    }
    savemat(
        tmp_path / "b.mat", others | {"c": values, "wl": [1e3, 2e3, 3e3, 4e3, 5e3]}, do_compression=compress
    )
    found, source = load(tmp_path / "b.mat")
    assert (found.dtype, source.cube.wavelengths[-1]) == (values.dtype, 5000)
    assert np.array_equal(found, values)


def test_text_from_a_file_cannot_add_keys_to_a_header(tmp_path):
    attack = "x}\nbands = 1\n{"
    metadata = {
        "description": attack,
        "band_names": (attack, "a,b", "c", "d"),
        "extra": {attack: attack, "Lines": "1"},
    }
    path = save(tmp_path / "a.hdr", VALUES, **metadata)
    assert load(path)[1].cube.band_names[1:] == ("a;b", "c", "d")
    assert spectral.open_image(str(path)).shape == load(path)[0].shape == VALUES.shape
    with rasterio.open(tmp_path / "a.img") as file:
        assert file.count == 4


@pytest.mark.parametrize(
    ("order", "options"),
    [
        ((0, 1, 2), {"planarconfig": "contig", "compression": "lzw", "predictor": True, "rowsperstrip": 5}),
        ((0, 1, 2), {"planarconfig": "contig", "tile": (16, 16), "byteorder": ">"}),
        ((2, 0, 1), {"planarconfig": "separate", "compression": "zstd", "tile": (16, 16)}),
        ((2, 0, 1), {"planarconfig": "separate", "byteorder": ">", "bigtiff": True}),
        ((2, 0, 1), {"metadata": None, "compression": "zlib"}),
        ((2, 0, 1), {}),
    ],
)
def test_tiff_layouts_read_by_windows(tmp_path, order, options):
    tifffile.imwrite(tmp_path / "a.tif", VALUES.transpose(order), photometric="minisblack", **options)
    with formats.open_cube(tmp_path / "a.tif", ReadOptions()) as source:
        for window in (source.cube.whole, Window(14, 15, 20, 4)):
            assert np.array_equal(source.read(window), VALUES[window.slices])


def test_tiff_bands_appended_one_by_one(tmp_path):
    for band in range(4):
        tifffile.imwrite(tmp_path / "a.tif", VALUES[..., band], append=True)
    assert np.array_equal(load(tmp_path / "a.tif")[0], VALUES)


def test_overviews_masks_and_absent_tiles_are_not_bands(tmp_path):
    profile = {"width": 21, "height": 37, "count": 4, "dtype": "int16", "nodata": -1, "tiled": True}
    with rasterio.open(
        tmp_path / "a.tif", "w", blockxsize=16, blockysize=16, sparse_ok=True, **profile
    ) as file:
        file.write(VALUES[:16].transpose(2, 0, 1), window=((0, 16), (0, 21)))
        file.write_mask(np.ones((37, 21), bool))
        file.build_overviews([2])
    values = load(tmp_path / "a.tif")[0]
    assert np.array_equal(values[:16], VALUES[:16])
    assert (values[16:] == -1).all()


# The result has both no-data and the alpha band, which agree.
@pytest.mark.filterwarnings("ignore:The dataset's nodata attribute is shadowing")
@pytest.mark.parametrize("alpha", [False, True])
def test_pixels_hidden_by_a_mask_or_alpha_stay_missing(tmp_path, alpha):
    visible = np.where(np.indices((37, 21))[0] < 9, 0, 255).astype(np.uint8)
    options = {"photometric": "RGB", "alpha": "YES"} if alpha else {}
    with rasterio.open(
        tmp_path / "a.tif", "w", width=21, height=37, count=4, dtype="uint16", **options
    ) as file:
        file.write(VALUES.transpose(2, 0, 1).astype(np.uint16))
        file.write(visible, 4) if alpha else file.write_mask(visible)
        file.units = ["W/m2"] * 4
    ctv("denoise", tmp_path / "a.tif", "-o", tmp_path / "b.tif", "--window", "0,2,21,35")
    with rasterio.open(tmp_path / "b.tif") as file:
        assert np.array_equal(file.read_masks(1), visible[2:])
        assert file.units[0] == "W/m2"
        assert not alpha or (file.read(4)[7:] == 255).all()
