"""A whole flight line, file to file, beside a plain MNF: python benchmarks/flight_line.py [CUBE]

The line is 1000 x 600 x 160, pieced together from the clean cube. Runs take turns, and each is the best of
two.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scenes import CTV, PEERS, SAMPLE, measure, print_table, read, resized, unit_bands, write_envi

import ctvcli

FAULTS = {
    "Gaussian 0.1": {"gaussian": 0.1},
    "Gaussian 0.05, striped": {"gaussian": 0.05, "offsets": 0.05, "gains": 0.05},
}


def patchwork(cube: np.ndarray) -> np.ndarray:
    """Pieces from random places, as a scene that simply repeated would look like banding."""
    rng, ground = np.random.default_rng(0), unit_bands(resized(cube, 500, 500, 160))

    def piece() -> np.ndarray:
        row, column = rng.integers(0, 300, 2)
        return np.rot90(ground[row : row + 200, column : column + 200], rng.integers(4))

    return np.vstack(
        [np.roll(np.hstack([piece() for _ in range(3)]), rng.integers(200), 1) for _ in range(5)]
    )


def compare(label: str, clean: np.ndarray, folder: Path) -> list[list[object]]:
    source = write_envi(folder / "line.hdr", [ctvcli.simulate_noise(clean, **FAULTS[label])])
    ours = (*CTV, "denoise", source, "-o", folder / "ctv.h5", "--overwrite", "--threads")
    commands = {
        "`spectral`'s MNF": (*PEERS, "mnf-file", source, folder / "mnf.h5"),
        "`ctv`, 2 threads": (*ours, 2),
        "`ctv`, 1 thread": (*ours, 1),
    }
    rounds = [[measure(*command) for command in commands.values()] for _ in range(2)]
    best = [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]
    mnf, ctv = (ctvcli.evaluate(read(folder / name), clean).mpsnr for name in ("mnf.h5", "ctv.h5"))
    return [
        [
            label,
            name,
            f"{score:.1f}",
            f"{run.seconds:.1f}",
            f"{run.seconds / best[0].seconds:.2f}",
            round(run.peak_mb),
        ]
        for name, score, run in zip(commands, (mnf, ctv, ctv), best, strict=True)
    ]


def main(scene: Path) -> None:
    clean = patchwork(read(scene).astype(np.float32))
    with tempfile.TemporaryDirectory() as name:
        rows = [row for label in FAULTS for row in compare(label, clean, Path(name))]
    print_table(["Noise", "Method", "MPSNR, dB", "Seconds", "Time over MNF's", "Peak MB"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else SAMPLE)
