"""What several figures draw the same way."""

from typing import Any

import numpy as np

from ctvcli.arrays import Floats, Stored
from ctvcli.formats.cube import Cube


def limits(image: Floats, shares: tuple[float, float] = (0.02, 0.98)) -> tuple[float, float]:
    finite = image[np.isfinite(image)]
    low, high = np.quantile(finite.astype(float), shares) if finite.size else (0, 1)
    return float(low), float(high if high > low else low + max(1, abs(low)))


def stretched(image: Floats, like: Floats) -> Stored:
    """8-bit colour, each channel stretched as suits `like`. Missing pixels are pale grey."""
    low, high = np.transpose([limits(like[..., channel]) for channel in range(3)])
    return np.nan_to_num(255 * ((image - low) / (high - low)).clip(0, 1), nan=232).astype(np.uint8)


def band_label(cube: Cube, band: int) -> str:
    return f"band {band + 1}" + (f" ({cube.wavelengths[band]:.0f} nm)" if cube.wavelengths else "")


def along_spectrum(axes: Any, cube: Cube, *curves: Floats) -> list[Floats]:
    """Label the axis; return its values and the curves, broken where bands are left out or run backwards."""
    places = np.array(cube.wavelengths or range(1, cube.bands + 1), float)
    axes.set_xlabel("Wavelength (nm)" if cube.wavelengths else "Band")
    axes.grid(True)
    if not cube.wavelengths:
        axes.locator_params("x", integer=True)
    steps = np.diff(places)
    usual = np.median(steps) if cube.bands > 20 else 0
    breaks = (
        np.flatnonzero((steps * usual < 0) | (np.abs(steps) > 4 * abs(usual))) + 1
        if usual
        else np.array([], int)
    )
    return [
        np.insert(np.where(np.isfinite(values), values, np.nan).astype(float), breaks, np.nan)
        for values in (places, *curves)
    ]


def plot_bands(axes: Any, cube: Cube, values: Floats, **style: Any) -> None:
    axes.plot(
        *along_spectrum(axes, cube, values), marker="o" if cube.bands <= 20 else None, markersize=3, **style
    )


def show_map(axes: Any, image: Floats, cube: Cube, **style: Any) -> Any:
    """An image of the whole scene, on axes that count its pixels. A long strip is widened to be seen."""
    axes.set(xlabel="Column", ylabel="Row")
    slender = max(cube.rows, cube.columns) > 8 * min(cube.rows, cube.columns)
    return axes.imshow(
        image, extent=(0, cube.columns, cube.rows, 0), aspect="auto" if slender else "equal", **style
    )
