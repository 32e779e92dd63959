"""Straight lines through a scene, as the columns of a block. Values are re-indexed, never resampled."""

import math
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Indices, Values
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.window import Window

# Slanted lines are binned in thirds of a pixel: finer bins would each hold too few pixels.
_PHASES = 3
# Bins, bands and their product that are fitted together, which bounds the memory and the time whatever the
# scene.
_MOST_BINS, _MOST_BANDS, _MOST_ELEMENTS = 720, 240, 80_000
# Panels overlap by this many lines, over which one fades into the next.
_OVERLAP = 32
# Shorter lines, or fewer, cannot be told from the scene.
_LEAST_LENGTH, _LEAST_LINES = 16, 8


@dataclass(frozen=True)
class Direction:
    """Lines run down the columns, or along the rows if `turned`, and move `slope` pixels sideways a pixel."""

    turned: bool
    slope: float = 0

    @property
    def phases(self) -> int:
        return _PHASES if self.slope else 1

    @property
    def angle(self) -> float:
        slant = math.degrees(math.atan(self.slope))
        return (-slant if self.turned else 90 + slant) % 180

    def is_near(self, other: "Direction", shape: tuple[int, ...]) -> bool:
        """Whether their lines part by under a pixel."""
        return self.turned == other.turned and abs(self.slope - other.slope) * self.extent(shape)[0] < 1

    def extent(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """The scene's size along the lines, and across them."""
        return (shape[1], shape[0]) if self.turned else (shape[0], shape[1])

    def shifts(self, along: slice) -> tuple[Indices, Indices]:
        """At each place along the lines, what turns a pixel's place across into its line; and its phase."""
        bins = np.floor(-self.slope * self.phases * np.arange(along.start, along.stop)).astype(np.intp)
        return bins // self.phases, bins % self.phases

    def lines(self, shape: tuple[int, ...]) -> slice:
        length, width = self.extent(shape)
        last = int(self.shifts(slice(length - 1, length))[0][0])
        return slice(min(0, last), width + max(0, last))

    def view(self, values: Values) -> Values:
        return values.transpose(1, 0, 2) if self.turned else values

    def slices(self, window: Window) -> tuple[slice, slice]:
        rows, columns = window.slices
        return (columns, rows) if self.turned else (rows, columns)


COLUMNS, ROWS = Direction(False), Direction(True)


@dataclass(frozen=True)
class Panel:
    """Some lines in some bands, for part or all of their length."""

    direction: Direction
    along: slice
    lines: slice
    bands: slice

    @property
    def shape(self) -> tuple[int, int, int]:
        along, lines, bands = (span.stop - span.start for span in (self.along, self.lines, self.bands))
        return along, lines, bands

    def read(self, recording: Recording, along: slice, lines: slice) -> Values:
        """(along, lines, bands), with NaN outside the scene."""
        direction, shifts = self.direction, self.direction.shifts(along)[0]
        first = max(0, lines.start - int(shifts.max()))
        last = min(direction.extent(recording.shape)[1], lines.stop - int(shifts.min()))
        shape = len(shifts), lines.stop - lines.start, self.shape[2]
        if last <= first:
            return np.full(shape, np.nan, np.float32)
        corner, size = (along.start, first), (len(shifts), last - first)
        window = Window(*corner[::-1], *size[::-1]) if direction.turned else Window(*corner, *size)
        values = direction.view(recording.read(window))[..., self.bands]
        if not direction.slope:
            return values
        block = np.full(shape, np.nan, np.float32)
        for row, source, shift in zip(block, values, shifts + first - lines.start, strict=True):
            start, stop = max(0, shift), min(len(row), shift + len(source))
            row[start : max(start, stop)] = source[start - shift : max(start, stop) - shift]
        return block


def moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def even_spans(length: int, most: int) -> list[slice]:
    count = math.ceil(length / most)
    return [slice(length * n // count, length * (n + 1) // count) for n in range(count)]


def panels(direction: Direction, shape: tuple[int, int, int]) -> list[Panel]:
    (length, width), lines = direction.extent(shape), direction.lines(shape)
    if length < _LEAST_LENGTH or width < _LEAST_LINES or not shape[2]:
        return []
    groups = even_spans(shape[2], _MOST_BANDS)
    most = min(_MOST_ELEMENTS // groups[0].stop, _MOST_BINS // direction.phases) - _OVERLAP
    inner = even_spans(max(1, lines.stop - lines.start - _OVERLAP), most)
    parts = [slice(lines.start + p.start, min(lines.stop, lines.start + p.stop + _OVERLAP)) for p in inner]
    return [Panel(direction, slice(0, length), part, bands) for part in parts for bands in groups]


def fade(panel: Panel, shape: tuple[int, int, int]) -> Floats:
    """Each line's share in this panel: the shares of two panels that overlap add up to 1."""
    lines, weights = panel.direction.lines(shape), np.ones(panel.shape[1], np.float32)
    ramp = (np.arange(_OVERLAP) + 0.5) / _OVERLAP
    if panel.lines.start > lines.start:
        weights[:_OVERLAP] = ramp
    if panel.lines.stop < lines.stop:
        weights[-_OVERLAP:] = ramp[::-1]
    return weights
