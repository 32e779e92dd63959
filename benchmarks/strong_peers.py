"""ctv beside tuned methods: python benchmarks/strong_peers.py [CUBE ...]

Each peer is told the true noise and its best rank. They need `pip install bm3d bm4d`, whose licence allows
non-commercial use only. Times are of the calls alone, without the search for the rank. Use an idle machine.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from bm3d import bm3d
from bm4d import bm4d
from scenes import SAMPLE, print_table, read, unit_bands

import ctvcli

NOISES = {"0.1": (0.1, 0.1), "0.02 to 0.18 by band": (0.02, 0.18)}
RANKS = range(4, 25)
Filter = Callable[[np.ndarray], np.ndarray]


def each_by_bm3d(images: np.ndarray) -> np.ndarray:
    """On the scale that BM3D's thresholds expect."""
    spans = np.ptp(images, axis=(0, 1))
    return np.dstack([bm3d(images[..., n] / span, 1 / span) * span for n, span in enumerate(spans)])


def together_by_bm4d(images: np.ndarray) -> np.ndarray:
    span = np.ptp(images)
    return bm4d(images / span, 1 / span) * span


def in_subspace(
    noisy: np.ndarray, sigma: np.ndarray, rank: int, denoise: Filter
) -> Callable[[int], np.ndarray]:
    """Filters so many eigenimages of the whitened cube. The result gives the cube from the first few."""
    mean = noisy.mean((0, 1))
    white = (noisy - mean) / sigma
    axes = np.linalg.eigh(np.tensordot(white, white, ((0, 1), (0, 1))))[1][:, : -rank - 1 : -1]
    images = denoise(white @ axes)
    return lambda kept: images[..., :kept] @ axes[:, :kept].T * sigma + mean


def at_best_rank(noisy: np.ndarray, clean: np.ndarray, sigma: np.ndarray, denoise: Filter) -> str:
    def score(result: np.ndarray) -> float:
        return float(np.mean(-10 * np.log10(np.mean((result - clean) ** 2, (0, 1)))))

    widest = in_subspace(noisy, sigma, RANKS[-1], denoise)
    rank = max(RANKS, key=lambda kept: score(widest(kept)))
    start = time.perf_counter()
    result = in_subspace(noisy, sigma, rank, denoise)(rank)
    return f"{max(score(result), score(widest(rank))):.1f} in {time.perf_counter() - start:.2g} s"


def main(paths: list[Path]) -> None:
    peers = {"MNF": np.asarray, "BM3D on eigenimages": each_by_bm3d, "BM4D on eigenimages": together_by_bm4d}
    rows, rng = [], np.random.default_rng(0)
    for path in paths:
        clean = unit_bands(read(path))
        for label, (least, most) in NOISES.items():
            sigma = rng.uniform(least, most, clean.shape[2])
            noisy = rng.normal(clean, sigma)
            start = time.perf_counter()
            result, seconds = ctvcli.denoise(noisy), time.perf_counter() - start
            ours = f"{ctvcli.evaluate(result, clean).mpsnr:.1f} in {seconds:.2g} s"
            rows.append(
                [
                    path.stem,
                    label,
                    ours,
                    *(at_best_rank(noisy, clean, sigma, each) for each in peers.values()),
                ]
            )
    print_table(["MPSNR in dB", "Gaussian noise", "`ctv`", *peers], rows)


if __name__ == "__main__":
    main([Path(each) for each in sys.argv[1:]] or [SAMPLE])
