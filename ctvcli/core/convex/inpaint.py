"""Fills missing values with the CTV model, which has no data term where nothing was measured."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ctvcli.arrays import Values
from ctvcli.core.convex import methods, models
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.task import Findings, Task

# The share of the known values that is hidden to test a method on.
_HIDDEN = 0.1


def fill_exactly(task: Task) -> tuple[Values, Findings]:
    """For a cube that is already clean: known values stay as they are."""
    if task.missing is None:
        return task.cube, Findings()
    filled, findings = methods.run(task, models.ctv(math.inf))
    np.copyto(filled, task.cube, where=~task.missing)
    return filled, findings


def cross_validate(task: Task, method: Callable[[Task], tuple[Values, Findings]]) -> float:
    """The method's mean error on known values that it was not shown."""
    assert task.missing is not None
    hidden = ~task.missing & (np.random.default_rng(0).random(task.cube.shape, np.float32) < _HIDDEN)
    cube, missing = task.cube.copy(), task.missing | hidden
    fill_gaps(cube, missing)
    guess, _ = method(replace(task.without(hidden), cube=cube))
    return float(np.abs(guess[hidden] - task.cube[hidden]).sum()) / max(1, int(hidden.sum()))
