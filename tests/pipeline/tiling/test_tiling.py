import re

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ctv, least_ram, listing, load, refusal, rms, run, save, scene, with_noise

from ctvcli import formats
from ctvcli.core.methods import METHODS
from ctvcli.formats import source as source_module
from ctvcli.formats.cube import Cube
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.pipeline import limits
from ctvcli.pipeline.memory import Budget
from ctvcli.pipeline.tiling import mosaic, tiles
from ctvcli.pipeline.tiling.planning import OVERLAP, plan, tile_grid
from ctvcli.window import Window

CLEAN = scene(200, 150, 40)


@settings(max_examples=100)
@given(st.integers(1, 700), st.integers(1, 700), st.integers(64**2, 300**2))
def test_tiles_fit_the_budget_overlap_and_blend_back_exactly(rows, columns, pixels):
    grid = tile_grid(rows, columns, pixels)
    assert all(tile.rows * tile.columns <= pixels for tile in grid)
    assert (len(grid) == 1) == (rows * columns <= pixels)
    assert (np.diff(sorted({tile.row for tile in grid})) <= grid[0].rows - OVERLAP).all()
    assert (np.diff(sorted({tile.column for tile in grid})) <= grid[0].columns - OVERLAP).all()
    values = np.random.default_rng(0).random((rows, columns, 1), np.float32)
    values[values < 0.1], values[values > 0.9] = np.nan, np.inf
    cube = Cube(rows, columns, 1, values.dtype)
    blended = mosaic.blend(cube, grid, lambda _, part: values[part.slices], cube.whole)
    assert np.array_equal(blended, values, equal_nan=True)


def test_tiles_that_disagree_are_joined_by_a_gentle_ramp():
    cube, grid = Cube(1, 100, 1, np.dtype("f4")), (Window(0, 0, 1, 58), Window(0, 42, 1, 58))
    line = mosaic.blend(
        cube, grid, lambda n, part: np.full((1, part.columns, 1), n, "f4"), cube.whole
    ).ravel()
    assert (line[41], line[58]) == (0, 1)
    assert 0 <= np.diff(line).min() <= np.diff(line).max() < 0.1


@pytest.mark.parametrize("method", ["auto", "ctv"])
def test_a_tiled_result_is_nearly_as_good_and_has_no_seams(tmp_path, method):
    source = save(tmp_path / "in.hdr", with_noise(CLEAN, 0.1))
    command = ("denoise", source, "--method", method)
    assert ctv(*command, "-o", tmp_path / "tiled.h5", "--ram", least_ram(*command))["tiles"] > 1
    assert ctv(*command, "-o", tmp_path / "whole.h5", "--ram", "4G")["tiles"] == 1
    tiled, whole = ((load(tmp_path / name)[0] - CLEAN) ** 2 for name in ("tiled.h5", "whole.h5"))
    assert tiled.mean() < 1.15 * whole.mean()
    for others in ((1, 2), (0, 2)):
        assert np.sqrt(tiled.mean(others) / whole.mean(others)).max() < 1.2
    assert listing(tmp_path) == ["in.hdr", "in.img", "tiled.h5", "whole.h5"]


@pytest.mark.parametrize("method", ["pcp", "ctv-l2", "tctv", "mnf"])
def test_the_other_methods_work_with_tiles_and_no_data(tmp_path, method):
    clean = np.tile(CLEAN, (2, 1, 1)) if method == "pcp" else CLEAN  # whose tiles are larger
    values = with_noise(clean, 0.1)
    values[:30, :30] = values[100, 50, 7] = np.nan
    command = ("denoise", save(tmp_path / "in.h5", values), "--method", method)
    assert ctv(*command, "-o", tmp_path / "out.h5", "--ram", least_ram(*command))["tiles"] > 1
    result = load(tmp_path / "out.h5")[0]
    assert np.array_equal(np.isnan(result), np.isnan(values))
    assert rms(result - clean) < 0.06


