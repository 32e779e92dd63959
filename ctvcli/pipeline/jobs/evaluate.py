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
from ctvcli.formats.cube import Cube
from ctvcli.formats.fill import measured
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.values import as_floats, without_infinities
from ctvcli.pipeline.history import steps
from ctvcli.pipeline.limits import MB
from ctvcli.pipeline.memory import Budget, streaming_bytes
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import announce_resident, building, write_csv
from ctvcli.pipeline.parts import matched, uncut
from ctvcli.pipeline.tiling import plan
from ctvcli.pipeline.together import open_together
from ctvcli.window import Window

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
        opened = open_together(formats.open_cube, paths, uncut(request.read), request.other_variable, stack)
        sources = matched(opened, request.read)
        result, reference, noisy = (
            sources[0],
            sources[1] if request.reference else None,
            sources[-1] if request.noisy else None,
        )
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
        if reference:
            budget.require(streaming_bytes(result, metrics.LEAST_ROWS) + 2 * _THREAD_BYTES, *sources)
        for source in sources:
            announce_resident(source, budget, progress)
        workers = stack.enter_context(start_workers(budget.threads(request.threads, _THREAD_BYTES)))
        good = np.ones(result.cube.bands, bool)
        for source in sources:
            good &= source.cube.good_bands or True
        evaluation = Evaluation(
            result.cube,
            {},
            {},
            tuple(note for source in sources for note in (*source.notes, *_mismatches(result, source))),
        )
        if reference:
            first, second = _precise(result, good), _precise(reference, good)
            scores = metrics.compare(
                _rows(first, good), _rows(second, good), result.cube.shape, request.peak, workers, progress
            )
            noticed = first.noticed() + second.noticed()
            evaluation = evaluation.joined(_against_reference(result.cube, scores, noticed))
        if noisy or not reference:
            # The estimate is the default method's first half, and two samples are held beside it.
            method = replace(METHODS["auto"], copies=METHODS["auto"].copies + 2)
            held = replace(result, resident_bytes=sum(source.resident_bytes for source in sources))
            pixels = min(SAMPLE_PIXELS, plan(held, method, budget, None).pixels)
            evaluation = evaluation.joined(
                _without_reference(result, noisy, good, pixels, request.read, workers, progress)
            )
        for (_, write), workspace in zip(writers, workspaces, strict=True):
            write(evaluation, workspace.drafts[0])
    return evaluation


def _without_reference(
    result: Source,
    noisy: Source | None,
    good: Floats,
    pixels: int,
    read: ReadOptions,
    workers: Workers,
    progress: Progress,
) -> Evaluation:
    result, noisy = measured(result, read)[0], noisy and measured(noisy, read)[0]
    windows = blind.on_whole_cells(noisy or result, sample_windows(result, pixels), workers)

    def sample(source: Source) -> Floats:
        return np.where(good, read_sample(source, windows), np.float32(np.nan))

    values = sample(result)
    kinds: dict[str, NoiseKind | None] = {}
    per_band, kinds["noise"] = blind.noise_and_snr(values, workers)
    if cleaned := _was_cleaned(result.cube) or blind.is_noiseless(values, per_band["noise"]):
        per_band = {key: np.full_like(column, np.nan) for key, column in per_band.items()}
        kinds["noise"] = None
    progress(0.5)
    if noisy:
        original = sample(noisy)
        before, kinds["noise_before"] = blind.noise_and_snr(original, workers)
        per_band |= {f"{key}_before": column for key, column in before.items()}
        per_band |= blind.removal(original, values)
    figures: dict[str, object] = {key: blind.median(column) for key, column in per_band.items()}
    figures["worst_bands"] = blind.worst_bands(-per_band["snr_db"])
    if noisy:
        figures["most_structured_bands"] = blind.worst_bands(per_band["structure"])
    figures |= {f"{key}_by_band": column for key, column in per_band.items()}
    share = values[..., 0].size / (result.cube.rows * result.cube.columns)
    notes: tuple[str, ...] = (
        (f"These figures come from a sample of {share:.1%} of the scene.",) if share < 1 else ()
    )
    notes += result.noticed() + (noisy.noticed() if noisy else ())
    if cleaned:
        notes += (
            f"No noise or SNR can be measured in {result.name}: its bands predict each other, as in any "
            "denoised cube, whatever error is left. ctv denoise --uncertainty estimates that error.",
        )
    elif np.isnan(per_band["noise"]).all():
        notes += ("There are too few valid, varying values to estimate noise from.",)
    return Evaluation(result.cube, figures, per_band, notes, kinds)


def _was_cleaned(cube: Cube) -> bool:
    last = [{}, *steps(cube.history)][-1]
    whole = "noise" in last.get("remove", ["noise"]) and last.get("strength", 1) == 1
    return bool(last.get("command") == "denoise" and whole)


def _mismatches(result: Source, other: Source) -> list[str]:
    """Stored values are compared pixel for pixel, which is wrong if these differ."""
    first, second = result.cube, other.cube
    differ = {
        "scale factors": not np.allclose(first.scales or 1, second.scales or 1),
        "grids": first.transform
        and second.transform
        and not np.allclose(first.transform, second.transform, 0, 1e-6),
        "wavelengths": first.wavelengths
        and second.wavelengths
        and not np.allclose(first.wavelengths, second.wavelengths),
    }
    return [
        f"{result.name} and {other.name} have different {what}, which the scores ignore."
        for what, so in differ.items()
        if so
    ]


def _precise(source: Source, good_bands: Mask) -> Source:
    """As floats that lose nothing of the stored values, with NaN for what is missing."""
    floats = as_floats(source, np.result_type(source.cube.dtype, np.float32))
    return without_infinities(floats, source, good_bands)


def _rows(source: Source, good_bands: Mask) -> metrics.ReadRows:
    """Bad bands read as missing."""

    def read(rows: slice) -> Floats:
        values = source.read(Window(rows.start, 0, rows.stop - rows.start, source.cube.columns))
        return values if good_bands.all() else np.where(good_bands, values, np.nan)

    return read


def _against_reference(cube: Cube, scores: metrics.Scores, noticed: tuple[str, ...]) -> Evaluation:
    figures = {
        key: getattr(scores, key) for key in ("mpsnr", "mssim", "sam", "ergas", "ergas_paper", "peak_rule")
    }
    figures["peak"] = None if scores.peak_rule == "band-range" else scores.peaks[0]
    figures["identical"] = scores.mpsnr == np.inf
    notes = list(noticed)
    if (left_out := np.count_nonzero(~np.isfinite(scores.psnr))) and not figures["identical"]:
        notes.append(
            f"MPSNR leaves out {left_out} of the bands: bad, empty, constant or identical in both cubes."
        )
    if min(cube.rows, cube.columns) < 11:
        notes.append("SSIM needs at least 11 rows and 11 columns.")
    per_band = {"psnr": scores.psnr, "ssim": scores.ssim, "rmse": scores.rmse, "peak": scores.peaks}
    return Evaluation(cube, figures, per_band, tuple(notes))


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
