"""Runs a method on a prepared tile: on each of its grids, in the bands that can be cleaned, scaled."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ctvcli.arrays import Indices, Statuses, Stored, Values
from ctvcli.core.grids import Grid
from ctvcli.core.methods import scaling_for
from ctvcli.core.parallel import Progress, Workers, in_stages
from ctvcli.core.sensor import Sensor
from ctvcli.core.status import Status
from ctvcli.core.task import Findings, Settings, Task
from ctvcli.window import Window

Solution = tuple[Values, Indices, Findings]  # with the bands that were cleaned


def solve(
    run: Callable[[Task], tuple[Values, Findings]],
    values: Values,
    status: Statuses,
    window: Window,
    sensor: Sensor,
    settings: Settings,
    workers: Workers,
    progress: Progress,
    *,
    overwrite: bool = False,
) -> Solution:
    """Impulses are marked in `status`. The result is NaN wherever nothing could be predicted. It is new,
    unless it may `overwrite` the values."""
    grids = sensor.grids
    models, stages = sensor.models or (None,) * len(grids), in_stages(progress, [1] * len(grids))

    def on(number: int, own: Values, states: Statuses) -> Solution:
        scaling = scaling_for(own, sensor.bands.only(grids[number].bands), settings, workers)
        if not scaling.bands.size:
            return own.copy(), scaling.bands, Findings()
        # The scene's model is of all its active bands; a tile that lacks one estimates its own.
        model = models[number] if scaling.is_complete else None
        scaled = scaling.scaled(overwrite=overwrite and [grid.size for grid in grids] == [1])
        task = Task(scaled, scaling.chosen(states), settings, workers, stages[number], model)
        clean, findings = run(task)
        unused = None if task.unfilled is None else task.unfilled & (task.status != Status.AT_LIMIT)
        if task.status is not states:
            states[..., scaling.bands] = task.status
        return scaling.restored(clean, unused), scaling.bands, scaling.restored_findings(findings)

    if [grid.size for grid in grids] == [1]:
        return on(0, values, status)
    solution, recorded = (values.copy(), np.zeros(0, np.intp), Findings()), status.copy()
    for number, grid in enumerate(grids):
        cells, states = grid.reduced(values, recorded.copy(), window)
        solution = _joined(solution, on(number, cells, states), grid, window)
        struck = grid.repeated(states == Status.IMPULSE, window) & grid.own & (status < Status.IMPULSE)
        status[struck] = Status.IMPULSE
    return solution


def _joined(finer: Solution, coarse: Solution, grid: Grid, window: Window) -> Solution:
    """The finest grid speaks for the kind of the noise."""
    (result, bands, before), (cells, own, found) = finer, coarse

    def laid(target: Stored | None, cube: Stored) -> Stored:
        if target is None:
            target = np.full(result.shape, np.nan if cube.dtype.kind == "f" else 0, cube.dtype)
        target[..., grid.own] = grid.repeated(cube[..., grid.own], window)
        return target

    diagnosis = before.diagnosis or found.diagnosis
    if diagnosis and found.diagnosis:
        diagnosis = replace(
            diagnosis,
            noise=np.where(
                grid.own, found.diagnosis.noise, before.diagnosis.noise if before.diagnosis else 0
            ),
            repeats=np.where(grid.own, grid.size, 1 if diagnosis.repeats is None else diagnosis.repeats),
            rank=max(diagnosis.rank, found.diagnosis.rank),
            grows=diagnosis.grows or found.diagnosis.grows,
        )
    maps = {name: grid.repeated(each, window) for name, each in found.maps.items()} | dict(before.maps)
    if "rare" in found.maps:
        maps["rare"] = maps["rare"] | grid.repeated(found.maps["rare"], window)
    findings = Findings(
        history=before.history or found.history,
        converged=before.converged and found.converged,
        notes=tuple(dict.fromkeys(before.notes + found.notes)),
        failed=before.failed + found.failed,
        diagnosis=diagnosis,
        maps=maps,
        cubes={
            **before.cubes,
            **{name: laid(before.cubes.get(name), cube) for name, cube in found.cubes.items()},
        },
    )
    return laid(result, cells), np.union1d(bands, own[grid.own[own]]), findings
