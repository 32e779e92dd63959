"""Holds ctv to its --ram promise: python benchmarks/memory.py [RAM_MB]

Each cube needs many tiles, and has the mixed noise that takes the default method the most memory.
"""

import json
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
from scenes import CTV, SAMPLE, measure, print_table, read, resized, traffic, unit_bands, write_envi

from ctvcli.formats.video import container


def flight_line(path: Path, columns: int, bands: int, megabytes: float) -> Path:
    clean, rng = resized(unit_bands(read(SAMPLE)), 140, columns, bands), np.random.default_rng(0)

    def noisy() -> np.ndarray:
        chance = rng.random(clean.shape, np.float32)
        block = np.where(chance < 0.1, chance < 0.05, clean) + 0.05 * rng.standard_normal(
            clean.shape, np.float32
        )
        block[:, :10] = np.nan
        return block

    return write_envi(path, (noisy() for _ in range(int(megabytes * 2**20 // clean.nbytes) + 1)))


def write_clip(path: Path, frames: int) -> Path:
    with container.writer(path, path.suffix, Fraction(25)) as write:
        for frame, _ in traffic(frames):
            write(frame)
    return path


def main(budget: int = 500) -> int:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        line = flight_line(folder / "line.hdr", 600, 160, budget / 4)
        deep = flight_line(folder / "deep.hdr", 300, 430, budget / 5)
        few = flight_line(folder / "few.hdr", 2000, 4, budget / 40)
        cases = {
            **{
                f"denoise to {s}": ["denoise", line, "-o", folder / f"out{s}"]
                for s in (".hdr", ".tif", ".h5", ".mat")
            },
            "denoise --method ctv": ["denoise", line, "-o", folder / "ctv.h5", "--method", "ctv"],
            "denoise 430 bands": ["denoise", deep, "-o", folder / "deep.h5"],
            "denoise 4 bands": ["denoise", few, "-o", folder / "few.tif"],
            "convert to compressed int16": [
                "convert",
                folder / "out.mat",
                "-o",
                folder / "small.tif",
                "--compress",
                "--dtype",
                "int16",
            ],
            "evaluate": ["evaluate", folder / "out.h5", "--reference", folder / "out.tif", "--noisy", line],
        }
        for frames in (200, 800):
            clip = write_clip(folder / f"clip{frames}.mp4", frames)
            outputs = [
                "--mask",
                folder / f"mask{frames}.h5",
                "--background",
                folder / f"background{frames}.mp4",
            ]
            cases[f"separate {frames:,} frames"] = ["separate", clip, *outputs]
        for label, arguments in cases.items():
            run = measure(*CTV, *arguments, "--ram", f"{budget}M", "--json")
            rows.append(
                [
                    label,
                    (done := json.loads(run.stdout)).get("tiles", done.get("runs", "")),
                    round(run.seconds),
                    round(run.peak_mb),
                ]
            )
    print_table([f"With --ram {budget}M", "Tiles or runs", "Seconds", "Peak MB"], rows)
    return int(any(row[-1] > budget for row in rows))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
