"""Bands whose pixels are repeated to fit a finer grid, as Sentinel-2's 20 m bands at 10 m.

Their noise shows only on their own grid, so they are cleaned there, beside the means of any finer bands.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctvcli.arrays import Indices, Stored, Values
from ctvcli.core.parallel import stage
from ctvcli.core.robust import spread_sample
from ctvcli.core.task import Diagnosis, Findings, Task

# Sentinel-2's 60 m bands are repeated 6 times, and Landsat's thermal ones up to 8.
_MOST_REPEATS, _SAMPLED_LINES, _LEAST_CELLS = 8, 16, 8


@dataclass(frozen=True)
class Grid:
    """Cells of `size` pixels a side, of which one starts at this row and column."""

    size: int = 1
    row: int = 0
    column: int = 0

    def cells(self, shape: tuple[int, ...]) -> list[Indices]:
        """The cell of each row, and of each column."""
        return [
            (np.arange(n) + -first % self.size) // self.size
            for n, first in zip(shape, (self.row, self.column), strict=False)
        ]

    def means(self, cube: Stored) -> Values:
        for axis, cells in enumerate(self.cells(cube.shape)):
            counts = np.expand_dims(np.bincount(cells), [1 - axis, 2]).astype(np.float32)
            cube = (
                np.add.reduceat(cube, np.flatnonzero(np.diff(cells, prepend=-1)), axis, np.float32) / counts
            )
        return cube

    def repeated(self, cells: Stored, shape: tuple[int, ...]) -> Stored:
        return cells[np.ix_(*self.cells(shape))]


def find_grids(task: Task) -> dict[Grid, Indices]:
    """The bands of each grid; nothing if no band is repeated."""
    cube, bands = task.cube, task.cube.shape[2]
    sizes, firsts = np.ones(bands, int), np.zeros((2, bands), int)
    changes = []
    for axis in (0, 1):
        lines = spread_sample(np.flatnonzero(task.valid.any(axis)), _SAMPLED_LINES)
        values = cube.take(lines, 1 - axis).swapaxes(0, axis)
        differ = values[1:] != values[:-1]
        if task.missing is not None:
            gaps = task.missing.take(lines, 1 - axis).swapaxes(0, axis)
            differ &= ~(gaps[1:] | gaps[:-1])
        changes.append(differ.any(1))
    for size in range(2, min(_MOST_REPEATS, min(cube.shape[:2]) // _LEAST_CELLS) + 1):
        counts = np.array(
            [[each[(first - 1) % size :: size].sum(0) for first in range(size)] for each in changes]
        )
        found = ((counts.max(1) == counts.sum(1)) & (counts.max(1) >= _LEAST_CELLS - 1)).all(0)
        sizes[found], firsts[:, found] = size, counts.argmax(1)[:, found]
    grids = [Grid(*map(int, each)) for each in zip(sizes, *firsts, strict=True)]
    if sizes.max() == 1:
        return {}
    return {
        grid: np.flatnonzero([each == grid for each in grids])
        for grid in sorted(set(grids), key=lambda g: (g.size, g.row, g.column))
    }


def on_their_grids(
    task: Task, grids: dict[Grid, Indices], clean: Callable[[Task], tuple[Values, Findings]]
) -> tuple[Values, Findings]:
    shape, settings = task.cube.shape, task.settings
    cubes: dict[str, Any] = {
        "flags": np.zeros(shape, np.uint8) if settings.needs_flags else None,
        "uncertainty": np.full(shape, np.nan, np.float32) if settings.uncertainty else None,
    }
    result, notes = np.empty_like(task.cube), list[str]()
    noise, repaired, repeats = np.zeros((3, shape[2]))
    whole = Diagnosis(noise, repaired, np.zeros(shape[:2], bool), 0, False, False)
    for number, (grid, own) in enumerate(grids.items()):
        bands = np.concatenate(
            [
                own,
                *(
                    each
                    for finer, each in grids.items()
                    if grid.size % finer.size == 0 and finer.size < grid.size
                ),
            ]
        )
        missing, lost = (
            None if mask is None else grid.means(mask[..., bands]) > 0.99
            for mask in (task.missing, task.lost)
        )
        progress = stage(task.progress, number / len(grids), (number + 1) / len(grids))
        values = np.ascontiguousarray(grid.means(task.cube[..., bands]))
        done, found = clean(Task(values, missing, settings, task.workers, progress, lost=lost))
        result[..., own], repeats[own] = grid.repeated(done[..., : len(own)], shape), grid.size
        for name, cube in cubes.items():
            if cube is not None and (part := getattr(found, name)) is not None:
                cube[..., own] = grid.repeated(part[..., : len(own)], shape)
        notes += found.notes
        if diagnosis := found.diagnosis:
            noise[own], repaired[own] = (
                diagnosis.noise[: len(own)],
                diagnosis.repaired[: len(own)] * grid.size**2,
            )
            rare, rank = whole.rare | grid.repeated(diagnosis.rare, shape), max(whole.rank, diagnosis.rank)
            whole = replace(whole, rare=rare, rank=rank, grows=whole.grows or diagnosis.grows)
            if whole.errors is None and diagnosis.errors is not None:
                whole = replace(whole, errors=grid.repeated(diagnosis.errors, shape))
            if grid.size == 1:
                whole = replace(diagnosis, noise=noise, repaired=repaired)
    return result, Findings(
        notes=tuple(dict.fromkeys(notes)), diagnosis=replace(whole, repeats=repeats), **cubes
    )
