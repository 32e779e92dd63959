"""Measures ctv beside other methods: python benchmarks/run.py [CUBE ...]

Prints Markdown tables of quality, time and peak memory. Run it on an idle machine.
"""

import argparse
import os
import platform
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scenes import (
    CTV,
    PEERS,
    SAMPLE,
    Run,
    measure,
    print_table,
    read,
    typical,
    unit_bands,
    write_envi,
)
from scipy.signal import lfilter

import ctvcli

MIXED = {"gaussian": 0.05, "sparse": 0.2}


def recipe(**levels: float) -> Callable[[np.ndarray], np.ndarray]:
    return partial(ctvcli.simulate_noise, **levels)


def row_stripes(clean: np.ndarray) -> np.ndarray:
    return ctvcli.simulate_noise(clean.transpose(1, 0, 2), gaussian=0.05, stripes=0.1).transpose(1, 0, 2)


def correlated(clean: np.ndarray) -> np.ndarray:
    white = np.random.default_rng(0).standard_normal(clean.shape)
    return clean + 0.05 * lfilter([0.6], [1, -0.8], white, axis=2)


NOISES = {
    "Gaussian 0.02": recipe(gaussian=0.02),
    "Gaussian 0.1": recipe(gaussian=0.1),
    "Gaussian 0.4": recipe(gaussian=0.4),
    "Gaussian 0.02 to 0.18, by band": recipe(gaussian=0.02, gaussian_max=0.18),
    "Gaussian 0.05, correlated 0.8 between bands": correlated,
    "Poisson, 100 photons": recipe(poisson=100),
    "Impulses 20%": recipe(sparse=0.2),
    "Gaussian 0.05, impulses 20%": recipe(**MIXED),
    "Gaussian 0.05, column stripes, dead lines": recipe(gaussian=0.05, stripes=0.1, dead_lines=0.02),
    "Gaussian 0.05, row stripes": row_stripes,
}


def denoised(folder: Path, noisy: np.ndarray, *options: object) -> Run:
    source = write_envi(folder / "noisy.hdr", [noisy])
    return typical(*CTV, "denoise", source, "-o", folder / "clean.hdr", "--overwrite", *options)


def compare(name: str, clean: np.ndarray, folder: Path) -> None:
    noisy, rows = ctvcli.simulate_noise(clean, **MIXED), []
    np.save(folder / "noisy.npy", noisy)
    for label, peer in (("Plain float64 solver", "plain"), ("`spectral`'s MNF", "mnf")):
        run = measure(*PEERS, peer, folder / "noisy.npy", folder / "clean.npy")
        rows.append((label, np.load(folder / "clean.npy"), run))
    for label, options in (("`ctv --method ctv`", ["--method", "ctv", "--normalize", "none"]), ("`ctv`", [])):
        run = denoised(folder, noisy, *options)
        rows.append((label, read(folder / "clean.hdr"), run))
    print_table(
        [f"{name}, {' x '.join(map(str, clean.shape))}", "MPSNR, dB", "Seconds", "Times faster", "Peak MB"],
        [
            [
                label,
                f"{ctvcli.evaluate(result, clean).mpsnr:.1f}",
                f"{run.seconds:.2f}",
                f"{rows[0][2].seconds / run.seconds:.0f}",
                round(run.peak_mb),
            ]
            for label, result, run in rows
        ],
    )


def quality(scenes: dict[str, np.ndarray]) -> None:
    methods, rows = ("auto", "ctv", "ctv-l2", "pcp", "mnf"), []
    for label, add_noise in NOISES.items():
        cases = [(add_noise(clean), clean) for clean in scenes.values()]
        scores = [
            [ctvcli.evaluate(ctvcli.denoise(noisy, method=method), clean).mpsnr for noisy, clean in cases]
            for method in methods
        ]
        rows.append([label, *(f"{np.mean(each):.1f}" for each in scores)])
    print_table([f"Mean MPSNR in dB on {', '.join(scenes)}", *(f"`{method}`" for method in methods)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cubes", nargs="*", type=Path, default=[SAMPLE], help="clean cubes; noise is added to them"
    )
    arguments = parser.parse_args()
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy "
        f"{np.__version__}\n"
    )
    scenes = {path.stem: unit_bands(read(path)) for path in arguments.cubes}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, clean in scenes.items():
            compare(name, clean, folder)
        quality(scenes)


if __name__ == "__main__":
    main()
