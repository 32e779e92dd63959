"""`ctv evaluate`: scores a result, streaming both cubes."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Array
from ctvcli.core import metrics
from ctvcli.core.parallel import Progress, start_workers
from ctvcli.errors import CtvError
from ctvcli.formats.cube import Cube, Window
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.values import read_floats
from ctvcli.pipeline.workspace import building
from ctvcli.pipeline.writing import write_csv


@dataclass(frozen=True)
class Request:
    result: Path
    reference: Path
    read: ReadOptions
    other_variable: str | None = None
    peak: float | None = None
    per_band: Path | None = None
    overwrite: bool = False
    threads: int | None = None


@dataclass(frozen=True)
class Evaluation:
    """`scores` holds the figures for the whole cube, and `per_band` the columns of the CSV."""

    cube: Cube
    scores: Mapping[str, object]
    per_band: Mapping[str, Array]
    notes: tuple[str, ...]


def evaluate(request: Request, progress: Progress) -> Evaluation:
    with ExitStack() as stack:
        result = stack.enter_context(formats.open_cube(request.result, request.read))
        reference = _open_beside(result, request.reference, request, stack)
        outputs = [(request.per_band,)] if request.per_band else []
        workspaces = stack.enter_context(building(outputs, result.files + reference.files, request.overwrite))
        workers = stack.enter_context(start_workers(request.threads))
        good = np.logical_and(result.cube.good_bands or True, reference.cube.good_bands or True)
        scores = metrics.compare(
            _rows(result, good), _rows(reference, good), result.cube.shape, request.peak, workers, progress
        )
        evaluation = _against_reference(result.cube, scores)
        for workspace in workspaces:
            _write_per_band(workspace.drafts[0], evaluation)
    return replace(evaluation, notes=tuple(dict.fromkeys(result.notes + reference.notes + evaluation.notes)))


def _open_beside(result: Source, path: Path, request: Request, stack: ExitStack) -> Source:
    other = stack.enter_context(
        formats.open_cube(path, replace(request.read, variable=request.other_variable))
    )
    if other.cube.shape != result.cube.shape:
        raise CtvError(
            f"The shapes differ: {result.name} is {result.cube.summary}, but {path} is {other.cube.summary}. "
            "Cut one to match with ctv convert --window or --bands."
        )
    return other


def _rows(source: Source, good_bands: Array) -> metrics.ReadRows:
    """Bad bands read as missing."""

    def read(rows: slice) -> Array:
        window = Window(rows.start, 0, rows.stop - rows.start, source.cube.columns)
        values = read_floats(source, window, np.result_type(source.cube.dtype, np.float32))
        return values if good_bands.all() else np.where(good_bands, values, np.nan)

    return read


def _against_reference(cube: Cube, scores: metrics.Scores) -> Evaluation:
    figures = {
        key: getattr(scores, key) for key in ("mpsnr", "mssim", "sam", "ergas", "ergas_paper", "peak_rule")
    }
    figures["peak"] = None if scores.peak_rule == "band-range" else scores.peaks[0]
    figures["identical"] = scores.mpsnr == np.inf
    notes = []
    if (left_out := np.count_nonzero(~np.isfinite(scores.psnr))) and not figures["identical"]:
        notes.append(
            f"MPSNR leaves out {left_out} of the bands: bad, empty, constant or identical in both cubes."
        )
    if min(cube.rows, cube.columns) < 11:
        notes.append("SSIM needs at least 11 rows and 11 columns.")
    per_band = {"psnr": scores.psnr, "ssim": scores.ssim, "rmse": scores.rmse, "peak": scores.peaks}
    return Evaluation(cube, figures, per_band, tuple(notes))


def _write_per_band(path: Path, evaluation: Evaluation) -> None:
    cube = evaluation.cube
    columns = {
        "band": range(1, cube.bands + 1),
        "wavelength": cube.wavelengths or [""] * cube.bands,
        "name": cube.band_names or [""] * cube.bands,
        **{key: values.tolist() for key, values in evaluation.per_band.items()},
    }
    write_csv(
        path, (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)), columns
    )
