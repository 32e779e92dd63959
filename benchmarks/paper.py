"""Reruns the experiments of Peng et al.: python benchmarks/paper.py [SCENE ...] [-o FOLDER]

Prints Markdown tables, and leaves the CSV files and pictures in the folder.
"""

import argparse
import json
from itertools import product
from pathlib import Path

import numpy as np
from scenes import CTV, SAMPLE, measure, print_table, read, unit_bands

import ctvcli
from ctvcli.core.convex import admm, models

# Gaussian sigma and share of impulses, as in the paper's table for DC Mall.
NOISE_CASES = [
    *((sigma, 0) for sigma in (0.1, 0.2, 0.3, 0.4)),
    *((0, share) for share in (0.1, 0.2, 0.3, 0.4)),
    *((sigma, share) for share in (0.1, 0.2) for sigma in (0.05, 0.1)),
]


def convergence() -> None:
    planted = ctvcli.simulate_cube(rank=20, sparsity=0.05)
    schedule = admm.Schedule(tolerance=1e-30, max_iterations=50, trace=True)
    history = admm.solve(planted.observed, models.ctv(1 / 20), schedule).history
    keys = ["chg", "rel_error_m", "rel_error_x", "rel_error_s"]
    rows = [[n, *(f"{history[n - 1].paper[key]:.1e}" for key in keys)] for n in (2, 10, 20, 30, 40, 50)]
    print_table(["Iteration", "Chg", "RelError M", "RelError X", "RelError S"], rows)


def error_and_incoherence(trials: int) -> None:
    rows = []
    for ranks, sparsities in (([10], [0.05, 0.15, 0.25, 0.35, 0.45]), ([20, 40, 60, 80], [0.05])):
        cells = ctvcli.simulate_phase(ranks, sparsities, trials=trials)
        for ours, theirs in zip(cells[: len(cells) // 2], cells[len(cells) // 2 :], strict=True):
            errors = (f"{np.log10(cell.sparse_error):.1f}" for cell in (ours, theirs))
            rows.append(
                [ours.rank, ours.sparsity, *errors, round(ours.incoherence), round(theirs.incoherence)]
            )
    print_table(["Rank", "Sparsity", "log10 error of S, CTV", "PCP", "Incoherence, CTV", "PCP"], rows)


def phase_transition(folder: Path, steps: int, trials: int) -> None:
    rows = []
    for scaling, best in product(("band", "cube"), (False, True)):
        options = ["--scaling", scaling, "--steps", steps, "--trials", trials, "--overwrite", "--json"]
        table = folder / f"phase_{scaling}{'_best' * best}.csv"
        run = measure(*CTV, "simulate", "phase", "-o", table, *options, *["--best-lambda"] * best)
        shares = (f"{share:.1%}" for share in json.loads(run.stdout)["recovered"].values())
        rows.append([scaling, "The better of two" if best else "1/√n", *shares])
    print_table(["Scaling", "λ", "CTV", "PCP"], rows)


def noise_table(path: Path) -> None:
    clean, rows = unit_bands(read(path)), []
    for sigma, share in NOISE_CASES:
        noisy = ctvcli.simulate_noise(clean, gaussian=sigma, sparse=share)
        rows.append([sigma, share])
        for method in ("ctv", "pcp", "auto"):
            scores = ctvcli.evaluate(
                ctvcli.denoise(noisy, method=method, normalize="band" if method == "auto" else "none"), clean
            )
            rows[-1].append(f"{scores.mpsnr:.2f} / {scores.mssim:.3f} / {scores.ergas_paper:.0f}")
    print(f"{path.name}: MPSNR / MSSIM / the paper's ERGAS\n")
    print_table(["Gaussian", "Sparse", "ctv", "pcp", "auto"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "scenes", nargs="*", type=Path, default=[SAMPLE], help="clean cubes for the noise table"
    )
    parser.add_argument("-o", "--output", type=Path, default=Path("build/paper"))
    parser.add_argument("--steps", type=int, default=12, help="of the phase grid")
    parser.add_argument("--trials", type=int, default=2)
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    convergence()
    error_and_incoherence(arguments.trials)
    phase_transition(arguments.output, arguments.steps, arguments.trials)
    for path in arguments.scenes:
        noise_table(path)


if __name__ == "__main__":
    main()
