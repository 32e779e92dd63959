"""Compares the grids of two cubes."""

import numpy as np

from ctvcli.formats.cube import Cube
from ctvcli.formats.place.crs import parse

# Two grids are one if no corner of the scene differs by more than this share of a pixel.
SAME_PLACE = 0.1


def same_crs(one: str | None, other: str | None) -> bool:
    """As far as both are known."""
    if not one or not other or one == other:
        return True
    first, second = parse(one), parse(other)
    return bool(first and second and first.equals(second, ignore_axis_order=True))


def same_grid(one: Cube, other: Cube) -> bool:
    """As far as both say where they are."""
    if not same_crs(one.crs, other.crs):
        return False
    if not (one.transform and other.transform):
        return True
    corners = np.array([[0, one.columns, 0, one.columns], [0, 0, one.rows, one.rows], [1, 1, 1, 1]])
    first, second = np.array([one.transform, other.transform]).reshape(2, 2, 3)
    return bool(np.hypot(*(first - second) @ corners).max() <= SAME_PLACE * np.hypot(*first[:, :2]).min())
