"""Compares the grids of two cubes."""

import numpy as np

from ctvcli.formats.cube import Cube

# Two grids are one if no corner of the scene differs by more than this share of a pixel.
_SAME_PLACE = 0.1


def same_grid(one: Cube, other: Cube) -> bool:
    """As far as both say where they are."""
    if one.crs and other.crs and one.crs != other.crs:
        from pyproj import CRS

        if not CRS(one.crs).equals(CRS(other.crs), ignore_axis_order=True):
            return False
    if not (one.transform and other.transform):
        return True
    corners = np.array([[0, one.columns, 0, one.columns], [0, 0, one.rows, one.rows], [1, 1, 1, 1]])
    first, second = np.array([one.transform, other.transform]).reshape(2, 2, 3)
    return bool(np.hypot(*(first - second) @ corners).max() <= _SAME_PLACE * np.hypot(*first[:, :2]).min())
