"""Cubes for the benchmarks, and a way to time the installed command."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from ctvcli import formats
from ctvcli.formats.source import ReadOptions

SAMPLE = Path(__file__).parent.parent / "sample_data" / "indian_pines.hdr"
CTV = [sys.executable, "-m", "ctvcli"]
PEERS = [sys.executable, Path(__file__).with_name("peers.py")]


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float
    stdout: str


# A child starts with its parent's peak on Linux, so a small process in between does the measuring.
_MEASURE = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
sys.exit(status != 0)
"""


def measure(*command: object) -> Run:
    """Wall time and peak memory of a whole process. Needs Linux or macOS."""
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, *map(str, command)], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, figures.split())
    return Run(seconds, peak, output)


def typical(*command: object) -> Run:
    """The median of three runs."""
    return sorted((measure(*command) for _ in range(3)), key=lambda run: run.seconds)[1]


def read(path: Path) -> np.ndarray:
    with formats.open_cube(path, ReadOptions()) as source:
        return source.read(source.cube.whole)


def unit_bands(cube: np.ndarray) -> np.ndarray:
    """Each band scaled to [0, 1], as the paper does before it adds noise."""
    cube = cube.astype(np.float32)
    return (cube - cube.min((0, 1))) / np.maximum(np.ptp(cube, axis=(0, 1)), 1e-30)


def resized(cube: np.ndarray, rows: int, columns: int, bands: int) -> np.ndarray:
    """Mirrored out or cropped to a size, with the bands interpolated."""
    places = np.linspace(0, cube.shape[2] - 1, bands)
    weights = np.maximum(1 - np.abs(np.arange(cube.shape[2])[:, None] - places), 0).astype(np.float32)
    padding = ((0, max(0, rows - cube.shape[0])), (0, max(0, columns - cube.shape[1])), (0, 0))
    return np.pad(cube @ weights, padding, "symmetric")[:rows, :columns]


def traffic(frames: int):
    """Yields colour frames and their true masks: blocks that cross a textured scene in changing light."""
    rng = np.random.default_rng(0)
    ground = 120 + 200 * gaussian_filter(rng.standard_normal((240, 320, 3)), (2, 2, 1))
    colours = rng.choice([30, 220], (4, 3))
    for number in range(frames):
        frame, mask = ground.copy(), np.zeros((240, 320), bool)
        for lane, colour in enumerate(colours):
            right = (number * (2 + lane) + 90 * lane) % 400
            car = np.s_[30 + 50 * lane : 62 + 50 * lane, max(0, right - 55) : right]
            frame[car], mask[car] = colour, True
        light = 1 - 0.25 * np.sin(number / 40) ** 2
        yield (frame * light + rng.normal(0, 3, frame.shape)).clip(0, 255).astype(np.uint8), mask


def write_envi(path: Path, blocks, dtype: str = "float32") -> Path:
    """Blocks of rows, one after another, as BIL."""
    rows, (stored, code) = 0, {"float32": ("<f4", 4), "int16": ("<i2", 2)}[dtype]
    with path.with_suffix(".img").open("wb") as file:
        for block in blocks:
            file.write(block.transpose(0, 2, 1).astype(stored).tobytes())
            rows += len(block)
    _, columns, bands = block.shape
    path.write_text(
        f"ENVI\nsamples = {columns}\nlines = {rows}\nbands = {bands}\ndata type = {code}\ninterleave = bil\n"
        "byte order = 0\n"
    )
    return path


def print_table(header: list[str], rows: list[list[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
