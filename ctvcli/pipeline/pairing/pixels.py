"""Which pixel of one cube is which of another, by their places on the map."""

from dataclasses import dataclass

import numpy as np

from ctvcli.formats.cube import Cube
from ctvcli.formats.place import SAME_PLACE, same_crs, short_name
from ctvcli.window import Window


@dataclass(frozen=True)
class Shift:
    """Pixel (r, c) of one cube is (row + r · down, column + c · right) of another. The steps are 1 or -1."""

    row: int = 0
    column: int = 0
    down: int = 1
    right: int = 1

    def inverse(self) -> "Shift":
        return Shift(-self.row * self.down, -self.column * self.right, self.down, self.right)

    def of(self, window: Window) -> Window:
        row = min(self.row + self.down * r for r in (window.row, window.row + window.rows - 1))
        column = min(
            self.column + self.right * c for c in (window.column, window.column + window.columns - 1)
        )
        return Window(row, column, window.rows, window.columns)


def match_pixels(one: Cube, other: Cube) -> tuple[Shift | None, str]:
    """The shift, if both lie on one lattice and overlap. Otherwise what they have that prevents it."""
    if not (one.transform and other.transform):
        return None, ""
    if not same_crs(one.crs, other.crs):
        names = " and ".join(short_name(cube.crs or "") for cube in (one, other))
        return None, f"different coordinate systems (CRS {names})"
    ours, theirs = np.array([one.transform, other.transform]).reshape(2, 2, 3)
    if not (np.isfinite([ours, theirs]).all() and np.linalg.det(theirs[:, :2])):
        return None, "grids that cannot be compared"
    axes = np.linalg.solve(theirs[:, :2], ours[:, :2])
    steps, size = np.where(np.diag(axes) < 0, -1, 1), np.array([one.columns, one.rows])
    if (np.abs(axes - np.diag(steps)) @ size).max() > SAME_PLACE:
        sizes = [np.hypot(*grid[:, :2]) for grid in (ours, theirs)]
        if (np.abs(sizes[0] / sizes[1] - 1) * size).max() <= SAME_PLACE:
            return None, "grids that are rotated against each other"
        spelled = " and ".join(f"{x:.8g} x {y:.8g}" for x, y in sizes)
        return None, f"grids of different pixel sizes ({spelled})"
    # The centre of our first pixel, in their pixels.
    first = np.linalg.solve(theirs[:, :2], ours @ (0.5, 0.5, 1) - theirs[:, 2]) - 0.5
    shift = Shift(round(first[1]), round(first[0]), int(steps[1]), int(steps[0]))
    if not shift.of(one.whole).intersection(other.whole):
        return None, "grids that do not overlap"
    if (off := np.abs(first - first.round()).max()) > SAME_PLACE:
        share = "half" if round(off, 2) == 0.5 else f"{off:.2g} of"
        return None, f"grids that are shifted {share} a pixel off each other's lattice"
    return shift, ""
