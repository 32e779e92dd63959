import numpy as np
import pytest

from ctvcli.formats.cube import Cube
from ctvcli.formats.source import Source
from ctvcli.formats.values import Cast, read_floats


def source_of(values, dtype, nodata=None):
    array = np.array(values, dtype).reshape(1, -1, 1)
    return Source(Cube(*array.shape, array.dtype, nodata=nodata), lambda _: array)


@pytest.mark.parametrize(
    ("source", "dtype", "expected", "nodata", "clipped"),
    [
        (source_of([300, 1.9, -4], "f4"), "u1", [255, 2, 0], None, 2),
        (source_of([np.nan, 7], "f4"), "i2", [-32768, 7], -32768, 0),
        (source_of([-9999, 255, 3], "i2", -9999), "u1", [255, 254, 3], 255, 0),
        (source_of([0, 0.2, -5], "f4", 0), "u2", [0, 1, 1], 0, 1),
        (source_of([1e30, -1e30], "f8"), "i8", [2**63 - 1, -(2**63)], None, 2),
        (source_of([2**64 - 1, 2**53 + 1], "u8"), "i8", [2**63 - 1, 2**53 + 1], None, 1),
    ],
)
def test_casting_rounds_clips_and_keeps_missing_apart(source, dtype, expected, nodata, clipped):
    cast = Cast(source, dtype)
    assert cast.source.read(source.cube.whole).ravel().tolist() == expected
    assert (cast.source.cube.nodata, cast.clipped) == (nodata, clipped)


def test_a_result_that_equals_no_data_stays_valid():
    source = source_of([np.nan, 0], "f4", 0)
    missing, valid = Cast(source, "f4", computed=True).source.read(source.cube.whole).ravel()
    assert missing == 0 < valid < 1e-30


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("f4", -0.005), ("f4", -3.4028235e38), ("f8", -1.7e308), ("u4", 2**32 - 1)]
)
def test_no_data_is_matched_in_the_stored_type(dtype, nodata):
    source = source_of([nodata, 1], dtype, nodata)
    assert np.isnan(read_floats(source, source.cube.whole)).ravel().tolist() == [True, False]
