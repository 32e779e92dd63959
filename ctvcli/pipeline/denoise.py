"""`ctv denoise` for one input: open, survey, plan, solve each tile, write."""

import json
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Array
from ctvcli.core.denoise import check_settings, check_shape, denoise_tile
from ctvcli.core.parallel import Progress, stage, start_workers
from ctvcli.core.survey import survey
from ctvcli.core.task import Findings, Settings
from ctvcli.formats.cube import Cube, Window
from ctvcli.formats.fill import measured
from ctvcli.formats.source import STRIP_VALUES, ReadOptions, Source, WriteOptions
from ctvcli.pipeline.info import steps
from ctvcli.pipeline.plan import plan_tiles
from ctvcli.pipeline.summary import Denoised, summarise
from ctvcli.pipeline.workspace import Files, building, check_space
from ctvcli.pipeline.writing import cube_files, write_csv, write_cube
from ctvcli.version import __version__

_TRACE_COLUMNS = (
    "tile", "iteration", "chg", "chg_m", "chg_x", "chg_s", "rel_error_m", "rel_error_x", "rel_error_s",
    "penalty", "stopping_error",
)  # fmt: skip


@dataclass(frozen=True)
class Job:
    input: Path
    output: Path
    residual: Path | None = None
    trace: Path | None = None
    settings: Settings = field(default_factory=Settings)
    read: ReadOptions = field(default_factory=ReadOptions)
    write: WriteOptions = field(default_factory=WriteOptions)
    threads: int | None = None

    @property
    def outputs(self) -> dict[str, Files]:
        cubes = {"output": self.output, "residual": self.residual}
        others = {"trace": self.trace}
        return {role: cube_files(path, self.write) for role, path in cubes.items() if path} | {
            role: (path,) for role, path in others.items() if path
        }


def denoise(job: Job, progress: Progress) -> Denoised:
    started = time.perf_counter()
    check_settings(job.settings)
    outputs = job.outputs
    with (
        formats.open_cube(job.input, job.read) as stored,
        building(list(outputs.values()), stored.files, job.write.overwrite) as built,
        start_workers(job.threads) as workers,
    ):
        source, fill = measured(stored, job.read)
        workspaces, cube = dict(zip(outputs, built, strict=True)), source.cube
        dtype = np.dtype(job.write.dtype or np.float32)
        check_shape(cube.shape, source.name)
        check_space(job.output, cube.size * (dtype.itemsize + 4 * bool(job.residual)))
        strips = (source.read(window) for window in cube.strips(STRIP_VALUES))
        scene = survey(strips, cube.shape, cube.good_bands, source.name)
        (tile,) = plan_tiles(cube)
        values, found = denoise_tile(
            source.read(tile), scene, job.settings, workers, stage(progress, 0.05, 0.9)
        )
        findings = [found]

        clean = replace(source, cube=_recorded(cube, job.settings), read=lambda window: values[window.slices])
        clipped, notes = write_cube(workspaces["output"], clean, dtype, job.write, stage(progress, 0.9, 1))
        if job.residual:
            write_cube(
                workspaces["residual"], _residual(source, clean), np.float32, job.write, stage(progress, 1, 1)
            )
        if job.trace:
            _write_trace(workspaces["trace"].drafts[0], findings)
    summary = summarise(job.input, job.output, cube, job.settings, scene, {tile: found})
    notes = source.notes + summary.notes + notes
    return replace(
        summary, undeclared_fill=fill, clipped=clipped, seconds=time.perf_counter() - started, notes=notes
    )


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


def _write_trace(path: Path, findings: list[Findings]) -> None:
    rows = (
        {
            "tile": tile,
            "iteration": iteration,
            "penalty": m.penalty,
            "stopping_error": m.stopping_error,
            **m.paper,
        }
        for tile, found in enumerate(findings, 1)
        for iteration, m in enumerate(found.history, 1)
    )
    write_csv(path, rows, _TRACE_COLUMNS)
