import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import load, save

from ctvcli.errors import CtvError
from ctvcli.formats.source import WriteOptions

VALUES = np.arange(60, dtype=np.uint16).reshape(4, 5, 3)


@pytest.mark.parametrize("crs", ["EPSG:32610", "+proj=laea +lat_0=30 +lon_0=15 +datum=WGS84"])
@settings(max_examples=150)
@given(edits=st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_tiff_with_damaged_tags_gives_a_cube_or_a_clear_error(tmp_path, crs, edits):
    path = save(
        tmp_path / "a.tif", VALUES, wavelengths=(1, 2, 3), nodata=0, crs=crs, transform=(1, 0, 5, 0, -1, 9)
    )
    data = bytearray(path.read_bytes())
    for place, value in edits:
        data[int(place**2 * len(data))] = value
    path.write_bytes(data)
    try:
        values, source = load(path)
    except CtvError as error:
        assert "a.tif" in str(error)
    else:
        assert values.shape == source.cube.shape


@pytest.mark.parametrize("compress", [False, True])
@settings(max_examples=200)
@given(edits=st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_mat_file_gives_a_cube_or_a_clear_error(tmp_path, compress, edits):
    path = save(
        tmp_path / "a.mat", VALUES, WriteOptions(compress=compress), wavelengths=(1, 2, 3), crs="EPSG:4326"
    )
    data = bytearray(path.read_bytes())
    for place, value in edits:
        data[128 + int(place * (len(data) - 128))] = value
    path.write_bytes(data)
    try:
        values, source = load(path)
    except CtvError as error:
        assert "a.mat" in str(error)
    else:
        assert values.shape == source.cube.shape
        assert not compress or np.array_equal(values, VALUES)
