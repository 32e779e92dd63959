"""Quality by the number of bands: python benchmarks/few_bands.py [CUBE ...]

Neighbouring bands are averaged into so many broad ones, and get noise of 0.05 of their range in the mean.
"""

import sys
from pathlib import Path

import numpy as np
from scenes import SAMPLE, print_table, read, unit_bands
from scipy.ndimage import gaussian_filter

import ctvcli

BANDS = 1, 3, 6, 12, 13, 30


def noises(shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    white = np.random.default_rng(0).standard_normal(shape)
    kinds = {
        "White": white,
        "Four times as strong on one side": white * np.linspace(1, 4, shape[1])[:, None],
        "Resampled, by a blur of 0.6 pixels": gaussian_filter(white, (0.6, 0.6, 0)),
    }
    return {label: 0.05 * noise / noise.std() for label, noise in kinds.items()}


def main(paths: list[Path]) -> None:
    gains: dict[str, dict[int, list[float]]] = {}
    for cube in map(read, paths):
        for bands in BANDS:
            clean = unit_bands(np.dstack([part.mean(2) for part in np.array_split(cube, bands, 2)]))
            for label, noise in noises(clean.shape).items():
                gain = 20 * np.log10(0.05 / np.sqrt(np.mean((ctvcli.denoise(clean + noise) - clean) ** 2)))
                gains.setdefault(label, {}).setdefault(bands, []).append(gain)
    rows = [[label, *(f"{np.mean(each):.1f}" for each in own.values())] for label, own in gains.items()]
    print_table(["Gain in dB, by the number of bands", *map(str, BANDS)], rows)


if __name__ == "__main__":
    main([Path(each) for each in sys.argv[1:]] or [SAMPLE])
