"""Small views of a scene of any size, for pictures."""

import math
from collections.abc import Sequence

import numpy as np

from ctvcli.arrays import Mask, Values
from ctvcli.formats.cube import Cube
from ctvcli.formats.source import Source
from ctvcli.window import Window

# Pixels along the longer side of a picture.
LONGEST_SIDE = 640
_TRUE_COLOUR = (640, 550, 465)  # nm


def colour_bands(cube: Cube, usable: Mask) -> list[int]:
    """Red, green and blue: true colour if there is any, or else bands spread over the range."""
    candidates = np.flatnonzero(usable) if usable.any() else np.arange(cube.bands)
    if cube.wavelengths:
        distances = np.abs(np.subtract.outer(_TRUE_COLOUR, np.array(cube.wavelengths)[candidates]))
        if distances.min(1).max() < 50:
            return candidates[distances.argmin(1)].tolist()
    if cube.bands == 3 == len(candidates):
        return [0, 1, 2]
    return candidates[(np.array([0.8, 0.5, 0.2]) * len(candidates)).astype(int)].tolist()


def step_for(cube: Cube) -> int:
    return math.ceil(max(cube.rows, cube.columns) / LONGEST_SIDE)


def view(source: Source, window: Window, bands: Sequence[int], step: int = 1) -> Values:
    """Every `step`th pixel of a window, read a row at a time. Averaging instead would hide the noise."""
    rows = range(window.row, window.row + window.rows, step)
    return np.concatenate(
        [source.read(Window(row, window.column, 1, window.columns))[:, ::step, list(bands)] for row in rows]
    )
