import socket

import numpy as np
import pytest
from support import by_gdal, load, refusal, save

from ctvcli.formats import gdal

CUBE = np.arange(30, dtype=np.int16).reshape(6, 5, 1)


def vrt(path, source, band=""):
    name = f'<SourceFilename relativeToVRT="1">{source}</SourceFilename>'
    inner = name if band else f"<SimpleSource>{name}</SimpleSource>"
    path.write_text(
        '<VRTDataset rasterXSize="5" rasterYSize="6"><VRTRasterBand dataType="Int16" band="1" '
        f"{band}>{inner}</VRTRasterBand></VRTDataset>"
    )
    return path


@pytest.fixture
def address():
    """Of a server of our own that must never be called."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"http://127.0.0.1:{server.getsockname()[1]}/a.tif"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_nested_sources_are_read_and_never_replaced(tmp_path):
    save(tmp_path / "a.hdr", CUBE)
    outer = vrt(tmp_path / "outer.vrt", vrt(tmp_path / "inner.vrt", "a.img").name)
    np.testing.assert_array_equal(load(outer)[0], CUBE)
    assert "part of the input" in refusal("convert", outer, "-o", tmp_path / "a.hdr", "--overwrite")


@pytest.mark.parametrize(
    "form",
    [
        "{}",
        "/vsicurl/{}",
        "/vsizip//vsicurl/{}/b.tif",
        'NETCDF:"{}":a',
        "&#47;vsicurl_streaming/{}",
        "WMS:{}",
    ],
)
def test_a_remote_source_is_refused_at_any_depth(tmp_path, address, form):
    outer = vrt(tmp_path / "outer.vrt", vrt(tmp_path / "inner.vrt", form.format(address)).name)
    assert "no network connection" in refusal("convert", outer, "-o", tmp_path / "b.tif")


def test_a_service_may_not_pose_as_a_source_or_as_a_mask(tmp_path, address):
    service = f'<GDAL_WMS><Service name="TMS"><ServerUrl>{address}</ServerUrl></Service></GDAL_WMS>'
    for name in ("b.xml", "a.tif.msk"):
        (tmp_path / name).write_text(service)
    assert "not of a format" in refusal("info", vrt(tmp_path / "a.vrt", "b.xml"))
    assert "should be a TIFF" in refusal("info", by_gdal(tmp_path / "c.tif", CUBE).rename(tmp_path / "a.tif"))


@pytest.mark.parametrize("form", ["{}", "/vsicurl/{}", "/vsicurl_streaming/{}"])
def test_gdal_itself_cannot_connect(address, form):
    library = gdal.rasterio()
    with pytest.raises(library.errors.RasterioIOError), library.Env(GDAL_HTTP_TIMEOUT=2):
        library.open(form.format(address))


def test_loops_and_raw_files_elsewhere_are_refused(tmp_path):
    assert "names itself" in refusal("info", vrt(tmp_path / "a.vrt", "a.vrt"))
    (tmp_path / "private").write_bytes(CUBE.tobytes())
    (tmp_path / "inner").mkdir()
    raw = 'subClass="VRTRawRasterBand"'
    assert "own folder" in refusal("info", vrt(tmp_path / "inner" / "a.vrt", "../private", raw))
    np.testing.assert_array_equal(load(vrt(tmp_path / "b.vrt", "private", raw))[0], CUBE)
