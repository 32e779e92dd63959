"""Bands whose pixels are repeated to fit a finer grid, as Sentinel-2's 20 m bands at 10 m.

Their noise shows only on their own grid, so they are cleaned there, beside the means of any finer bands.
"""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Counts, Indices, Mask, Statuses, Stored, Values
from ctvcli.core.classify import Measured
from ctvcli.core.survey import strip_windows
from ctvcli.window import Window

# Sentinel-2's 60 m bands are repeated 6 times, and Landsat's thermal ones up to 8.
_SIZES = range(2, 9)
# Cells of two pixels make half of all neighbours equal, or somewhat fewer in a ragged piece of ground.
_LEAST_REPEATED = 0.4
# Along each axis, values change at so many of the cells' borders at least, and nowhere else.
_LEAST_BORDERS = 3


@dataclass(frozen=True)
class Grid:
    """Cells of `size` pixels a side, of which one starts at this row and column of the scene."""

    size: int
    row: int
    column: int
    own: Mask  # the scene's bands that lie on it
    bands: Mask  # with those on finer grids that fit into it

    @classmethod
    def of_pixels(cls, bands: int) -> "Grid":
        return cls(1, 0, 0, np.ones(bands, bool), np.ones(bands, bool))

    def cells(self, window: Window) -> list[Indices]:
        """The cell of each row of a window, and of each column, from 0."""
        cells = [
            (np.arange(part.start, part.stop) - first) // self.size
            for part, first in zip(window.slices, (self.row, self.column), strict=True)
        ]
        return [each - each[0] for each in cells]

    def reduced(self, values: Values, status: Statuses, window: Window) -> tuple[Values, Statuses]:
        """The mean of each cell's values that take part. A cell takes part if any of them does."""
        if self.size == 1:
            return values, status
        known = ~np.isnan(values)
        sums, counts = np.where(known, values, 0) / np.float32(self.size**2), known
        for axis, cells in enumerate(self.cells(window)):
            starts = np.flatnonzero(np.diff(cells, prepend=-1))
            sums, counts = (np.add.reduceat(each, starts, axis, float) for each in (sums, counts))
            status = np.minimum.reduceat(status, starts, axis)
        return (sums * self.size**2 / np.where(counts, counts, np.nan)).astype(np.float32), status

    def repeated(self, cells: Stored, window: Window) -> Stored:
        return cells if self.size == 1 else cells[np.ix_(*self.cells(window))]


def find_grids(scene: Measured) -> tuple[Grid, ...]:
    """The finest first. Bands that are not cleaned count as the first's."""
    places = np.zeros((3, scene.scene.shape[2]), int)
    places[0] = 1
    if scene.bands.size and (some := np.flatnonzero(scene.repeats.rate > _LEAST_REPEATED)).size:
        places[:, scene.bands[some]] = _places(_borders(scene, some))
    distinct = np.unique(places[:, scene.bands], axis=1).T.tolist() or [[1, 0, 0]]
    return tuple(
        Grid(size, row, column, own, own | ((size % places[0] == 0) & (places[0] < size)))
        for size, row, column in distinct
        for own in [np.all(places.transpose() == np.array([size, row, column]), axis=1)]
    )


def _borders(scene: Measured, bands: Indices) -> list[Mask]:
    """For the rows and then the columns, (lines, bands): whether any value differs from the line before."""
    rows, columns, _ = scene.shape
    down, across = np.zeros((rows, len(bands)), bool), np.zeros((columns, len(bands)), bool)
    for strip in strip_windows(scene):
        first = max(0, strip.row - 1)
        values = scene.read(Window(first, 0, strip.row + strip.rows - first, columns)).take(bands, 2)
        down[first + 1 : first + len(values)] = (np.abs(np.diff(values, axis=0)) > 0).any(1)
        across[1:] |= (np.abs(np.diff(values, axis=1)) > 0).any(0)
    return [down, across]


def _places(borders: list[Mask]) -> Counts:
    """(3, bands): the largest size that fits each band, and its first row and column."""
    places = np.zeros((3, borders[0].shape[1]), int)
    places[0] = 1
    for size in _SIZES:
        counts = np.array([[each[first::size].sum(0) for first in range(size)] for each in borders])
        fits = ((counts.max(1) == counts.sum(1)) & (counts.max(1) >= _LEAST_BORDERS)).all(0)
        places[0, fits], places[1:, fits] = size, counts.argmax(1)[:, fits]
    return places
