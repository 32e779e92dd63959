"""The report's pictures, each as a data URI. Noisy images are JPEG, which bounds the page's size."""

import base64
import io
from typing import Any

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.status import MEANINGS
from ctvcli.pipeline.findings import Evidence, Pair, Spectrum
from ctvcli.report.drawing import band_label, limits, plot_bands, show_map, stretched
from ctvcli.report.style import AFTER, BEFORE, THIRD, panels

# Up to this many pixels, a picture is stored without loss.
_LOSSLESS_PIXELS = 250**2
_MOST_TILES_DRAWN = 40
# A colour bar, with room for its numbers beside the next picture.
_BAR: dict[str, Any] = {"shrink": 0.8, "fraction": 0.22, "pad": 0.04}


def _uri(data: io.BytesIO, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data.getvalue()).decode()}"


def picture(pixels: Floats) -> str:
    from PIL import Image

    data, kind = io.BytesIO(), "png" if pixels[..., 0].size <= _LOSSLESS_PIXELS else "jpeg"
    Image.fromarray(pixels).save(data, kind, quality=85, subsampling=0)
    return _uri(data, kind)


def thumbnail(pixels: Floats) -> str:
    from PIL import Image

    Image.fromarray(pixels).save(data := io.BytesIO(), "jpeg", quality=70, optimize=True)
    return _uri(data, "jpeg")


def _saved(page: Any, kind: str = "png") -> str:
    data = io.BytesIO()
    page.savefig(data, format=kind, pil_kwargs={"quality": 82} if kind == "jpeg" else {"compress_level": 3})
    return _uri(data, kind)


def _first(grid: Any, count: int) -> Any:
    """So many of the axes. The rest are taken off the page."""
    for axes in grid.flat[count:]:
        axes.remove()
    return grid.flat[:count]


def noisiest_bands(evidence: Evidence) -> str:
    return _side_by_side(evidence, evidence.noisiest, (0.005, 0.995))


def findings(evidence: Evidence) -> list[str | None]:
    return [_side_by_side(evidence, pair, (0.001, 0.999)) if pair else None for pair in evidence.findings]


def _side_by_side(evidence: Evidence, pair: Pair, shares: tuple[float, float]) -> str:
    """Each band as recorded, cleaned, and their difference, stretched between these quantiles."""
    with panels(len(pair.bands), 3, 2.9, labelled=False, gap=0.35, width_ratios=(1, 1.35, 1.35)) as (
        page,
        grid,
    ):
        for place, row in enumerate(grid):
            before, after = pair.before[..., place], pair.after[..., place]
            with np.errstate(invalid="ignore"):
                removed = before - after
            (low, high), reach = limits(after, shares), limits(np.abs(removed), (0, shares[1]))[1]
            for axes, image, title in ((row[0], before, "as recorded"), (row[1], after, "cleaned")):
                shown = axes.imshow(image, cmap="gray", vmin=low, vmax=high)
                axes.set_title(f"{band_label(evidence.cube, pair.bands[place]).capitalize()}, {title}")
            page.colorbar(shown, ax=row[1], **_BAR)
            row[2].set_title("Removed")
            page.colorbar(
                row[2].imshow(removed, cmap="RdBu_r", vmin=-reach, vmax=reach),
                label="Stored units",
                **_BAR,
            )
            for axes in row:
                axes.set_axis_off()
                axes.set_anchor("W")
        return _saved(page, "jpeg")


def profiles(evidence: Evidence) -> str | None:
    if not evidence.profiles:
        return None
    with panels(len(evidence.profiles), 1, 2.8) as (page, grid):
        for (axes,), profile in zip(grid, evidence.profiles, strict=True):
            axes.plot(profile.lines, profile.before, color=BEFORE, linewidth=1, label="As recorded")
            axes.plot(profile.lines, profile.after, color=AFTER, label="Cleaned")
            axes.set(
                title=f"{profile.words.capitalize()}: {band_label(evidence.cube, profile.band)}",
                xlabel={0.0: "Row", 90.0: "Column"}.get(profile.angle, "Pixels across the stripes"),
                ylabel="Mean of the line\n(stored units)",
            )
            axes.grid(True)
        page.axes[0].legend(ncols=2)
        return _saved(page)


