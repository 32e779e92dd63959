"""The paper's seeded test cubes, whose true parts are known."""

import math
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Values
from ctvcli.errors import UsageError

SCALINGS = ("band", "cube")
# The paper smooths each spectrum without saying how; this is a moving average over so many bands.
_SMOOTHING = 10
# A planted cube is built whole, in float64.
_MOST_VALUES = 2**27


@dataclass(frozen=True, eq=False)
class Planted:
    """`observed` is `low_rank` + `sparse`: the paper's M, X₀ and S₀."""

    observed: Values
    low_rank: Values
    sparse: Values


def check_share(option: str, share: float) -> None:
    if not 0 <= share <= 1:
        raise UsageError(f"{option} is a share from 0 to 1, not {share}.")


def planted_cube(
    shape: tuple[int, int, int], rank: int, sparsity: float, scaling: str, seed: int | list[int]
) -> Planted:
    """`rank` regions around random points, each with its own mix of smooth spectra, plus errors of ±1."""
    rows, columns, bands = shape
    check_share("--sparsity", sparsity)
    if min(shape) < 1 or math.prod(shape) > _MOST_VALUES:
        raise UsageError(
            f"The cube must have from 1 to {_MOST_VALUES:,} values, not {rows} x {columns} x {bands}."
        )
    if not 1 <= rank <= min(rows * columns, bands):
        raise UsageError(
            f"--rank must be from 1 to {min(rows * columns, bands)} for a cube of this size, not {rank}."
        )
    if scaling not in SCALINGS:
        raise UsageError(f'--scaling is "band" or "cube", not "{scaling}".')
    rng = np.random.default_rng(seed)
    y, x = np.divmod(np.arange(rows * columns), columns)
    centres = rng.choice(rows * columns, rank, replace=False)
    regions = ((y[:, None] - y[centres]) ** 2 + (x[:, None] - x[centres]) ** 2).argmin(1)
    rough = rng.standard_normal((rank, bands + _SMOOTHING - 1))
    spectra = np.lib.stride_tricks.sliding_window_view(rough, _SMOOTHING, axis=1).mean(2)
    low_rank = (rng.standard_normal((rank, rank)) @ spectra)[regions]
    axis = 0 if scaling == "band" and rank > 1 else None  # one region makes every band constant
    low_rank = (low_rank - low_rank.min(axis)) / np.maximum(np.ptp(low_rank, axis), 1e-30)
    sparse = np.zeros(low_rank.size, np.float32)
    errors = rng.choice(sparse.size, round(sparsity * sparse.size), replace=False)
    sparse[errors] = rng.choice([-1, 1], len(errors))
    low_rank, sparse = low_rank.astype(np.float32).reshape(shape), sparse.reshape(shape)
    return Planted(low_rank + sparse, low_rank, sparse)
