"""Periodic differences along an axis of a cube.

An axis of None stands for the identity, which makes plain robust PCA a case of the same model.
"""

from ctvcli.arrays import Values

Axis = int | None
ROWS, COLUMNS, BANDS = 0, 1, 2


def add_shifted(out: Values, cube: Values, axis: int, step: int, rows: slice) -> None:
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


def add_difference(out: Values, cube: Values, axis: Axis, rows: slice) -> None:
    """out += (∇ cube)[rows], where ∇ is the next value minus this one."""
    if axis is None:
        out += cube[rows]
    else:
        add_shifted(out, cube, axis, 1, rows)
        out -= cube[rows]


def add_adjoint(out: Values, cube: Values, axis: Axis, rows: slice) -> None:
    """out += (∇ᵀ cube)[rows]."""
    if axis is None:
        out += cube[rows]
    else:
        add_shifted(out, cube, axis, -1, rows)
        out -= cube[rows]
