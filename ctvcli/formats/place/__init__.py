"""Where a cube lies: coordinate systems, grids, control points and lookup tables."""

from ctvcli.formats.place.crs import short_name
from ctvcli.formats.place.grid import same_grid

__all__ = ["cf", "crs", "ortho", "same_grid", "short_name"]
