"""A sample of a scene small enough to hold in memory: blocks from all over it, joined as one cube.

Sources here are `measured`: float32, with NaN for what is missing.
"""

import math

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core.robust import spread_sample
from ctvcli.formats.cube import Window
from ctvcli.formats.source import Source

# Enough for steady estimates of noise; more only costs time.
SAMPLE_PIXELS = 40_000
_SIDE = 64


def sample_windows(source: Source, pixels: int = SAMPLE_PIXELS) -> list[Window]:
    """Blocks that hold data, spread over the scene; the whole scene if it has at most `pixels`."""
    cube = source.cube
    if cube.rows * cube.columns <= pixels:
        return [cube.whole]
    side = min(_SIDE, math.isqrt(pixels))
    width = min(cube.columns, max(side, side**2 // cube.rows))
    height = min(cube.rows, side**2 // width)
    across, wanted = cube.columns // width, max(1, pixels // (height * width))
    blocks = np.arange(cube.rows // height * across)
    # A flight line on a map grid may be mostly fill, so more blocks are tried until enough hold data.
    for tried in (wanted, 4 * wanted, 16 * wanted, len(blocks)):
        windows = [
            Window(n // across * height, n % across * width, height, width)
            for n in spread_sample(blocks, tried).tolist()
        ]
        useful = [w for w in windows if np.isnan(source.read(w)).all(2).mean() < 0.75]
        if len(useful) >= wanted or tried >= len(blocks):
            break
    useful = useful or windows
    return [useful[n] for n in spread_sample(np.arange(len(useful)), wanted)]


def read_sample(source: Source, windows: list[Window]) -> Array:
    """The blocks side by side, so that a column, and any stripe in it, stays within one block."""
    return np.concatenate([source.read(window) for window in windows], axis=1)
