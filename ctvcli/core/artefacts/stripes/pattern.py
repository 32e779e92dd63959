"""The stripes of a scene in one direction, ready to be taken out of any window."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.artefacts.stripes.geometry import Direction
from ctvcli.core.artefacts.stripes.scan_lines import ScanLines
from ctvcli.core.found import Found
from ctvcli.core.parallel import spans
from ctvcli.window import Window

_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Field:
    """true = (recorded - offset) * factor, on some lines and bands, from `start` to `stop` along them."""

    direction: Direction
    start: int
    stop: int
    first_line: int
    first_band: int
    offsets: Floats  # (lines, phases, bands)
    factors: Floats | None

    def correct(self, values: Values, window: Window) -> None:
        direction, (lines, _, bands) = self.direction, self.offsets.shape
        along, across = direction.slices(window)
        own = slice(max(along.start, self.start), max(along.start, self.start, min(along.stop, self.stop)))
        values = direction.view(values)[own.start - along.start : own.stop - along.start]
        shifts, phases = direction.shifts(own)
        for rows in spans(len(values), 1 if direction.slope else len(values)):
            shift = int(shifts[rows.start]) + across.start - self.first_line
            start, stop = max(0, shift), min(lines, shift + values.shape[1])
            if start < stop:
                part = values[rows, start - shift : stop - shift, self.first_band : self.first_band + bands]
                part -= self.offsets[start:stop, phases[rows.start]]
                if self.factors is not None:
                    with np.errstate(over="ignore"):
                        part *= self.factors[start:stop, phases[rows.start]]
                    part.clip(-_LARGEST, _LARGEST, out=part)


@dataclass(frozen=True)
class Stripes:
    fields: tuple[Field | ScanLines, ...]
    found: Found

    def correct(self, values: Values, window: Window) -> None:
        for field in self.fields:
            field.correct(values, window)