def noise_by_band(evidence: Evidence) -> str:
    cube = evidence.cube
    with panels(3, 1, 2.15, gap=0.2) as (page, ((noise,), (snr,), (structure,))):
        plot_bands(noise, cube, evidence.by_band.noise, color=BEFORE, label="Noise found")
        plot_bands(noise, cube, evidence.by_band.removed, color=AFTER, linestyle="--", label="Removed")
        plot_bands(snr, cube, evidence.by_band.snr_db, color=BEFORE)
        plot_bands(structure, cube, evidence.by_band.structure, color=THIRD)
        noise.set(ylabel="Standard deviation\n(stored units)", ylim=(0, None))
        noise.legend(ncols=2)
        snr.set_ylabel("SNR as recorded\n(dB)")
        structure.set(ylabel="Structure removed\n(0 to 1)", ylim=(-0.03, 1))
        for axes in (noise, snr):
            axes.sharex(structure)
            axes.label_outer()
        return _saved(page)


def noise_map(evidence: Evidence) -> str | None:
    if (levels := evidence.noise_map) is None:
        return None
    with panels(1, 1, 5) as (page, ((axes,),)):
        shown = show_map(axes, levels, evidence.cube, vmin=0, vmax=limits(levels, (0, 0.998))[1])
        page.colorbar(shown, label="Noise of the pixel / noise of the band", shrink=0.85)
        return _saved(page, "jpeg")


def _draw_spectrum(axes: Any, evidence: Evidence, spectrum: Spectrum) -> None:
    plot_bands(
        axes, evidence.cube, spectrum.before, color=BEFORE, linewidth=2.2, alpha=0.7, label="As recorded"
    )
    plot_bands(axes, evidence.cube, spectrum.after, color=AFTER, linewidth=1, label="Cleaned")
    axes.set(
        title=f"{spectrum.kind} pixel: row {spectrum.row}, column {spectrum.column}",
        ylabel="Value (stored units)",
    )


def spectra(evidence: Evidence) -> str | None:
    if not evidence.spectra:
        return None
    with panels(-(-len(evidence.spectra) // 2), 2, 3) as (page, grid):
        for axes, spectrum in zip(_first(grid, len(evidence.spectra)), evidence.spectra, strict=True):
            _draw_spectrum(axes, evidence, spectrum)
        page.axes[0].legend()
        return _saved(page)


def places(evidence: Evidence) -> str | None:
    if not evidence.places:
        return None
    with panels(len(evidence.places), 3, 2.5, width_ratios=(1, 1, 2.6)) as (page, grid):
        for (*pictures, axes), (spectrum, pair) in zip(grid, evidence.places, strict=True):
            for own, image, title in zip(
                pictures, (pair.before, pair.after), ("As recorded", "Cleaned"), strict=True
            ):
                own.imshow(stretched(image, pair.before))
                centre = spectrum.column - pair.window.column, spectrum.row - pair.window.row
                own.scatter(*centre, s=260, facecolors="none", edgecolors="#F0E442")
                own.set_title(title)
                own.set_axis_off()
            _draw_spectrum(axes, evidence, spectrum)
        grid[0, 2].legend()
        return _saved(page)


def repairs(evidence: Evidence) -> str:
    maps = [
        (
            "Change in the colour bands",
            "Share of the band's range",
            evidence.change,
            limits(evidence.change)[1],
        )
    ]
    if (errors := evidence.uncertainty) is not None:
        maps.append(
            (
                "Uncertainty that the noise leaves",
                "Standard error / noise",
                errors,
                limits(errors, (0, 0.995))[1],
            )
        )
    for number, (bit, (word, _)) in enumerate(MEANINGS.items()) if evidence.flags is not None else ():
        if evidence.flags is not None and (counts := evidence.flags[..., number]).any():
            maps.append(
                (f"Flag {bit}: {word.replace('_', ' ')}", "Bands", counts.astype(float), int(counts.max()))
            )
    across = min(2, len(maps))
    with panels(-(-len(maps) // across), across, 4) as (page, grid):
        for axes, (title, unit, image, top) in zip(_first(grid, len(maps)), maps, strict=True):
            page.colorbar(show_map(axes, image, evidence.cube, vmin=0, vmax=top), label=unit, shrink=0.85)
            axes.set_title(title)
        return _saved(page, "jpeg")


def convergence(evidence: Evidence) -> str | None:
    if not evidence.histories:
        return None
    with panels(1, 1, 2.8) as (page, ((axes,),)):
        for history in evidence.histories[:: len(evidence.histories) // _MOST_TILES_DRAWN + 1]:
            errors = [np.log10(max(measures.stopping_error, 1e-20)) for measures in history]
            axes.plot(range(1, len(errors) + 1), errors, color=AFTER, marker="o", markersize=3, alpha=0.8)
        axes.set(xlabel="Iteration", ylabel="Squared relative change\n(log10)")
        axes.locator_params("x", integer=True)
        axes.grid(True)
        return _saved(page)
