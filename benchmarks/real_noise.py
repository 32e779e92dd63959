"""Real noise that has a truth: python benchmarks/real_noise.py FILE ...

Each MAT file holds one exposure as `data`, and the mean of many as `reference`. The peer is a Gaussian blur,
at the width that scores best against that mean.
"""

import sys
from pathlib import Path

import numpy as np
from scenes import print_table
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter

import ctvcli


def gains(path: Path) -> list[object]:
    file = loadmat(path)
    noisy, truth = (np.atleast_3d(file[name]).astype(float) for name in ("data", "reference"))

    def gain(result: np.ndarray) -> float:
        before, after = (np.mean((each - truth) ** 2, (0, 1)) for each in (noisy, result))
        return float(np.mean(10 * np.log10(before / after)))

    blurred = max(gain(gaussian_filter(noisy, (width, width, 0))) for width in np.geomspace(0.3, 6, 20))
    return [
        path.stem,
        " x ".join(map(str, noisy.shape)),
        f"{gain(ctvcli.denoise(noisy)):.1f}",
        f"{blurred:.1f}",
    ]


if __name__ == "__main__":
    print_table(
        ["Gain over the noise, dB", "Size", "`ctv`", "The best blur"],
        [gains(Path(each)) for each in sys.argv[1:]],
    )
