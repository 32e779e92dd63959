"""`ctv denoise` for one input: open, survey, plan, solve each tile, write."""

import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.core.methods import METHODS, check_settings, check_shape, unused_options
from ctvcli.core.parallel import no_progress, stage
from ctvcli.core.task import Findings, Settings
from ctvcli.formats.cube import Cube
from ctvcli.formats.fill import measured
from ctvcli.formats.source import Source
from ctvcli.pipeline.campaign import open_detector
from ctvcli.pipeline.exclusion import open_exclusion
from ctvcli.pipeline.findings import Denoised, Evidence, gather, summarise
from ctvcli.pipeline.history import origin, with_step
from ctvcli.pipeline.jobs.job import CUBES, Job
from ctvcli.pipeline.lookup import note_on_lookup, open_lookup
from ctvcli.pipeline.memory import Budget, spell
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import (
    Workspace,
    building,
    check_space,
    further_cube,
    prepare,
    write_csv,
    write_cube,
)
from ctvcli.pipeline.references import Calibration, open_references, unused_references
from ctvcli.pipeline.swath import outline, scratch_bytes, unplace
from ctvcli.pipeline.tiling import Plan, Runner, earlier_budgets, plan, solve_scene

_TRACE_COLUMNS = (
    "tile", "iteration", "chg", "chg_m", "chg_x", "chg_s", "rel_error_m", "rel_error_x", "rel_error_s",
    "penalty", "stopping_error",
)  # fmt: skip


Reporter = Callable[[Evidence, Path], None]


def denoise(job: Job, monitor: Monitor, runner: Runner, reporter: Reporter) -> Denoised:
    started, settings, outputs = time.perf_counter(), job.settings, job.outputs
    check_settings(settings)
    if "report" in outputs and settings.method == "auto":
        settings = replace(settings, flags=True, uncertainty=True)
    with ExitStack() as stack:
        stored = stack.enter_context(formats.open_cube(job.input, job.read))
        check_shape(stored.cube.shape, stored.name)
        if exclusion := job.exclude and open_exclusion(job.exclude, stored, stack):
            stored = replace(stored, resident_bytes=stored.resident_bytes + exclusion.mask.resident_bytes)
        inputs = stored.files + (exclusion.mask.files if exclusion else ())
        if calibration := open_references(job.references, stored, job.read, job.ram):
            stored, inputs = calibration.held_by(stored), inputs + calibration.files
        table = open_lookup(job.lookup, stored, stack) if job.lookup else None
        to_solve = outline(table, stored) if table else stored
        stored = replace(stored, resident_bytes=to_solve.resident_bytes)
        detector = open_detector(job.sensor, to_solve, job.read) if job.sensor else None
        inputs += (table.files if table else ()) + ((job.sensor,) if job.sensor else ())
        built = stack.enter_context(building(list(outputs.values()), inputs, job.write.overwrite))
        workspaces = dict(zip(outputs, built, strict=True))
        earlier = earlier_budgets(workspaces["output"]) if job.resume else {}
        budget = Budget.of(job.ram or earlier.get("ram"))
        worker_ram = earlier.get("worker_ram") or runner.memory()
        planned = plan(to_solve, METHODS[settings.method], budget, job.threads, worker_ram)
        dtype = np.dtype(job.write.dtype or np.float32)
        write = prepare(
            stored,
            job.output,
            dtype,
            replace(job.write, threads=planned.threads),
            budget,
            monitor,
            planned.held(to_solve.cube),
        )
        scratch = scratch_bytes(table, stored.cube.bands, settings) if table else 0
        _check_disk(job, settings, stored.cube, dtype.itemsize, planned, workspaces["output"], scratch)
        recorded, fill = measured(stored, job.read)
        referenced = None
        if calibration:
            referenced = calibration.of(exclusion.without(recorded) if exclusion else recorded)
            recorded = calibration.applied(recorded, measured=True)
        source = exclusion.without(recorded) if exclusion else recorded
        swath = unplace(table, source, workspaces["output"].folder) if table else None
        source = swath.source if swath else source

        solved = solve_scene(
            source,
            settings,
            planned,
            budget,
            workspaces["output"],
            monitor,
            runner,
            resume=job.resume,
            detector=detector,
            referenced=referenced,
        )

        excluded = exclusion.values(recorded, solved.sensor.bands.active) if exclusion else 0
        summary = summarise(job.input, job.output, settings, solved, planned.threads, excluded)
        in_swath = solved
        if swath:
            summary = swath.restated(summary, solved.sensor.bands.active, excluded)
            solved = swath.placed(solved, settings.inpaint)
        solved = exclusion.restored(solved, recorded) if exclusion else solved
        history = _history(job, stored, summary, budget, calibration)
        clean = solved.clean.with_metadata(history=history)
        clipped, notes = write_cube(workspaces["output"], clean, dtype, write, stage(monitor, 0.94, 1))
        for role in (role for role in CUBES[1:] if role in workspaces):
            cube = further_cube(
                role, solved.noisy, solved.further.get(role, clean).with_metadata(history=history)
            )
            notes += write_cube(workspaces[role], cube, cube.cube.dtype, write, no_progress)[1]
        if detector and not any(each.found.known for each in solved.sensor.patterns):
            notes += (f"{job.sensor} is set aside, since this scene does not have its stripes.",)
        if "trace" in workspaces:
            notes += _write_trace(workspaces["trace"].drafts[0], solved.findings.values())
        notes = unused_options(settings) + source.notes + source.noticed() + summary.notes + notes
        notes += () if table else note_on_lookup(stored)
        notes = tuple(dict.fromkeys(notes + unused_references(job.input, stored, job.references)))
        summary = replace(summary, undeclared_fill=fill, clipped=clipped, notes=notes)
        if "report" in workspaces:
            reporter(gather(summary, in_swath if swath else solved, planned), workspaces["report"].drafts[0])
        if write.ortho and stored.lookup:
            summary = replace(summary, rows=stored.lookup.shape[0], columns=stored.lookup.shape[1])
    return replace(summary, seconds=time.perf_counter() - started)


