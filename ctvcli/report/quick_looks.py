"""The pictures of `ctv info --preview` and `ctv evaluate --plot`."""

from pathlib import Path

from ctvcli.arrays import Floats
from ctvcli.pipeline.jobs.evaluate import Evaluation
from ctvcli.pipeline.jobs.preview import Preview
from ctvcli.report.drawing import along_spectrum, band_label, plot_bands, show_map, stretched
from ctvcli.report.style import AFTER, BEFORE, FAINT, figure

_PANELS = {
    "psnr": "PSNR (dB)",
    "ssim": "SSIM",
    "noise": "Noise (stored units)",
    "snr_db": "SNR (dB)",
    "structure": "Structure removed (0 to 1)",
}


def draw_preview(preview: Preview, path: Path) -> None:
    cube = preview.cube
    with figure(11, 5.4) as page:
        picture, spectra = page.subplots(1, 2)
        show_map(picture, stretched(preview.picture, preview.picture), cube)
        picture.set_title(
            "Red, green, blue: " + ", ".join(band_label(cube, band) for band in preview.bands), fontsize=9
        )
        places, low, _, high = along_spectrum(spectra, cube, *preview.spectra)
        spectra.fill_between(
            places, low, high, color=AFTER, alpha=0.2, linewidth=0, label="10th to 90th percentile"
        )
        plot_bands(spectra, cube, preview.spectra[1], color=AFTER, label="Median")
        spectra.set(title="Spectra", ylabel="Value (stored units)")
        spectra.legend()
        page.savefig(path, format="png")


def draw_evaluation(evaluation: Evaluation, path: Path) -> None:
    keys = [key for key in _PANELS if key in evaluation.per_band]
    with figure(9, 0.6 + 2.2 * len(keys)) as page:
        for axes, key in zip(page.subplots(len(keys), sharex=True), keys, strict=True):
            plot_bands(axes, evaluation.cube, evaluation.per_band[key], color=AFTER, label="Result")
            if f"{key}_before" in evaluation.per_band:
                plot_bands(
                    axes,
                    evaluation.cube,
                    evaluation.per_band[f"{key}_before"],
                    color=BEFORE,
                    label="Original",
                )
                axes.legend(ncols=2)
            axes.set_ylabel(_PANELS[key])
            axes.label_outer()
        page.savefig(path, format="png")


def draw_roc(curve: Floats, path: Path) -> None:
    with figure(5.5, 5.2) as page:
        axes = page.subplots()
        axes.plot([0, 1], [0, 1], color=FAINT, linestyle=":", label="Chance")
        axes.plot(*curve, color=AFTER, label="Result")
        axes.set(
            title="ROC curve",
            xlabel="Share of background taken for foreground",
            ylabel="Share of foreground found",
        )
        axes.grid(True)
        axes.legend(loc="lower right")
        page.savefig(path, format="png")
