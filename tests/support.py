"""Scenes with a known truth, files that hold them, and a way to run the command."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rasterio
import rasterio.warp
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from steady import PATIENCE
from typer.testing import CliRunner

from ctvcli import formats
from ctvcli.cli.app import build_app
from ctvcli.core.parallel import start_workers
from ctvcli.core.sensor import survey
from ctvcli.core.status import Status
from ctvcli.core.survey import HeldScene
from ctvcli.core.task import Settings
from ctvcli.formats.cube import Cube
from ctvcli.formats.source import ReadOptions, Source, WriteOptions
from ctvcli.window import Window

app = build_app()

ROOT = Path(__file__).parent.parent
SAMPLE = ROOT / "sample_data" / "indian_pines.hdr"
SUFFIXES = (".hdr", ".tif", ".h5", ".mat", ".nc")


def scene(rows=48, columns=40, bands=32, materials=4, seed=0):
    """Fields of a few smooth spectra under gentle shading, each band in [0, 1]: low-rank and smooth."""
    rng = np.random.default_rng(seed)
    spectra = gaussian_filter1d(rng.random((materials, bands)), 2, axis=1)
    fields = gaussian_filter(rng.standard_normal((rows, columns, materials)), (4, 4, 0)).argmax(2)
    shading = 1 + 2 * gaussian_filter(rng.standard_normal((rows, columns, 1)), (5, 5, 0))
    cube = spectra[fields] * shading
    return ((cube - cube.min((0, 1))) / np.ptp(cube, axis=(0, 1))).astype(np.float32)


def with_noise(clean, sigma=0.0, impulses=0.0, seed=1):
    rng = np.random.default_rng(seed)
    noisy = np.where(rng.random(clean.shape) < impulses, rng.integers(0, 2, clean.shape), clean)
    return (noisy + sigma * rng.standard_normal(clean.shape)).astype(np.float32)


def clip(count=60, size=14):
    """Grey frames of a square that crosses a textured scene, its true masks, and the scene alone."""
    rng = np.random.default_rng(0)
    still = (0.5 + 0.5 * gaussian_filter(rng.standard_normal((64, 80)), 1.5)).astype(np.float32)
    truth = np.zeros((64, 80, count), bool)
    for number in range(count):
        row, column = 20 + number % 21, 3 * number % 66
        truth[row : row + size, column : column + size, number] = True
    return with_noise(np.where(truth, 0.05, still[..., None]), 0.01), truth, still


def f_measure(mask, truth):
    return 2 * (mask & truth).sum() / (mask.sum() + truth.sum())


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values, dtype=float))))


def save(path, values, options=None, **metadata):
    options = options or WriteOptions()
    source = Source(Cube(*values.shape, values.dtype, **metadata), lambda window: values[window.slices])
    kind = formats.output_format(path, options)
    formats.write_cube(kind, kind.files(path), source, options)
    return path


def load(path, **options):
    """The values and the source that they came from."""
    with formats.open_cube(path, ReadOptions(**options)) as source:
        return source.read(source.cube.whole), source


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def ctv(*arguments):
    """Run a command that must succeed, and return its JSON."""
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def refusal(*arguments, status=1):
    """Run a command that must fail with a message written for the case, and return that."""
    result = run(*arguments)
    assert result.exit_code == status, result.output
    assert "Traceback" not in result.stderr
    assert "ctv failed" not in result.stderr, result.stderr
    return result.stderr


def least_ram(command, source, *options):
    """The smallest --ram that the command says it can work in."""
    message = refusal(command, source, *options, "-o", source.with_name("unused.h5"), "--ram", "1M")
    return re.search(r"would do is --ram (\d+M)", message)[1]


def start(*arguments, program=("-m", "ctvcli"), **options):
    """The command as a process of its own."""
    command = [sys.executable, *map(str, (*program, *arguments))]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


def listing(folder):
    return sorted(path.name for path in folder.iterdir())


def textured(rows=96, columns=96, bands=24, seed=0):
    """A `scene` with the fine texture of real ground, which goes on under a stripe."""
    grain = gaussian_filter(np.random.default_rng(seed).standard_normal((rows, columns, 1)), (1.2, 1.2, 0))
    return ((0.2 + 0.6 * scene(rows, columns, bands, seed=seed)) * (1 + 0.3 * grain)).astype(np.float32)


def surveyed(cube, threads=1):
    """What the survey says of a cube, and the cube less those patterns, with NaN for what was lost."""
    with start_workers(threads) as workers:
        sensor = survey(HeldScene(cube), None, Settings(), workers)
    found, window = [each for each in sensor.found if not each.doubtful], Window(0, 0, *cube.shape[:2])
    lost = sensor.classifier.classify(cube, window) == Status.LOST
    return found, np.where(lost, np.float32(np.nan), sensor.corrected(cube, window))


GRID = rasterio.Affine(30, 0, 500000, 0, -30, 4100000)


def by_gdal(path, cube, finish=lambda _: None, **profile):
    size = dict(zip(("height", "width", "count"), cube.shape, strict=True))
    with rasterio.open(
        path, "w", **{"crs": "EPSG:32610", "transform": GRID, "dtype": cube.dtype} | size | profile
    ) as file:
        file.write(cube.transpose(2, 0, 1))
        finish(file)
    return path


def same_place(first, second):
    """Whether two coordinate systems agree on a point, whatever their names."""
    return np.allclose(
        *(rasterio.warp.transform(crs, "EPSG:4326", [15.0], [25.0]) for crs in (first, second)), 0, 1e-8
    )
