"""`ctv simulate`: the paper's cubes, noise for any cube, and the phase-transition experiment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Values
from ctvcli.core.parallel import Progress, no_progress, stage, start_workers
from ctvcli.core.simulate import NoiseRecipe, Product, phase, planted_cube
from ctvcli.core.survey import survey_bands
from ctvcli.errors import UsageError
from ctvcli.formats.cube import UNITS_KEY
from ctvcli.formats.source import ReadOptions, Source, WriteOptions, array_source
from ctvcli.pipeline.history import with_step
from ctvcli.pipeline.limits import usable_cores
from ctvcli.pipeline.measured import measured
from ctvcli.pipeline.memory import Budget, streaming_bytes
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import building, cube_files, prepare, write_csv, write_cube
from ctvcli.window import Window

# The paper's grid runs to this rank, as a share of the bands, and to this sparsity.
_GRID_END = 0.6


@dataclass(frozen=True)
class CubeRequest:
    shape: tuple[int, int, int]
    rank: int
    sparsity: float
    scaling: str
    seed: int


def simulate_cube(request: CubeRequest, outputs: Mapping[str, Path], write: WriteOptions) -> tuple[str, ...]:
    """`outputs` has a path for each field of `Planted`. Returns notes."""
    notes: tuple[str, ...] = ()
    with building([cube_files(path, write) for path in outputs.values()], [], write.overwrite) as workspaces:
        planted = planted_cube(request.shape, request.rank, request.sparsity, request.scaling, request.seed)
        history = with_step(None, "simulate cube", **asdict(request))
        for part, workspace in zip(outputs, workspaces, strict=True):
            source = array_source(part, getattr(planted, part), "yxb", {"history": history})
            notes += write_cube(workspace, source, write.dtype or np.float32, write, no_progress)[1]
    return notes


@dataclass(frozen=True)
class NoiseRequest:
    input: Path
    output: Path
    reference: Path | None
    recipe: NoiseRecipe
    unit: bool
    seed: int
    read: ReadOptions
    write: WriteOptions


def simulate_noise(request: NoiseRequest, monitor: Monitor) -> tuple[str, ...]:
    """Returns notes."""
    request.recipe.check()
    if not request.recipe.any:
        raise UsageError("Name some noise to add, such as --gaussian 0.05 --sparse 0.2.")
    if request.unit and request.recipe.counts:
        raise UsageError("--unit and --counts both choose the output's units. Give one of them.")
    files = [cube_files(path, request.write) for path in (request.output, request.reference) if path]
    with (
        formats.open_cube(request.input, request.read) as stored,
        building(files, stored.files, request.write.overwrite) as built,
    ):
        (budget := Budget.of(None)).require(streaming_bytes(stored, request.recipe.repeats.size), stored)
        source, _ = measured(stored, request.read)
        cube, dtype = source.cube, request.write.dtype or np.float32
        write = prepare(stored, request.output, dtype, request.write, budget, monitor)
        scene = survey_bands((values for _, values in source.strips()), cube.shape, cube.good_bands)
        clean, least, most = source, scene.least, scene.most
        if request.unit:
            span = np.where(most > least, most - least, np.float32(1))
            clean = replace(_rescaled(source), read=lambda window: (source.read(window) - scene.least) / span)
            least, most = 0 * least, (most - least) / span
        elif request.recipe.counts:
            units = (UNITS_KEY, "reflectance scale factor")
            extra = {key: value for key, value in cube.extra.items() if key not in units}
            clean = _rescaled(source).with_metadata(extra=extra)

        def rows(first: int, stop: int) -> Values:
            return clean.read(Window(first, 0, stop - first, cube.columns))

        product = Product(request.recipe, rows, cube.shape, least, most, request.seed)
        noisy, truth = (_made_of(clean, made) for made in (product.noisy, product.truth))
        history = with_step(cube.history, "simulate noise", seed=request.seed, **request.recipe.flat())
        notes = source.notes + source.noticed()
        for workspace, part in zip(built, (noisy.with_metadata(history=history), truth), strict=False):
            notes += write_cube(
                workspace, part, dtype, write, monitor if workspace is built[0] else no_progress
            )[1]
    return notes


def _rescaled(source: Source) -> Source:
    """In new units the old scale is wrong, and the old no-data value may be a true one."""
    return source.with_metadata(
        scales=None, offsets=None, nodata=None if source.cube.nodata is None else np.nan
    )


def _made_of(source: Source, rows: Callable[[int, int], Values]) -> Source:
    return replace(
        source, read=lambda window: rows(window.row, window.row + window.rows)[:, window.slices[1]]
    )


@dataclass(frozen=True)
class PhaseRequest:
    output: Path
    plot: Path
    steps: int
    trials: int
    scaling: str
    seed: int
    overwrite: bool
    threads: int | None
    best_lambda: bool


def simulate_phase(
    request: PhaseRequest, draw: Callable[[Sequence[phase.Cell], Path], None], progress: Progress
) -> dict[str, float]:
    """Return the share of the grid that each method recovers. Each cell is tried at its middle."""
    middles = (np.arange(request.steps) + 0.5) * _GRID_END / request.steps
    ranks = [max(1, round(middle * phase.PAPER_SHAPE[2])) for middle in middles]
    with building([(request.output,), (request.plot,)], [], request.overwrite) as (table, picture):
        with start_workers(request.threads or usable_cores()) as workers:
            cells = phase.experiment(
                ranks,
                middles.round(6).tolist(),
                request.trials,
                request.scaling,
                request.seed,
                workers,
                stage(progress, 0, 0.99),
                best_lambda=request.best_lambda,
            )
        write_csv(table.drafts[0], map(asdict, cells), [field.name for field in fields(phase.Cell)])
        draw(cells, picture.drafts[0])
    return {
        name: float(np.mean([cell.recovered for cell in cells if cell.method == name]))
        for name in phase.MODELS
    }