def _check_disk(
    job: Job, settings: Settings, cube: Cube, itemsize: int, planned: Plan, workspace: Workspace, scratch: int
) -> None:
    """Tiles wait on disk until all are done."""
    per_pixel = (4 + settings.flags + 4 * settings.uncertainty) * cube.bands * (len(planned.tiles) > 1)
    tiles = sum(per_pixel * tile.rows * tile.columns for tile in planned.tiles)
    there_already = sum(path.stat().st_size for path in workspace.folder.glob("tile*"))
    further = {
        path: cube.size * (1 if role == "flags" else 4)
        for role, path in job.further_outputs.items()
        if role in CUBES
    }
    check_space({job.output: cube.size * itemsize + tiles + scratch - there_already, **further})


def _history(
    job: Job, source: Source, summary: Denoised, budget: Budget, calibration: Calibration | None
) -> str:
    """All that it takes to repeat the run. The memory decides the tiles, if there are several."""
    settings, found = job.settings, summary.found
    return with_step(
        source.cube.history,
        "denoise",
        **origin(job.input, source, job.read),
        exclude=job.exclude and job.exclude.name,
        lookup=job.lookup and job.lookup.name,
        sensor=job.sensor and job.sensor.name,
        references=calibration and calibration.record,
        method=settings.method,
        normalize=settings.normalize,
        inpaint=settings.inpaint,
        **{"lambda": settings.lambda_},
        tol=settings.tolerance,
        max_iter=settings.max_iterations,
        remove=settings.remove,
        strength=settings.strength,
        dtype=job.write.dtype,
        ortho=job.write.ortho,
        tiles=summary.tiles,
        ram=spell(budget.total) if summary.tiles > 1 else None,
        noise=found and float(f"{found.noise:.6g}"),
        rank=found and found.rank,
        artefacts=[each.description for each in summary.artefacts],
        verdict=summary.verdict.word,
        reasons=summary.verdict.reasons,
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
