"""`ctv denoise` for one input: open, survey, plan, solve each tile, write."""

import json
import time
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, astuple, replace
from functools import partial
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Array
from ctvcli.core.denoise import METHODS, check_settings, check_shape, survey_noise
from ctvcli.core.parallel import Progress, stage, start_workers
from ctvcli.core.survey import Survey, survey
from ctvcli.core.task import Findings, Settings
from ctvcli.formats.cube import Cube, Window
from ctvcli.formats.fill import measured
from ctvcli.formats.source import Source
from ctvcli.pipeline import mosaic
from ctvcli.pipeline.info import steps
from ctvcli.pipeline.job import Job
from ctvcli.pipeline.memory import Budget
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.plan import Plan, plan
from ctvcli.pipeline.sample import SAMPLE_PIXELS, read_sample, sample_windows
from ctvcli.pipeline.summary import Denoised, summarise
from ctvcli.pipeline.tile_store import TileStore, earlier_budget
from ctvcli.pipeline.tiles import Runner, TileTask, TileWork, run_here
from ctvcli.pipeline.workspace import Workspace, building, check_space
from ctvcli.pipeline.writing import prepare, write_csv, write_cube
from ctvcli.version import __version__

_TRACE_COLUMNS = (
    "tile", "iteration", "chg", "chg_m", "chg_x", "chg_s", "rel_error_m", "rel_error_x", "rel_error_s",
    "penalty", "stopping_error",
)  # fmt: skip


def denoise(job: Job, monitor: Monitor, runner: Runner = run_here) -> Denoised:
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
        one_tile = len(planned.tiles) == 1
        # A single tile's input and result are both still held while the output is written.
        write = prepare(
            stored, job.output, dtype, job.write, budget, monitor, held=8 * stored.cube.size * one_tile
        )
        _check_disk(job, stored.cube, dtype.itemsize, planned, workspaces["output"])
        source, fill = measured(stored, job.read)
        if one_tile:
            source = source.in_memory()

        scene, store = _solve(job, source, planned, budget, workspaces["output"], monitor, runner)
        clean = replace(
            source,
            cube=_recorded(source.cube, job.settings),
            read=partial(mosaic.blend, source.cube, planned.tiles, store.read),
        )
        clipped, notes = write_cube(workspaces["output"], clean, dtype, write, stage(monitor, 0.94, 1))
        if "residual" in workspaces:
            write_cube(
                workspaces["residual"], _residual(source, clean), np.float32, write, stage(monitor, 1, 1)
            )
        if "trace" in workspaces:
            notes += _write_trace(workspaces["trace"].drafts[0], store.findings)
        tiles = {tile: store.findings[number] for number, tile in enumerate(planned.tiles)}
        summary = summarise(job.input, job.output, source.cube, job.settings, scene, tiles)
        summary = replace(
            summary, undeclared_fill=fill, clipped=clipped, notes=source.notes + summary.notes + notes
        )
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


def _solve(
    job: Job,
    source: Source,
    planned: Plan,
    budget: Budget,
    workspace: Workspace,
    monitor: Monitor,
    runner: Runner,
) -> tuple[Survey, TileStore]:
    """Survey the scene once, so that its tiles agree, and solve those that are not done yet."""
    tiles, checksums = planned.tiles, [0]
    resumable = len(tiles) > 1 or workspace.has_checkpoints
    strips = _checksummed(source, checksums if resumable else None, stage(monitor, 0, 0.03))
    scene = survey(strips, source.cube.shape, source.cube.good_bands, source.name)
    store = TileStore(workspace, source, tiles)
    manifest = {
        "version": __version__,
        "ram": budget.total,
        "input": [source.cube.shape, source.cube.good_bands, checksums[0]],
        "settings": asdict(job.settings),
        "tiles": [astuple(tile) for tile in tiles],
    }
    store.begin(manifest, job.resume, monitor.announce)
    noise = None
    if len(tiles) > 1 and METHODS[job.settings.method].uses_noise:
        sample = read_sample(source, sample_windows(source, min(SAMPLE_PIXELS, planned.pixels)))
        with start_workers(planned.threads) as workers:
            noise = survey_noise(sample, scene, job.settings, workers)
        del sample
    pending = [number for number in range(len(tiles)) if number not in store.findings]
    work = TileWork(
        TileTask(scene, job.settings, noise, planned.threads),
        pending,
        lambda n: source.read(tiles[n]),
        store.put,
    )
    runner(work, stage(monitor, 0.04, 0.94))
    return scene, store


def _checksummed(source: Source, checksum: list[int] | None, progress: Progress) -> Iterator[Array]:
    """The source's strips. A checksum of the values tells a changed input better than a file's date does."""
    for window, values in source.strips():
        if checksum:
            checksum[0] = zlib.crc32(np.ascontiguousarray(values).data, checksum[0])
        progress(window.row / source.cube.rows)
        yield values


def _recorded(cube: Cube, settings: Settings) -> Cube:
    step = {
        "program": "ctv",
        "version": __version__,
        "command": "denoise",
        "method": settings.method,
        "normalize": settings.normalize,
        "inpaint": settings.inpaint,
        "lambda": settings.lambda_,
        "tol": settings.tolerance,
        "max_iter": settings.max_iterations,
    }
    return replace(cube, dtype=np.dtype(np.float32), history=json.dumps([*steps(cube.history), step]))


def _residual(noisy: Source, clean: Source) -> Source:
    """Input minus result. A difference has no offset, and 0 is a true value of it, so no-data is NaN."""

    def read(window: Window) -> Array:
        with np.errstate(invalid="ignore"):  # a bad band may hold infinities
            return noisy.read(window) - clean.read(window)

    nodata = None if clean.cube.nodata is None else np.nan
    return replace(clean, cube=replace(clean.cube, offsets=None, nodata=nodata), read=read)


def _write_trace(path: Path, tiles: Mapping[int, Findings]) -> tuple[str, ...]:
    rows = [
        {
            "tile": number + 1,
            "iteration": iteration,
            "penalty": m.penalty,
            "stopping_error": m.stopping_error,
            **m.paper,
        }
        for number in sorted(tiles)
        for iteration, m in enumerate(tiles[number].history, 1)
    ]
    write_csv(path, rows, _TRACE_COLUMNS)
    return (
        () if rows else ("The trace is empty: this cube needed no iterations. --method ctv always iterates.",)
    )
