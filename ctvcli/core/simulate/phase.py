"""The paper's recovery experiments on planted cubes, for CTV and for PCP."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.convex import admm, models
from ctvcli.core.matrices import unfold
from ctvcli.core.parallel import Progress, Workers
from ctvcli.core.simulate.cubes import planted_cube

PAPER_SHAPE = (20, 20, 200)
MODELS = {"ctv": models.ctv, "pcp": models.pcp}
# The paper's bound on the relative error of a successful recovery.
SUCCESS = 0.05
# Slower and tighter than for denoising, so that a failure is the model's and not the solver's.
EXACT = admm.Schedule(tolerance=1e-7, growth=1.15, max_iterations=200)


@dataclass(frozen=True)
class Cell:
    """Means over the trials of one rank and sparsity. Errors are relative, in the Frobenius norm."""

    method: str
    rank: int
    rank_ratio: float
    sparsity: float
    recovered: float
    error: float
    sparse_error: float
    incoherence: float


def incoherence(cube: Values, axes: Sequence[int | None]) -> float:
    """The least μ that meets the paper's three conditions, for the cube's differences along each axis."""
    least = 0.0
    for axis in axes:
        matrix = unfold(cube if axis is None else np.roll(cube, -1, axis) - cube).astype(float)
        # By way of the Gram matrix, since LAPACK's SVD fails to converge on some of these.
        squares, vectors = np.linalg.eigh(matrix.T @ matrix)
        present = squares > 1e-10 * squares[-1]
        if rank := int(present.sum()):
            left, right = matrix @ vectors[:, present] / np.sqrt(squares[present]), vectors[:, present].T
            rows, columns = (left**2).sum(1).max() * len(left), (right**2).sum(0).max() * right.shape[1]
            least = max(least, max(rows, columns, np.abs(left @ right).max() ** 2 * matrix.size) / rank)
    return float(least)


def raised_lambda(rank_ratio: float, sparsity: float) -> float:
    """The second λ that the paper's authors try in their demo, as a multiple of the first."""
    return max(2 - 2 * sparsity, 1 + 2 * rank_ratio)


def experiment(
    ranks: Sequence[int],
    sparsities: Sequence[float],
    trials: int,
    scaling: str,
    seed: int,
    workers: Workers,
    progress: Progress,
    shape: tuple[int, int, int] = PAPER_SHAPE,
    *,
    best_lambda: bool = False,
) -> list[Cell]:
    """Both methods meet the same cubes. `best_lambda` solves each twice, and keeps the smaller error."""
    usual = models.default_lambda(max(shape[0] * shape[1], shape[2]))

    def trial(case: tuple[int, float, int]) -> Floats:
        rank, sparsity, number = case
        planted = planted_cube(shape, rank, sparsity, scaling, [seed, rank, round(sparsity * 1e6), number])
        lambdas = [usual, usual * raised_lambda(rank / shape[2], sparsity)] if best_lambda else [usual]
        figures = []
        for make in MODELS.values():
            miss = min(
                float(
                    np.linalg.norm(admm.solve(planted.observed, make(each), EXACT).clean - planted.low_rank)
                )
                for each in lambdas
            )
            error, sparse_error = (
                miss / max(float(np.linalg.norm(part)), 1e-30) for part in (planted.low_rank, planted.sparse)
            )
            coherent = incoherence(planted.low_rank, make(usual).axes)
            figures.append([error <= SUCCESS, error, sparse_error, coherent])
        return np.array(figures, float)

    cases, results = list(product(ranks, sparsities, range(trials))), []
    for result in workers.map(trial, cases):
        results.append(result)
        progress(len(results) / len(cases))
    means = np.reshape(results, (-1, trials, len(MODELS), 4)).mean(1)
    return [
        Cell(method, rank, rank / shape[2], sparsity, *figures[place].tolist())
        for place, method in enumerate(MODELS)
        for (rank, sparsity), figures in zip(product(ranks, sparsities), means, strict=True)
    ]
