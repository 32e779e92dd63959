"""The stripes of a scene in one direction, ready to be taken out of any window."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Indices, Values
from ctvcli.core.artefacts.pattern import Found
from ctvcli.core.artefacts.stripes.geometry import Direction
from ctvcli.core.artefacts.stripes.scan_lines import ScanLines
from ctvcli.core.artefacts.stripes.spells import Spells
from ctvcli.core.parallel import spans
from ctvcli.window import Window

# No gain is taken to be lower than this; such a line is as good as dead, and dividing would only add noise.
_LEAST_GAIN = 0.25
_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Steady:
    """Lines from `first_line` and bands from `first_band`: recorded = true + offset + gain (true - dark)."""

    direction: Direction
    first_line: int
    first_band: int
    offsets: Floats  # (lines, phases, bands)
    gains: Floats
    dark: Floats

    def correct(self, values: Values, window: Window) -> None:
        for part, _, lines, phase in _parts(self, values, window, len(self.offsets), len(self.dark)):
            gains = np.maximum(self.gains[lines, phase], _LEAST_GAIN - 1)
            part -= self.offsets[lines, phase] - gains * self.dark
            if gains.any():
                with np.errstate(over="ignore"):
                    part /= 1 + gains
                part.clip(-_LARGEST, _LARGEST, out=part)


@dataclass(frozen=True)
class Drift:
    """Offsets that change along the lines: known at some places, and joined by straight lines between."""

    direction: Direction
    first_line: int
    first_band: int
    places: Floats
    offsets: Floats  # (places, lines, phases, bands)

    def correct(self, values: Values, window: Window) -> None:
        shape = self.offsets.shape
        for part, along, lines, phase in _parts(self, values, window, shape[1], shape[3]):
            for number, offsets in enumerate(self.offsets[:, lines, phase]):
                shares = np.interp(along, self.places, np.arange(shape[0]) == number).astype(np.float32)
                if (rows := np.flatnonzero(shares)).size and offsets.any():
                    part[rows[0] : rows[-1] + 1] -= shares[rows[0] : rows[-1] + 1, None, None] * offsets


@dataclass(frozen=True)
class Stripes:
    parts: tuple[Steady | Drift | Spells | ScanLines, ...]
    found: Found

    def correct(self, values: Values, window: Window) -> None:
        for part in self.parts:
            part.correct(values, window)


def _parts(
    pattern: Steady | Drift, values: Values, window: Window, lines: int, bands: int
) -> Iterator[tuple[Values, Indices, slice, int]]:
    """Views of the window that line up with a pattern: each with its places along, lines and phase."""
    direction = pattern.direction
    along, across = direction.slices(window)
    values = direction.view(values)[..., pattern.first_band : pattern.first_band + bands]
    shifts, phases = direction.shifts(along)
    for rows in spans(len(values), 1 if direction.slope else len(values)):
        shift = int(shifts[rows.start]) + across.start - pattern.first_line
        start, stop = max(0, shift), min(lines, shift + values.shape[1])
        if start < stop:
            places = np.arange(along.start, along.stop)[rows]
            yield (
                values[rows, start - shift : stop - shift],
                places,
                slice(start, stop),
                int(phases[rows.start]),
            )
