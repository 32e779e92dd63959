"""`ctv evaluate`: scores a result, streaming both cubes."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Floats, Mask
from ctvcli.core.methods import METHODS
from ctvcli.core.parallel import Progress, Workers, start_workers
from ctvcli.core.scoring import NoiseKind, blind, metrics
from ctvcli.core.survey import SAMPLE_PIXELS, read_sample, sample_windows
from ctvcli.errors import CtvError
from ctvcli.formats.cube import Cube
from ctvcli.formats.source import STRIP_VALUES, ReadOptions, Source
from ctvcli.pipeline.history import steps
from ctvcli.pipeline.limits import MB
from ctvcli.pipeline.memory import Budget, streaming_bytes
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import announce_resident, building, write_csv
from ctvcli.pipeline.pairing import Part, in_one_unit, paired, uncut, valid_values, without_inner_fill
from ctvcli.pipeline.tiling import plan
from ctvcli.pipeline.together import open_together
from ctvcli.window import Window
from ctvcli.wording import numbered

_THREAD_BYTES = 16 * MB


@dataclass(frozen=True)
class Request:
    result: Path
    reference: Path | None
    noisy: Path | None
    read: ReadOptions
    other_variable: str | None = None
    peak: float | None = None
    per_band: Path | None = None
    plot: Path | None = None
    overwrite: bool = False
    threshold: float | None = None
    threads: int | None = None
    ram: int | None = None


@dataclass(frozen=True)
class Evaluation:
    """`scores` holds the figures for the whole cube, and `per_band` the columns of the CSV.

    `kinds` has the kind of "noise" and of "noise_before" where those were sought: None if it cannot be told.
    """

    cube: Cube
    scores: Mapping[str, object]
    per_band: Mapping[str, Floats]
    notes: tuple[str, ...]
    kinds: Mapping[str, NoiseKind | None] = field(default_factory=dict)

    def joined(self, other: "Evaluation") -> "Evaluation":
        notes = tuple(dict.fromkeys(self.notes + other.notes))
        return Evaluation(
            self.cube,
            {**self.scores, **other.scores},
            {**self.per_band, **other.per_band},
            notes,
            {**self.kinds, **other.kinds},
        )


def evaluate(request: Request, progress: Monitor, draw: Callable[[Evaluation, Path], None]) -> Evaluation:
    with ExitStack() as stack:
        paths = [path for path in (request.result, request.reference, request.noisy) if path]
        sources = open_together(formats.open_cube, paths, uncut(request.read), request.other_variable, stack)
        parts, good, notes = paired(sources, request.read)
        result = parts[0].of(sources[0])
        writers = [
            (path, write)
            for path, write in ((request.per_band, _write_per_band), (request.plot, draw))
            if path
        ]
        inputs = [path for source in sources for path in source.files]
        workspaces = stack.enter_context(
            building([(path,) for path, _ in writers], inputs, request.overwrite)
        )
        budget = Budget.of(request.ram)
        if request.reference:
            widest = max(streaming_bytes(part.of(part.whole), metrics.LEAST_ROWS) for part in parts[:2])
            budget.require(max(widest, *map(streaming_bytes, sources)) + 2 * _THREAD_BYTES, *sources)
        for source in sources:
            announce_resident(source, budget, progress)
        workers = stack.enter_context(start_workers(budget.threads(request.threads, _THREAD_BYTES)))
        evaluation = Evaluation(result.cube, {}, {}, notes)
        if request.reference:
            evaluation = evaluation.joined(
                _against_reference(parts[0], parts[1], good, request, workers, progress)
            )
            good &= ~np.isnan(evaluation.per_band["rmse"])
        if request.noisy or not request.reference:
            # The estimate is the default method's first half, and two samples are held beside it.
            method = replace(METHODS["auto"], copies=METHODS["auto"].copies + 2)
            held = replace(result, resident_bytes=sum(source.resident_bytes for source in sources))
            pixels = min(SAMPLE_PIXELS, plan(held, method, budget, None).pixels)
            evaluation = evaluation.joined(
                _without_reference(
                    parts[0],
                    parts[-1] if request.noisy else None,
                    good,
                    pixels,
                    request.read,
                    workers,
                    progress,
                )
            )
        for (_, write), workspace in zip(writers, workspaces, strict=True):
            write(evaluation, workspace.drafts[0])
    return evaluation


def _without_reference(
    part: Part,
    original: Part | None,
    good: Mask,
    pixels: int,
    read: ReadOptions,
    workers: Workers,
    progress: Progress,
) -> Evaluation:
    result = valid_values(part, good, read, np.float32)
    noisy = original and valid_values(original, good, read, np.float32)
    windows = blind.on_whole_cells(noisy or result, sample_windows(result, pixels), workers)
    result = without_inner_fill(result, read, windows)
    notes = result.notes
    if noisy:
        result, noisy, units = in_one_unit(
            result, without_inner_fill(noisy, read, windows), good, as_stored=True
        )
        notes += noisy.notes + units
    values = read_sample(result, windows)
    if noisy:
        recorded = read_sample(noisy, windows)
        blind.keep_what_both_hold(recorded, values)
    kinds: dict[str, NoiseKind | None] = {}
    per_band, kinds["noise"] = blind.noise_and_snr(values, workers)
    if cleaned := _was_cleaned(result.cube) or blind.is_noiseless(values, per_band["noise"]):
        per_band = {key: np.full_like(column, np.nan) for key, column in per_band.items()}
        kinds["noise"] = None
    progress(0.5)
    if noisy:
        before, kinds["noise_before"] = blind.noise_and_snr(recorded, workers)
        per_band |= {f"{key}_before": column for key, column in before.items()}
        per_band |= blind.removal(recorded, values)
    figures: dict[str, object] = {key: blind.median(column) for key, column in per_band.items()}
    figures["worst_bands"] = blind.worst_bands(-per_band["snr_db"])
    if noisy:
        figures["most_structured_bands"] = blind.worst_bands(per_band["structure"])
    figures |= {f"{key}_by_band": column for key, column in per_band.items()}
    share = values[..., 0].size / (result.cube.rows * result.cube.columns)
    notes += (f"These figures come from a sample of {share:.1%} of the scene.",) if share < 1 else ()
    notes += result.noticed() + (noisy.noticed() if noisy else ())
    if cleaned:
        notes += (
            f"No noise or SNR can be measured in {result.name}: it is denoised or has no noise, so its bands "
            "predict each other whatever error is left. ctv denoise --uncertainty estimates that error.",
        )
    elif np.isnan(per_band["noise"]).all():
        notes += ("There are too few valid, varying values to estimate noise from.",)
    return Evaluation(result.cube, figures, per_band, notes, kinds)


def _was_cleaned(cube: Cube) -> bool:
    last = [{}, *steps(cube.history)][-1]
    whole = "noise" in last.get("remove", ["noise"]) and last.get("strength", 1) == 1
    return bool(last.get("command") == "denoise" and whole)


def _rows(source: Source) -> metrics.ReadRows:
    return lambda rows: source.read(Window(rows.start, 0, rows.stop - rows.start, source.cube.columns))


def _against_reference(
    part: Part, true: Part, good: Mask, request: Request, workers: Workers, progress: Progress
) -> Evaluation:
    def precise(each: Part) -> Source:
        """As floats that lose nothing of the stored values."""
        floats = valid_values(each, good, request.read, np.result_type(each.whole.cube.dtype, np.float32))
        return without_inner_fill(floats, request.read, list(floats.cube.strips(STRIP_VALUES // 2)))

    reference, result, units = in_one_unit(precise(true), precise(part), good, as_stored=False)
    notes = [*result.notes, *reference.notes, *units]
    try:
        scores = metrics.compare(
            _rows(result), _rows(reference), result.shape, request.peak, workers, progress
        )
    except CtvError as error:
        for note in notes:
            error.add_note(note)
        raise
    figures = {
        key: getattr(scores, key) for key in ("mpsnr", "mssim", "sam", "ergas", "ergas_paper", "peak_rule")
    }
    figures["peak"] = None if scores.peak_rule == "band-range" else np.nanmax(scores.peaks)
    figures["identical"] = scores.mpsnr == np.inf
    figures["left_out_bands"] = left_out = (np.flatnonzero(np.isnan(scores.rmse)) + 1).tolist()
    notes += result.noticed() + reference.noticed()
    if left_out:
        notes.append(
            f"Every score leaves out {numbered('band', left_out)}: bad, empty, in one cube only, constant in "
            "the reference, or identical in both."
        )
    if min(result.shape[:2]) < 11:
        notes.append("SSIM needs at least 11 rows and 11 columns.")
    per_band = {"psnr": scores.psnr, "ssim": scores.ssim, "rmse": scores.rmse, "peak": scores.peaks}
    return Evaluation(result.cube, figures, per_band, tuple(notes))


def _write_per_band(evaluation: Evaluation, path: Path) -> None:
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
