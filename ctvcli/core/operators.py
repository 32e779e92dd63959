"""Periodic differences along an axis of a cube.

An axis of None stands for the identity, which makes plain robust PCA a case of the same model.
"""

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core.parallel import Workers, slabs

Axis = int | None
ROWS, COLUMNS, BANDS = 0, 1, 2


def unfold(cube: Array) -> Array:
    """The (pixels, bands) matrix of a cube; a view if the cube is C-ordered."""
    return cube.reshape(-1, cube.shape[-1])


def project(cube: Array, matrix: Array, workers: Workers) -> Array:
    """Each spectrum times a matrix."""
    result = np.empty((*cube.shape[:2], matrix.shape[1]), np.float32)
    workers.each(
        lambda rows: np.matmul(unfold(cube[rows]), matrix, out=unfold(result[rows])), slabs(cube.shape)
    )
    return result


def add_shifted(out: Array, cube: Array, axis: int, step: int, rows: slice) -> None:
    """out += np.roll(cube, -step, axis)[rows], for a step of 1 or -1, without making a copy."""
    slab = cube[rows]
    ahead, behind = (slice(1, None), slice(-1))[::step]
    edge, wrapped = (-1, 0)[::step]
    if axis == ROWS:
        out[behind] += slab[ahead]
        out[edge] += cube[(rows.stop if step == 1 else rows.start - 1) % len(cube)]
    elif axis == COLUMNS:
        out[:, behind] += slab[:, ahead]
        out[:, edge] += slab[:, wrapped]
    else:
        # One long run is much faster than a run a pixel; only the ends of the spectra need mending.
        ends = out[..., edge] + slab[..., wrapped]
        out.reshape(-1)[behind] += slab.reshape(-1)[ahead]
        out[..., edge] = ends


def add_difference(out: Array, cube: Array, axis: Axis, rows: slice) -> None:
    """out += (∇ cube)[rows], where ∇ is the next value minus this one."""
    if axis is None:
        out += cube[rows]
    else:
        add_shifted(out, cube, axis, 1, rows)
        out -= cube[rows]


def add_adjoint(out: Array, cube: Array, axis: Axis, rows: slice) -> None:
    """out += (∇ᵀ cube)[rows]."""
    if axis is None:
        out += cube[rows]
    else:
        add_shifted(out, cube, axis, -1, rows)
        out -= cube[rows]
