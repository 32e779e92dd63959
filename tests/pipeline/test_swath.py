from contextlib import ExitStack
from dataclasses import replace

import h5py
import numpy as np
import pytest
from flights import flown, landed, on_map
from numpy.testing import assert_allclose, assert_array_equal
from support import SUFFIXES, listing, save

from ctvcli import formats
from ctvcli.core.status import FILLED, IMPULSE, PASSED
from ctvcli.errors import CtvError
from ctvcli.formats.source import ReadOptions
from ctvcli.pipeline import swath as module
from ctvcli.pipeline.lookup import note_on_lookup, open_lookup
from ctvcli.pipeline.measured import measured
from ctvcli.pipeline.swath import unplace
from ctvcli.pipeline.tiling import Solved
from ctvcli.window import Window

SWATH = np.random.default_rng(0).random((30, 20, 3), np.float32)
TABLE = flown(SWATH.shape[:2])
MAPPED = on_map(SWATH, TABLE)
PLACE = {"crs": "EPSG:32610", "transform": (5, 0, 5e5, 0, -5, 4e6)}


@pytest.fixture
def unplaced(tmp_path):
    def make(mapped=MAPPED, table=TABLE, window=None, **metadata):
        path = save(tmp_path / "line_glt.hdr", table, **metadata) if isinstance(table, np.ndarray) else table
        options = ReadOptions(window=window)
        stored = stack.enter_context(formats.open_cube(save(tmp_path / "line.hdr", mapped, **PLACE), options))
        return unplace(open_lookup(path, stored, stack), measured(stored, options)[0], tmp_path)

    with ExitStack() as stack:
        yield make


def whole(source):
    return source.read(source.cube.whole)


def plus_one(swath, inpaint=False):
    """On the map, the result of a method that adds 1 and calls every value an impulse."""
    source = swath.source

    def changed(change):
        return replace(source, read=lambda window: change(source.read(window)))

    further = {
        "flags": changed(lambda values: np.full(values.shape, IMPULSE, np.uint8)),
        "uncertainty": changed(lambda values: values / 2),
    }
    return swath.placed(Solved(source, changed(lambda values: values + 1), None, {}, further, {}), inpaint)


@pytest.mark.parametrize("degrees", [0, 25, 90, 180, 250])
@pytest.mark.parametrize("cell", [0.6, 1.2])
@pytest.mark.parametrize("part", [200, 2**19])
def test_pixels_go_back_to_the_detector_and_return_at_any_heading(unplaced, monkeypatch, degrees, cell, part):
    monkeypatch.setattr(module, "_PART_VALUES", part)
    table = flown(SWATH.shape[:2], degrees, cell)
    mapped = on_map(SWATH, table)
    swath = unplaced(mapped, table)
    expected = landed(SWATH, table)[swath.table.extent.slices]
    assert_array_equal(whole(swath.source), expected)
    assert_array_equal(swath.source.read(Window(3, 4, 9, 5)), expected[3:12, 4:9])
    solved = plus_one(swath)
    assert_array_equal(whole(solved.noisy), mapped)
    assert_array_equal(whole(solved.clean), mapped + 1)
    assert_array_equal(solved.clean.read(Window(7, 9, 11, 4)), mapped[7:18, 9:13] + 1)
    assert_array_equal(whole(solved.further["uncertainty"]), mapped / 2)
    assert_array_equal(whole(solved.further["flags"]), np.where(np.isnan(mapped), PASSED, IMPULSE))
    assert (swath.source.cube.transform, solved.clean.cube.transform) == (None, PLACE["transform"])
    assert len(swath.source.notes) == 1


def test_where_lines_are_skipped_the_same_sample_stands_in_but_not_for_a_missing_cell(unplaced):
    lines, samples = np.mgrid[1:30:2, 1:21]
    table = np.dstack([samples, lines]).astype(np.int32)
    mapped = on_map(SWATH, table)
    mapped[2, 5] = np.nan
    swath = unplaced(mapped, table)
    expected = np.repeat(mapped, 2, axis=0)[:-1]
    expected[5, 5] = mapped[3, 5]
    assert_array_equal(whole(swath.source), expected)
    assert_array_equal(whole(plus_one(swath).clean), mapped + 1)
    assert "stood in" in swath.source.notes[-1]


def test_values_outside_the_swath_stay_as_recorded(unplaced):
    mapped = MAPPED.copy()
    mapped[0, :2] = [[7, 8, 9], [4, 5, 6]]
    swath = unplaced(mapped)
    solved = plus_one(swath)
    assert_array_equal(whole(solved.clean)[0, :2], mapped[0, :2])
    assert (whole(solved.further["flags"])[0, :2] == PASSED).all()
    assert "as recorded: 2 of them" in swath.source.notes[-1]


