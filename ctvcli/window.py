"""A rectangle of a scene."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ctvcli.arrays import Indices


@dataclass(frozen=True)
class Window:
    """A rectangle of pixels, counted from 0."""

    row: int
    column: int
    rows: int
    columns: int

    @classmethod
    def around(cls, windows: Sequence["Window"]) -> "Window":
        """The smallest that holds them all."""
        row, column = min(each.row for each in windows), min(each.column for each in windows)
        rows, columns = (max(each.slices[axis].stop for each in windows) for axis in (0, 1))
        return cls(row, column, rows - row, columns - column)

    @classmethod
    def holding(cls, rows: "Indices", columns: "Indices") -> "Window":
        """The smallest that holds these pixels."""
        row, column = int(rows.min()), int(columns.min())
        return cls(row, column, int(rows.max()) + 1 - row, int(columns.max()) + 1 - column)

    @property
    def as_option(self) -> tuple[int, int, int, int]:
        """In the order of --window."""
        return self.column, self.row, self.columns, self.rows

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.rows), slice(self.column, self.column + self.columns)

    def shifted(self, rows: int, columns: int) -> "Window":
        return replace(self, row=self.row + rows, column=self.column + columns)

    def widened(self, margin: int, shape: tuple[int, ...]) -> "Window":
        """With this many more pixels on each side, as far as a scene of that shape has them."""
        row, column = max(0, self.row - margin), max(0, self.column - margin)
        rows = min(shape[0], self.row + self.rows + margin) - row
        return Window(row, column, rows, min(shape[1], self.column + self.columns + margin) - column)

    def within(self, outer: "Window") -> "Window":
        """This window, counted from the corner of `outer`."""
        return self.shifted(-outer.row, -outer.column)

    def intersection(self, other: "Window") -> "Window | None":
        row, column = max(self.row, other.row), max(self.column, other.column)
        rows = min(self.row + self.rows, other.row + other.rows) - row
        columns = min(self.column + self.columns, other.column + other.columns) - column
        return Window(row, column, rows, columns) if rows > 0 and columns > 0 else None