def test_tiles_with_no_data_are_not_solved(tmp_path, monkeypatch):
    values = with_noise(scene(400, 150, 40), 0.05)
    values[:250] = -9999
    source, solved, solve = save(tmp_path / "in.tif", values, nodata=-9999), [], tiles.denoise_tile
    monkeypatch.setattr(tiles, "denoise_tile", lambda *arguments: solved.append(1) or solve(*arguments))
    done = ctv("denoise", source, "-o", tmp_path / "out.tif", "--ram", least_ram("denoise", source))
    assert 0 < len(solved) < done["tiles"]
    assert done["noise"] == pytest.approx(0.05, rel=0.1)
    assert np.array_equal(load(tmp_path / "out.tif")[0] == -9999, values == -9999)


@pytest.mark.parametrize("command", ["denoise", "convert"])
def test_the_least_budget_that_is_named_is_the_least(tmp_path, command):
    source = save(tmp_path / "in.h5", CLEAN)
    megabytes = int(least_ram(command, source).removesuffix("M"))
    assert "too little" in refusal(command, source, "-o", tmp_path / "a.h5", "--ram", f"{megabytes - 1}M")
    ctv(command, source, "-o", tmp_path / "a.h5", "--ram", f"{megabytes}M")


def test_mat_v5_says_that_it_cannot_stream(tmp_path):
    source = save(tmp_path / "in.mat", np.zeros((300, 300, 50), np.float32))
    result = run("convert", source, "-o", tmp_path / "out.mat", "--ram", least_ram("convert", source))
    assert re.search("cannot be read in parts.*cannot be written in parts", result.stderr, re.DOTALL)
    assert ctv("info", tmp_path / "out.mat")["format"] == "MAT v7.3"


def test_tall_compressed_chunks_are_read_by_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(source_module, "STRIP_VALUES", 1000)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("cube", data=CLEAN, chunks=(90, 27, 14), compression="gzip")
    with formats.open_cube(tmp_path / "a.h5", ReadOptions(axes="yxb")) as source:
        for window in (Window(80, 20, 20, 40), Window(0, 0, 199, 150), source.cube.whole):
            assert rms(source.read(window) - CLEAN[window.slices]) == 0


@pytest.mark.parametrize(
    ("line", "folder", "names"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current")),
        ("4:memory:/elsewhere", "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes")),
    ],
)
def test_a_containers_limit_counts_less_its_cache(tmp_path, line, folder, names):
    (tmp_path / "cgroup").write_text(f"2:cpu:/\n{line}\n")
    (tmp_path / folder).mkdir()
    for name, text in zip(
        (*names, "memory.stat"), ("9000", "5000", "anon 4000\ninactive_file 1000"), strict=True
    ):
        (tmp_path / folder / name).write_text(text)
    assert limits.usable_memory(tmp_path / "cgroup", tmp_path) == 0.6 * 5000


@pytest.mark.parametrize("resident", [0, 2400 * 2**20, 30 * 2**30])
def test_the_least_budget_that_a_refusal_names_is_enough_for_a_large_scene(resident):
    source = Source(Cube(4000, 600, 200, np.dtype("i2")), None, resident_bytes=resident)
    with pytest.raises(ValueError, match="The least") as refused:
        plan(source, METHODS["auto"], Budget(2**20), 2)
    number, unit = re.search(r"would do is --ram ([\d.]+)([MG])", str(refused.value)).groups()
    least = int(float(number) * {"M": 2**20, "G": 2**30}[unit])
    assert len(plan(source, METHODS["auto"], Budget(least), 2).tiles) > 1


@pytest.mark.parametrize(
    ("shape", "megabytes"), [((7000, 7000, 7), 480), ((10_000, 1242, 285), 382), ((1000, 600, 160), 255)]
)
def test_the_least_budget_of_an_earlier_release_is_taken(shape, megabytes):
    source = Source(Cube(*shape, np.dtype("i2")), lambda _: pytest.fail("planning reads nothing"))
    assert plan(source, METHODS["auto"], Budget.of(megabytes * limits.MB), 2).tiles
