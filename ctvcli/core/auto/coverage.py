"""Saturated or painted regions, which would mislead the statistics."""

from dataclasses import replace

import numpy as np

from ctvcli.arrays import Mask
from ctvcli.core.filters import box_mean
from ctvcli.core.task import Task

# Less flat ground than this changes no estimate; with more, the cube is a drawing and has nothing else.
_FLAT_SHARES = (0.02, 0.95)


def without_flat_regions(task: Task) -> tuple[Task, Mask | None]:
    """The task with saturated or painted regions marked missing, and where they are. They have no noise,
    and would make the rest seem to have none."""
    for cube in (task.cube[..., :1], task.cube):  # one band rules out nearly every cube at little cost
        down, across = (cube[1:] == cube[:-1]).all(2), (cube[:, 1:] == cube[:, :-1]).all(2)
        inner = np.pad(down[1:, 1:-1] & down[:-1, 1:-1] & across[1:-1, 1:] & across[1:-1, :-1], 1)
        if (
            inner.shape != task.valid.shape
            or (inner & task.valid).sum() < _FLAT_SHARES[0] * task.valid_pixels
        ):
            return task, None
    flat = (box_mean(inner, 1) > 0) & task.valid
    if flat.sum() > _FLAT_SHARES[1] * task.valid_pixels:
        return task, None
    missing = np.zeros(task.cube.shape, bool) if task.missing is None else task.missing.copy()
    missing[flat] = True
    return replace(task, missing=missing), flat
