"""`ctv denoise` for one input: open, plan, solve, judge, write."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from ctvcli.core.methods import METHODS, check_settings, unused_options
from ctvcli.core.parallel import in_stages
from ctvcli.core.task import Findings
from ctvcli.errors import CtvError
from ctvcli.formats.source import Source, WriteOptions
from ctvcli.pipeline.findings import Denoised, Evidence, Sample, band_rows, gather, summarise
from ctvcli.pipeline.forecast import Forecast
from ctvcli.pipeline.history import origin, with_step
from ctvcli.pipeline.jobs.denoise_inputs import Inputs, View, open_inputs
from ctvcli.pipeline.jobs.job import CUBES, Job
from ctvcli.pipeline.memory import Budget, spell
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import (
    Workspace,
    building,
    check_space,
    components_of,
    further_cube,
    prepare,
    write_csv,
    write_cube,
)
from ctvcli.pipeline.references import Calibration
from ctvcli.pipeline.swath import scratch_bytes
from ctvcli.pipeline.tiling import Plan, Runner, Solved, earlier_budgets, plan, solve_scene
from ctvcli.wording import ranges

_TRACE_COLUMNS = (
    "tile", "iteration", "chg", "chg_m", "chg_x", "chg_s", "rel_error_m", "rel_error_x", "rel_error_s",
    "penalty", "stopping_error",
)  # fmt: skip


Reporter = Callable[[Evidence, Path], None]


@dataclass(frozen=True)
class _Setup:
    """All that is settled, and checked, before a value is read."""

    workspaces: Mapping[str, Workspace]
    plan: Plan
    write: WriteOptions
    forecast: Forecast


def denoise(job: Job, monitor: Monitor, runner: Runner, reporter: Reporter) -> Denoised:
    started = time.perf_counter()
    check_settings(job.settings)
    told_of_fill = job.read.ignore_nodata or job.read.nodata is not None
    job = replace(job, settings=replace(job.settings, seek_fill=not told_of_fill))
    if "report" in job.further_outputs and job.settings.method == "auto":
        job = replace(job, settings=replace(job.settings, flags=True, error_map=True))
    if "components" in job.further_outputs:  # the flags say which values were cleaned
        job = replace(job, settings=replace(job.settings, flags=True))
    with ExitStack() as stack:
        inputs = open_inputs(job, stack)
        setup = _set_up(job, inputs, monitor, runner, stack)
        workspace = setup.workspaces["output"]
        view = View.of(inputs, job.read, workspace.folder)
        solved = solve_scene(
            view.source,
            job.settings,
            setup.plan,
            workspace,
            setup.forecast,
            monitor.announce,
            runner,
            resume=job.resume,
            detector=inputs.detector,
            referenced=view.referenced,
            declared=view.inner.declared,
        )
        excluded = view.excluded_values(solved)
        summary = summarise(
            job.input,
            job.output,
            job.settings,
            solved,
            excluded,
            view.inner.known_bad(solved.noisy, solved.sensor.bands.active),
        )
        summary = view.restated(summary, solved, excluded)
        result = view.put_back(solved, job.settings.inpaint)
        history = _history(job, inputs.stored, summary, setup.plan.budget, inputs.calibration)
        clipped, written = _write(result, history, setup, summary)
        summary = replace(
            summary, clipped=clipped, notes=_notes(job, inputs, view, solved, summary.notes + written)
        )
        _show(summary, solved if view.swath else result, setup, reporter)
    if setup.write.ortho and (lookup := inputs.stored.lookup):
        summary = replace(summary, rows=lookup.shape[0], columns=lookup.shape[1])
    return replace(summary, seconds=time.perf_counter() - started)


def _set_up(job: Job, inputs: Inputs, monitor: Monitor, runner: Runner, stack: ExitStack) -> _Setup:
    outputs, settings, cube = job.outputs, job.settings, inputs.outline.cube
    built = stack.enter_context(building(list(outputs.values()), inputs.files, job.write.overwrite))
    workspaces, method = dict(zip(outputs, built, strict=True)), METHODS[settings.method]
    earlier = earlier_budgets(workspaces["output"]) if job.resume else {}
    budget = Budget.of(job.ram or earlier.get("ram"))
    worker_ram = earlier.get("worker_ram") or runner.memory()
    planned = plan(inputs.outline, method, budget, job.threads, worker_ram)
    write = replace(job.write, threads=planned.threads)
    write = prepare(inputs.stored, job.output, _dtype(write), write, budget, monitor, planned.held(cube))
    _check_disk(job, inputs, planned, workspaces["output"])
    forecast = Forecast(
        monitor,
        cube,
        planned.threads,
        tiles=planned.area * method.seconds(cube.bands) * (1 + 0.7 * settings.uncertainty),
        cubes=len(set(outputs) & set(CUBES)),
        searches=settings.method == "auto",
        report="report" in outputs,
    )
    return _Setup(workspaces, planned, write, forecast)


def _dtype(write: WriteOptions) -> np.dtype[np.generic]:
    return np.dtype(write.dtype or np.float32)


def _check_disk(job: Job, inputs: Inputs, planned: Plan, workspace: Workspace) -> None:
    """Tiles wait on disk until all are done."""
    cube, settings = inputs.stored.cube, job.settings
    per_pixel = (4 + settings.flags + 4 * settings.uncertainty) * cube.bands * (len(planned.tiles) > 1)
    waiting = per_pixel * planned.area
    waiting += scratch_bytes(inputs.table, cube.bands, settings) if inputs.table else 0
    waiting -= sum(path.stat().st_size for path in workspace.folder.glob("tile*"))
    further = {
        path: cube.size * (1 if role == "flags" else 4)
        for role, path in job.further_outputs.items()
        if role in CUBES
    }
    check_space({job.output: cube.size * _dtype(job.write).itemsize + waiting, **further})


def _write(result: Solved, history: str, setup: _Setup, summary: Denoised) -> tuple[int, tuple[str, ...]]:
    """All but the report. Returns how many values were clipped to fit the output's type, and notes."""
    workspaces, write = setup.workspaces, setup.write
    roles = [role for role in CUBES[1:] if role in workspaces]
    first, *rest = in_stages(setup.forecast.of("write"), [1] * (1 + len(roles)))
    clean = result.clean.with_metadata(history=history)
    clipped, notes = write_cube(workspaces["output"], clean, _dtype(write), write, first)
    for role, progress in zip(roles, rest, strict=True):
        if role != "components":
            cube = further_cube(
                role, result.noisy, result.further.get(role, clean).with_metadata(history=history)
            )
        elif summary.found and np.nanmax(summary.found.noise_by_band, initial=0) > 0:
            cube = components_of(clean, result.further["flags"], summary.found.noise_by_band)
        else:
            raise CtvError(
                f"{summary.input} has too few varying values to measure its noise, so leave out --components."
            )
        notes += write_cube(workspaces[role], cube, cube.cube.dtype, write, progress)[1]
    if "trace" in workspaces:
        notes += _write_trace(workspaces["trace"].drafts[0], result.findings.values())
    return clipped, notes


