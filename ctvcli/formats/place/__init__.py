"""Where a cube lies: coordinate systems, grids, control points and lookup tables."""

from ctvcli.formats.place.crs import short_name
from ctvcli.formats.place.grid import SAME_PLACE, same_crs, same_grid

__all__ = ["SAME_PLACE", "cf", "crs", "ortho", "same_crs", "same_grid", "short_name"]
