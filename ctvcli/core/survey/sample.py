"""A sample of a scene small enough to hold in memory: blocks from all over it, joined as one cube."""

import math

import numpy as np

from ctvcli.arrays import Values
from ctvcli.core.robust import spread_sample
from ctvcli.core.survey.scene import Scene, whole
from ctvcli.window import Window

# Enough for steady estimates of noise; more only costs time.
SAMPLE_PIXELS = 40_000
_SIDE = 64
# A block with more than this share of its pixels missing adds little, so another is sought.
_MOST_EMPTY = 0.75


def sample_windows(scene: Scene, pixels: int = SAMPLE_PIXELS) -> list[Window]:
    """Blocks that hold data, spread over the scene; the whole scene if it has at most `pixels`."""
    rows, columns, _ = scene.shape
    if rows * columns <= pixels:
        return [whole(scene)]
    side = min(_SIDE, math.isqrt(pixels))
    width = min(columns, max(side, side**2 // rows))
    height = min(rows, side**2 // width)
    across, wanted = columns // width, max(1, pixels // (height * width))
    blocks = np.arange(rows // height * across)
    # A flight line on a map grid may be mostly fill, so more blocks are tried until enough hold data.
    for tried in (wanted, 4 * wanted, 16 * wanted, len(blocks)):
        windows = [
            Window(n // across * height, n % across * width, height, width)
            for n in spread_sample(blocks, tried).tolist()
        ]
        useful = [w for w in windows if np.isnan(scene.read(w)).all(2).mean() < _MOST_EMPTY]
        if len(useful) >= wanted or tried >= len(blocks):
            break
    useful = useful or windows
    return [useful[n] for n in spread_sample(np.arange(len(useful)), wanted)]


def read_sample(scene: Scene, windows: list[Window]) -> Values:
    """The blocks side by side, so that a column, and any stripe in it, stays within one block."""
    return np.concatenate([scene.read(window) for window in windows], axis=1)