def _show(summary: Denoised, solved: Solved, setup: _Setup, reporter: Reporter) -> None:
    table, report = (setup.workspaces.get(role) for role in ("band table", "report"))
    if report:
        setup.forecast.of("report")(0)
    if table or report:
        sample = Sample.of(summary, solved, setup.plan)
        if table:
            write_csv(table.drafts[0], rows := band_rows(summary, solved, sample), rows[0])
        if report:
            reporter(gather(summary, solved, setup.plan, sample), report.drafts[0])


def _notes(job: Job, inputs: Inputs, view: View, solved: Solved, found: tuple[str, ...]) -> tuple[str, ...]:
    notes = unused_options(job.settings) + view.source.notes + view.source.noticed() + found
    if inputs.detector and not any(each.known for each in solved.sensor.found):
        notes += (f"{job.sensor} is set aside, since this scene does not have its stripes.",)
    return tuple(dict.fromkeys(notes + inputs.unused(job)))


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
        repair=job.repair and job.repair.name,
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
        snr_db=found and round(found.snr_db, 2),
        repaired_share=found and float(f"{found.repaired_share:.3g}"),
        missing_share=float(f"{summary.missing_share:.3g}"),
        rank=found and found.rank,
        noise_kept=found and round(found.noise_kept, 3),
        artefacts=[each.description for each in summary.artefacts],
        verdict=summary.verdict.word,
        reasons=summary.verdict.reasons,
        findings=[asdict(each) | {"bands": ranges(each.bands)} for each in summary.verdict.findings],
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
