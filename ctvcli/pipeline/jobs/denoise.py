"""`ctv denoise` for one input: open, survey, plan, solve each tile, write."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.core.methods import METHODS, check_settings, check_shape
from ctvcli.core.parallel import no_progress, stage
from ctvcli.core.task import Findings, Settings
from ctvcli.formats.cube import Cube
from ctvcli.formats.fill import measured
from ctvcli.pipeline.findings import Denoised, Evidence, gather, summarise
from ctvcli.pipeline.history import with_step
from ctvcli.pipeline.jobs.job import Job
from ctvcli.pipeline.memory import Budget
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import Workspace, building, check_space, prepare, residual, write_csv, write_cube
from ctvcli.pipeline.tiling import Plan, Runner, earlier_budget, plan, solve_scene

_TRACE_COLUMNS = (
    "tile", "iteration", "chg", "chg_m", "chg_x", "chg_s", "rel_error_m", "rel_error_x", "rel_error_s",
    "penalty", "stopping_error",
)  # fmt: skip


Reporter = Callable[[Evidence, Path], None]


def denoise(job: Job, monitor: Monitor, runner: Runner, reporter: Reporter) -> Denoised:
    started = time.perf_counter()
    check_settings(job.settings)
    outputs = job.outputs
    with (
        formats.open_cube(job.input, job.read) as stored,
        building(list(outputs.values()), stored.files, job.write.overwrite) as built,
    ):
        workspaces = dict(zip(outputs, built, strict=True))
        check_shape(stored.cube.shape, stored.name)
        budget = Budget.of(job.ram or (earlier_budget(workspaces["output"]) if job.resume else None))
        planned = plan(stored, METHODS[job.settings.method], budget, job.threads)
        dtype = np.dtype(job.write.dtype or np.float32)
        write = prepare(stored, job.output, dtype, job.write, budget, monitor, planned.held(stored.cube))
        _check_disk(job, stored.cube, dtype.itemsize, planned, workspaces["output"])
        source, fill = measured(stored, job.read)

        solved = solve_scene(
            source, job.settings, planned, budget, workspaces["output"], monitor, runner, resume=job.resume
        )

        clean = solved.clean.with_metadata(history=_history(source.cube, job.settings))
        clipped, notes = write_cube(workspaces["output"], clean, dtype, write, stage(monitor, 0.94, 1))
        if "residual" in workspaces:
            write_cube(workspaces["residual"], residual(solved.noisy, clean), np.float32, write, no_progress)
        if "trace" in workspaces:
            notes += _write_trace(workspaces["trace"].drafts[0], solved.findings.values())
        summary = summarise(job.input, job.output, source.cube, job.settings, solved.sensor, solved.findings)
        summary = replace(
            summary, undeclared_fill=fill, clipped=clipped, notes=source.notes + summary.notes + notes
        )
        if "report" in workspaces:
            reporter(gather(summary, solved, planned), workspaces["report"].drafts[0])
    return replace(summary, seconds=time.perf_counter() - started)


def _check_disk(job: Job, cube: Cube, itemsize: int, planned: Plan, workspace: Workspace) -> None:
    """Tiles wait on disk until all are done."""
    tiles = sum(4 * tile.rows * tile.columns * cube.bands for tile in planned.tiles) * (
        len(planned.tiles) > 1
    )
    there_already = sum(path.stat().st_size for path in workspace.folder.glob("tile*"))
    needs = {job.output: cube.size * itemsize + tiles - there_already}
    if residual := job.further_outputs.get("residual"):
        needs[residual] = 4 * cube.size
    check_space(needs)


def _history(cube: Cube, settings: Settings) -> str:
    numbers = {"lambda": settings.lambda_, "tol": settings.tolerance, "max_iter": settings.max_iterations}
    return with_step(
        cube.history,
        "denoise",
        method=settings.method,
        normalize=settings.normalize,
        inpaint=settings.inpaint,
        **numbers,
    )


def _write_trace(path: Path, tiles: Iterable[Findings]) -> tuple[str, ...]:
    rows = [
        {
            "tile": number,
            "iteration": iteration,
            "penalty": m.penalty,
            "stopping_error": m.stopping_error,
            **m.paper,
        }
        for number, found in enumerate(tiles, 1)
        for iteration, m in enumerate(found.history, 1)
    ]
    write_csv(path, rows, _TRACE_COLUMNS)
    return (
        () if rows else ("The trace is empty: this cube needed no iterations. --method ctv always iterates.",)
    )
