"""Detection and classification after cleaning: python benchmarks/next_steps.py [CUBE ...] [--classes FILE]

The cubes keep their own noise. FILE is a MAT file with a cube as `data` and its pixels' labels as `classes`.
"""

import argparse
from pathlib import Path

import numpy as np
from scenes import SAMPLE, print_table, read
from scipy.io import loadmat
from scipy.linalg import solve
from scipy.stats import mannwhitneyu

import ctvcli

WAYS = {
    "As recorded": lambda cube: cube,
    "`--remove stripes,interference,dead,impulses`": lambda cube: ctvcli.denoise(
        cube, remove=["stripes", "interference", "dead", "impulses"]
    ),
    "`--strength 0.5`": lambda cube: ctvcli.denoise(cube, strength=0.5),
    "The default": ctvcli.denoise,
}


def sphered(cube: np.ndarray, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pixels and a spectrum, in coordinates in which the pixels have mean 0 and covariance I."""
    pixels = cube.reshape(-1, cube.shape[2]).astype(float)
    mean, root = pixels.mean(0), np.linalg.cholesky(np.cov(pixels, rowvar=False))
    return solve(root, (pixels - mean).T).T, solve(root, spectrum - mean)


def with_targets(cube: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One pixel in 200 is partly covered by a material with an absorption: 3 sigmas to a matched filter."""
    bands = np.arange(cube.shape[2]) / cube.shape[2]
    material = cube.mean((0, 1)) * (1 - 0.3 * np.exp(-(((bands - rng.uniform(0.2, 0.8)) / 0.03) ** 2)))
    covered = rng.random(cube.shape[:2]) < 1 / 200
    cover = covered[..., None] * 3 / np.linalg.norm(sphered(cube, material)[1])
    return (cube + cover * (material - cube)).astype(np.float32), material, covered.ravel()


def areas(cube: np.ndarray, material: np.ndarray, covered: np.ndarray) -> list[float]:
    """Under the ROC curves of the matched filter and of ACE."""
    pixels, direction = sphered(cube, material)
    matched = pixels @ direction
    pairs = covered.sum() * (~covered).sum()
    scores = matched, matched / np.linalg.norm(pixels, axis=1)
    return [mannwhitneyu(each[covered], each[~covered]).statistic / pairs for each in scores]


def accuracy(cube: np.ndarray, classes: np.ndarray) -> float:
    """Of linear discriminant analysis that is taught on every tenth labelled pixel, over the ten choices."""
    pixels, labels, shares = cube[classes > 0].astype(float), classes[classes > 0], []
    fold = np.random.default_rng(0).permutation(len(labels)) % 10
    for taught in (fold == n for n in range(10)):
        known, counts = np.unique(labels[taught], return_counts=True)
        centres = np.array([pixels[taught & (labels == each)].mean(0) for each in known])
        within = np.cov(pixels[taught] - centres[np.searchsorted(known, labels[taught])], rowvar=False)
        slopes = solve(within, centres.T)
        scores = pixels @ slopes - np.vecdot(centres, slopes.T) / 2 + np.log(counts)
        shares.append(np.mean((known[scores.argmax(1)] == labels)[~taught]))
    return float(np.mean(shares))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cubes", nargs="*", type=Path, default=[SAMPLE])
    parser.add_argument("--classes", type=Path)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    cases = [with_targets(read(path).astype(float), rng) for path in arguments.cubes for _ in range(2)]
    labelled, rows = arguments.classes and loadmat(arguments.classes), []
    for name, clean in WAYS.items():
        found = np.array([areas(clean(cube), *target) for cube, *target in cases])
        right = f"{accuracy(clean(labelled['data']), labelled['classes']):.1%}" if labelled else ""
        rows.append([name, *(f"{each.mean():.3f} ({each.min():.3f})" for each in found.T), right])
    print_table(["Cube", "Matched filter, AUC (worst)", "ACE, AUC (worst)", "Classified rightly"], rows)


if __name__ == "__main__":
    main()
