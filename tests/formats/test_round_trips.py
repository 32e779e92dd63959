import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import SUFFIXES, ctv, load, save

from ctvcli import formats
from ctvcli.formats import source as source_module
from ctvcli.formats.source import ReadOptions, WriteOptions
from ctvcli.window import Window

TYPES = ["u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]
names = st.text("abcXYZ09 <>&\"'=%éµ波", min_size=1, max_size=8).map(
    lambda text: " ".join(f"b{text}".split())
)


@st.composite
def cubes(draw):
    shape = draw(st.tuples(*[st.integers(1, 5)] * 3))
    dtype = np.dtype(draw(st.sampled_from(TYPES)))

    def per_band(items):
        return draw(st.none() | st.tuples(*[items] * shape[2]))

    return draw(arrays(dtype, shape)), {
        "wavelengths": per_band(st.floats(50, 15000)),
        "fwhm": per_band(st.floats(0.1, 50)),
        "band_names": per_band(names),
        "good_bands": per_band(st.booleans()),
        "scales": per_band(st.floats(1e-6, 0.5)),
        "offsets": per_band(st.floats(1, 1e4)),
        "nodata": draw(st.sampled_from([None, 0, 255 if dtype.kind == "u" else -9999])),
        "description": draw(st.none() | names),
        "extra": draw(st.dictionaries(st.sampled_from(["sensor type", "pilot"]), names)),
    }


@pytest.mark.parametrize(("first", "second"), list(product(SUFFIXES, repeat=2)))
@settings(max_examples=7)
@given(cube=cubes(), compress=st.booleans())
def test_values_and_metadata_survive_every_pair_of_formats(first, second, cube, compress):
    values, metadata = cube
    with tempfile.TemporaryDirectory() as folder:
        start, end = save(Path(folder, "a" + first), values, **metadata), Path(folder, "b" + second)
        ctv("convert", start, "-o", end, *["--compress"] * compress)
        found, source = load(end)
    assert found.dtype == values.dtype
    assert np.array_equal(found, values, equal_nan=True)
    assert {key: getattr(source.cube, key) for key in metadata} == metadata


LAYOUTS = [
    *((".hdr", {"interleave": name}) for name in ("bsq", "bil", "bip")),
    *((".tif", {"interleave": name}) for name in ("bsq", "bip")),
    (".h5", {}),
    (".nc", {}),
    (".mat", {}),
    (".mat", {"memory": 1}),
]


@pytest.mark.parametrize(("suffix", "layout"), LAYOUTS)
@pytest.mark.parametrize("compress", [False, True])
def test_every_layout_is_written_in_strips_and_read_by_windows(
    tmp_path, monkeypatch, suffix, layout, compress
):
    monkeypatch.setattr(source_module, "STRIP_VALUES", 150)
    values = np.arange(13 * 11 * 6, dtype=np.int16).reshape(13, 11, 6)
    path = save(tmp_path / f"a{suffix}", values, WriteOptions(compress=compress, **layout), description="é")
    with formats.open_cube(path, ReadOptions()) as source:
        assert source.cube.description == "é"
        for window in (source.cube.whole, Window(3, 2, 7, 5), Window(12, 10, 1, 1)):
            assert np.array_equal(source.read(window), values[window.slices])


def test_metadata_follows_bands_and_window(tmp_path):
    values = np.arange(6 * 5 * 4, dtype=np.uint8).reshape(6, 5, 4)
    extra = {"smoothing": "{a, b, c, d}", "default bands": "{4, 3, 1}", "x start": "10"}
    path = save(
        tmp_path / "a.h5",
        values,
        wavelengths=(400, 500, 600, 700),
        extra=extra,
        transform=(2, 1, 100, 1, -2, 50),
    )
    ctv("convert", path, "-o", tmp_path / "b.mat", "--bands", "1,3-", "--window", "1,2,3,4")
    found, source = load(tmp_path / "b.mat")
    assert np.array_equal(found, values[2:6, 1:4][..., [0, 2, 3]])
    assert source.cube.wavelengths == (400, 600, 700)
    assert source.cube.transform == (2, 1, 104, 1, -2, 47)
    assert source.cube.extra == {"smoothing": "{a, c, d}", "default bands": "{3, 2, 1}", "x start": "11"}
