"""A whole flight line, file to file, beside a plain MNF: python benchmarks/flight_line.py [CUBE]

The line is 1000 x 600 pixels of int16, pieced together from the cube's 30 strongest components, with new
noise at the cube's level. Runs take turns, and each is the best of two. Run it on an idle machine.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scenes import CTV, PEERS, SAMPLE, measure, print_table, read, write_envi

from ctvcli.pipeline.jobs.denoise import denoise
from ctvcli.pipeline.jobs.job import Job
from ctvcli.pipeline.tiling import run_here

ROWS, COLUMNS, COMPONENTS = 1000, 600, 30
GAINS = {"Plain": 0, "Striped": 0.005}


def ground_and_noise(cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A band's noise is what least squares on the other bands leaves of it."""
    centred = (cube - cube.mean((0, 1), float)).reshape(-1, cube.shape[2])
    noise = 1 / np.linalg.norm(np.linalg.pinv(centred), axis=1) / np.sqrt(len(centred))
    strongest = np.linalg.svd(centred / noise, full_matrices=False)[2][:COMPONENTS]
    ground = (centred / noise @ strongest.T @ strongest * noise).reshape(cube.shape) + cube.mean((0, 1))
    return ground.astype(np.float32), noise.astype(np.float32)


def patchwork(ground: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Pieces of any size dropped anywhere, as seams on a grid would look like banding."""
    side = min(ground.shape[:2])
    line = np.full((ROWS + 2 * side, COLUMNS + 2 * side, ground.shape[2]), np.nan, np.float32)
    inner = line[side:-side, side:-side]
    while (bare := np.argwhere(np.isnan(inner[..., 0]))).size:
        height, width = rng.integers(side * 2 // 3, side + 1, 2)
        top, left = rng.integers(side + 1 - np.array([height, width]))
        row, column = rng.choice(bare) + side - rng.integers([height, width])
        turned = np.rot90(ground[:side, :side], rng.integers(4))
        line[row : row + height, column : column + width] = turned[top : top + height, left : left + width]
    return inner


def gain(result: Path, clean: np.ndarray, noise: np.ndarray) -> float:
    """Over the noise, in dB, as a mean of the bands."""
    errors = np.mean(np.square(read(result) - clean), (0, 1), float)
    return float(np.mean(10 * np.log10(noise**2 / errors)))


class Forecasts(list[tuple[float, float]]):
    """When each share of the time was said to have gone."""

    def __call__(self, share: float) -> None:
        self.append((time.perf_counter(), share))

    def announce(self, note: str) -> None:
        print(note, file=sys.stderr)


def error_of_time_left(source: Path, output: Path) -> float:
    """The worst after the first fifth of the run, as a share of the whole."""
    said, started = Forecasts(), time.perf_counter()
    denoise(Job(source, output, threads=2), said, run_here, print)
    whole = time.perf_counter() - started
    output.unlink()
    ends = [(at - started) / share for at, share in said if at - started > whole / 5]
    return max(abs(end / whole - 1) for end in ends)


def compare(label: str, source: Path, clean: np.ndarray, noise: np.ndarray) -> list[list[object]]:
    theirs, ours = source.with_name("mnf.h5"), source.with_name("ctv.h5")
    command = (*CTV, "denoise", source, "-o", ours, "--overwrite", "--threads")
    commands = {
        "`spectral`'s MNF": (*PEERS, "mnf-file", source, theirs),
        "`ctv`, 2 threads": (*command, 2),
        "`ctv`, 1 thread": (*command, 1),
        "`ctv --report`, 2 threads": (*command, 2, "--report", source.with_name("report.html")),
    }
    rounds = [[measure(*each) for each in commands.values()] for _ in range(2)]
    best = [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]
    gains = [gain(theirs, clean, noise), *[gain(ours, clean, noise)] * 3]
    error = error_of_time_left(source, source.with_name("timed.h5"))
    print(f"{label}: the time left was off by at most {error:.2f} of the run.\n")
    return [
        [
            label,
            name,
            f"{own:.1f}",
            f"{run.seconds:.1f}",
            f"{run.seconds / best[0].seconds:.2f}",
            round(run.peak_mb),
        ]
        for name, own, run in zip(commands, gains, best, strict=True)
    ]


def main(scene: Path) -> None:
    rng, rows = np.random.default_rng(0), []
    ground, noise = ground_and_noise(read(scene))
    clean = patchwork(ground, rng)
    with tempfile.TemporaryDirectory() as name:
        for label, spread in GAINS.items():
            gains = rng.normal(1, spread, clean.shape[1:])
            blocks = (np.rint(rng.normal(block * gains, noise)) for block in np.split(clean, 20))
            rows += compare(label, write_envi(Path(name, "line.hdr"), blocks, "int16"), clean, noise)
    print_table(["Line", "Method", "Gain over the noise, dB", "Seconds", "Time over MNF's", "Peak MB"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else SAMPLE)