@pytest.mark.parametrize("part", [200, 2**19])
@pytest.mark.parametrize("step", [1, -1])
def test_a_pixel_is_taken_from_its_own_cell_and_others_keep_their_difference(
    unplaced, monkeypatch, part, step
):
    monkeypatch.setattr(module, "_PART_VALUES", part)
    mapped = (MAPPED + np.float32(0.25) * (TABLE[..., :1] < 0))[::step]
    swath = unplaced(mapped, TABLE[::step])
    assert_array_equal(whole(swath.source), landed(SWATH, TABLE))
    assert_allclose(whole(plus_one(swath).clean), mapped + 1, 1e-6)
    assert "may be another cube's table" in swath.source.notes[-1]


def test_a_missing_cell_stays_missing_though_its_pixel_is_in_another(unplaced):
    copies = (TABLE < 0).all(2)
    own = (-TABLE[copies][0] == TABLE).all(2)
    mapped = np.where(own[..., None], np.float32(np.nan), MAPPED)
    swath = unplaced(mapped)
    assert_array_equal(whole(swath.source), landed(SWATH, TABLE))
    assert_array_equal(whole(plus_one(swath).clean), mapped + 1)
    filled = plus_one(swath, inpaint=True)
    assert_array_equal(whole(filled.clean), MAPPED + 1)
    assert (whole(filled.further["flags"])[own] == FILLED).all()


def test_a_window_takes_only_the_part_of_the_swath_that_it_shows(unplaced):
    window = Window(14, 15, 10, 8)
    swath = unplaced(window=window, **PLACE)
    assert swath.source.cube.rows < 15
    assert_array_equal(whole(plus_one(swath).clean), MAPPED[window.slices] + 1)
    with pytest.raises(CtvError, match="lies outside the swath"):
        unplaced(window=Window(0, 0, 3, 3))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_table_is_read_from_every_format(unplaced, tmp_path, suffix):
    swath = unplaced(table=save(tmp_path / f"table{suffix}", TABLE))
    assert_array_equal(whole(swath.source), landed(SWATH, TABLE))


@pytest.mark.parametrize("name", ["SITE/Radiance/Metadata/Ancillary_Rasters/GLT_Data", "table"])
def test_a_table_is_found_in_hdf5_with_its_bands_last(unplaced, tmp_path, name):
    with h5py.File(tmp_path / "radiance.h5", "w") as file:
        file[name] = np.where(TABLE == 0, -9999, TABLE)
        if "/" in name:
            file["SITE/Radiance/RadianceIntegerPart"] = np.zeros(MAPPED.shape, np.int16)
    assert_array_equal(whole(unplaced(table=tmp_path / "radiance.h5").source), landed(SWATH, TABLE))


def test_band_names_may_put_the_line_first(unplaced):
    swath = unplaced(table=TABLE[..., ::-1], band_names=("GLT Line Lookup", "GLT Sample Lookup"))
    assert_array_equal(whole(swath.source), landed(SWATH, TABLE))


def test_line_9999_is_not_taken_for_fill(unplaced):
    swath = unplaced(table=TABLE + np.sign(TABLE) * np.int32([0, 9985]), nodata=-9999)
    assert_array_equal(whole(plus_one(swath).clean), MAPPED + 1)


def with_pair(pair):
    table = TABLE.astype(np.float64)
    table[20, 20] = pair
    return table


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (TABLE[:-1], "has 40 rows and 41 columns, but .*line.* has 41 and 41"),
        (TABLE[..., [0, 1, 1]], "takes 2 bands.* has 3"),
        (TABLE * 0, "No cell"),
        (with_pair((3.5, 4)), "holds 3.5, which is not a whole number"),
        (with_pair((3, 2**31 - 1)), "to line 2,147,483,647, where the limit is 10,000,000"),
        (with_pair((-np.inf, 4)), "to sample inf"),
        (with_pair((3, 50_000)), r"spans 50,000 lines of 20 samples with only \d+ cells"),
    ],
)
def test_a_table_that_cannot_be_right_is_refused_by_name(unplaced, table, words):
    with pytest.raises(CtvError, match=words) as refused:
        unplaced(table=table)
    assert "line_glt" in str(refused.value)


def test_a_table_of_another_place_is_refused(unplaced):
    with pytest.raises(CtvError, match="another grid"):
        unplaced(**PLACE | {"transform": (5, 0, 6e5, 0, -5, 4e6)})


def test_no_scratch_file_is_left(unplaced, tmp_path):
    whole(plus_one(unplaced()).clean)
    assert all(name.startswith("line") for name in listing(tmp_path))


def test_the_note_names_the_table_of_this_flight_line(tmp_path):
    with formats.open_cube(save(tmp_path / "f02_img.hdr", MAPPED), ReadOptions()) as scene:
        save(tmp_path / "f03_glt.hdr", TABLE[1:])
        assert note_on_lookup(scene) == ()
        for name in ("f01", "f02"):
            save(tmp_path / f"{name}_glt.hdr", TABLE)
        assert f"--lookup {tmp_path / 'f02_glt'}" in note_on_lookup(scene)[0]
