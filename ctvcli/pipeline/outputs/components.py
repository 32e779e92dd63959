"""--components: a result's principal components as a cube, with all that it takes to transform another
spectrum."""

import math
from dataclasses import replace

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.components import Transform
from ctvcli.formats.cube import PER_BAND
from ctvcli.formats.source import STRIP_VALUES, Source
from ctvcli.window import Window

# The result is read this many values at a time, each of which is held in several forms.
_PART = STRIP_VALUES // 8


def components_of(result: Source, flags: Source, noise: Floats) -> Source:
    """The axes are those of the whole scene, whatever its tiles."""
    cube = result.cube
    transform = Transform.fit(((result.read(part), flags.read(part)) for part in cube.strips(_PART)), noise)

    def read(window: Window) -> Values:
        step = max(1, _PART // (window.columns * cube.bands))
        parts = (
            Window(window.row + row, window.column, min(step, window.rows - row), window.columns)
            for row in range(0, window.rows, step)
        )
        return np.concatenate([transform.of(result.read(part), flags.read(part)) for part in parts])

    lists = {"mean": transform.mean, "noise": transform.noise, "wavelengths": cube.wavelengths}
    lists |= {f"loadings {number}": each for number, each in enumerate(transform.loadings.T, 1)}
    names = tuple(f"Component {number} (SNR {snr:.1f} dB)" for number, snr in enumerate(transform.snr_db, 1))
    return replace(result, read=read).with_metadata(
        **dict.fromkeys(PER_BAND) | {"band_names": names},
        bands=len(names),
        band_tags={},
        nodata=math.nan,
        description=(
            "Principal components of ctv's result, in units of the noise. Component n of a spectrum in the "
            "result's stored units is the sum over its bands of (value - component mean) / component noise * "
            "component loadings n."
        ),
        extra={
            f"component {key}": " ".join(f"{x:.7g}" for x in each)
            for key, each in lists.items()
            if each is not None
        },
    )
