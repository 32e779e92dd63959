import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from ctvcli.cli import options as o
from ctvcli.cli.display import Display, table
from ctvcli.cli.noise_kind import kind_record, kind_words
from ctvcli.errors import UsageError
from ctvcli.pipeline.findings import NoiseKind
from ctvcli.pipeline.jobs import evaluate as pipeline
from ctvcli.pipeline.jobs.evaluate_masks import evaluate_masks
from ctvcli.report.quick_looks import draw_evaluation, draw_roc

_FIGURES = {
    "mpsnr": ("MPSNR", "{:.2f} dB", "higher is better"),
    "mssim": ("MSSIM", "{:.4f}", "1 is best"),
    "sam": ("SAM", "{:.3f} degrees", "0 is best"),
    "ergas": ("ERGAS", "{:.3f}", "0 is best"),
    "ergas_paper": ("ERGAS (paper)", "{:.3f}", "the paper's form, on a scale of 0-255"),
    "noise_before": ("Noise before", "{:.4g}", "median band, in stored units"),
    "noise": ("Noise", "{:.4g}", "median band, in stored units"),
    "snr_db_before": ("SNR before", "{:.1f} dB", "median band"),
    "snr_db": ("SNR", "{:.1f} dB", "median band"),
    "removed": ("Removed", "{:.4g}", "root mean square, median band"),
    "structure": ("Structure removed", "{:.3f}", "0 is pure noise, 1 a smooth picture"),
    "auc": ("AUC", "{:.4f}", "all pixels together; 1 is best"),
    "auc_by_frame": ("AUC by frame", "{:.4f}", "the mean over frames, as in the paper"),
    "f_measure": ("F-measure", "{:.4f}", "1 is best"),
    "precision": ("Precision", "{:.4f}", "the share of what was found that is true"),
    "recall": ("Recall", "{:.4f}", "the share of what is true that was found"),
}
_THRESHOLDS = {"given": "{:g}, from --threshold", "mask": "", "best": "{:.4g}, the best for the F-measure"}
_PEAKS = {
    "unit": "1, as the reference lies in [0, 1]",
    "band-range": "each band's range in the reference",
    "given": "{:g}, from --peak",
}


def evaluate(
    paths: Annotated[list[Path], o.argument("RESULT", "The cube, mask or score to judge.")],
    reference: Annotated[
        Path | None,
        o.option(None, "--reference", metavar="CLEAN", help="The true, clean cube, if you have it."),
    ] = None,
    noisy: Annotated[
        Path | None,
        o.option(
            None, "--noisy", metavar="ORIGINAL", help="The cube before denoising, to judge what was removed."
        ),
    ] = None,
    truth: Annotated[
        Path | None,
        o.option(
            None,
            "--truth",
            metavar="MASKS",
            help="True masks, for a mask or score from ctv separate: a folder, a video or a cube.",
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        o.option(
            None,
            "--threshold",
            metavar="X",
            help="With --truth, the score above which a pixel is foreground. Default: the best one.",
        ),
    ] = None,
    peak: Annotated[
        float | None,
        o.option(
            None,
            "--peak",
            metavar="X",
            help="The peak value for PSNR and SSIM. Default: 1 if the reference lies in [0, 1], "
            "otherwise each band's range in it.",
        ),
    ] = None,
    per_band: Annotated[
        Path | None,
        o.option(o.WRITING, "--per-band", metavar="PATH.csv", help="Write the figures of each band."),
    ] = None,
    plot: Annotated[
        Path | None,
        o.option(
            o.WRITING,
            "--plot",
            metavar="PATH.png",
            help="Draw the figures of each band, or with --truth the ROC curve.",
        ),
    ] = None,
    overwrite: o.Overwrite = False,
    var: o.Var = None,
    other_var: Annotated[
        str | None,
        o.option(
            o.READING,
            "--other-var",
            metavar="NAME",
            help="As --var, for the file that RESULT is compared with.",
        ),
    ] = None,
    axes: o.Axes = None,
    bands: o.Bands = None,
    window: o.Region = None,
    bounds: o.Bounds = None,
    stack: o.Stack = False,
    nodata: o.Nodata = None,
    product: o.Product = None,
    resolution: o.Resolution = None,
    ram: o.Ram = None,
    threads: o.Threads = None,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
) -> None:
    """Score a result: against a clean reference, or from the data alone.

    With --reference it gives MPSNR, MSSIM, SAM and ERGAS. Without, it estimates each band's noise and
    signal-to-noise ratio (SNR). With --noisy it also tells how much structure was removed with the noise.
    With --truth it scores masks: AUC, F-measure, precision and recall.

    Bands are paired by wavelength or name, and pixels by their place on the map. Scales and offsets that
    differ are applied, and fill takes no part. Notes say what was done.
    """
    display, result = Display(as_json, quiet, verbose), paths[0]
    with display.running(f"Evaluating {result.name}", result) as progress:
        read = o.read_options(
            var, axes, bands, window, nodata, bounds, o.further_bands(paths, stack), product, resolution
        )
        if truth and (reference or noisy or per_band or peak):
            raise UsageError(
                "--truth scores masks, so it goes without --reference, --noisy, --peak and --per-band."
            )
        o.check_suffix("--per-band", per_band, ".csv")
        o.check_suffix("--plot", plot, ".png")
        if threshold is not None and not truth:
            raise UsageError("--threshold goes with --truth.")
        request = pipeline.Request(
            result,
            reference,
            noisy,
            read,
            other_var,
            peak,
            per_band,
            plot,
            overwrite,
            threshold,
            threads,
            o.size(ram),
        )
        scores: Mapping[str, Any]
        notes: tuple[str, ...]
        kinds: Mapping[str, NoiseKind | None] = {}
        if truth:
            scores, notes = asdict(evaluate_masks(request, truth, progress, draw_roc)), ()
        else:
            done = pipeline.evaluate(request, progress, draw_evaluation)
            scores, notes, kinds = done.scores, done.notes, done.kinds
    record = {
        "input": result,
        "reference": reference,
        "noisy": noisy,
        "truth": truth,
        **scores,
        "notes": notes,
    }
    for key, kind in kinds.items():
        record |= kind_record(kind, key.removeprefix("noise"))
    display.result(record, [str(result), *_table(scores, kinds)], notes, asked=True)


def _table(scores: Mapping[str, Any], kinds: Mapping[str, NoiseKind | None]) -> list[str]:
    rows = {
        label: "cannot be told" if math.isnan(scores[key]) else f"{form.format(scores[key]):<16}({hint})"
        for key, (label, form, hint) in _FIGURES.items()
        if key in scores
    }
    for key, label in (("noise_before", "Kind before"), ("noise", "Kind of noise")):
        if kind := kinds.get(key):
            rows[label] = "\n".join(kind_words(kind))
    if "peak_rule" in scores:
        rows["Peak"] = _PEAKS[scores["peak_rule"]].format(scores["peak"])
    if "threshold_rule" in scores:
        rows["Threshold"] = _THRESHOLDS[scores["threshold_rule"]].format(scores["threshold"])
    for key, label in (("worst_bands", "Lowest SNR"), ("most_structured_bands", "Most structure")):
        if scores.get(key):
            rows[label] = "bands " + ", ".join(map(str, scores[key]))
    return table(rows)
