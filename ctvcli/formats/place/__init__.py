"""Where a cube lies: coordinate systems, grids, control points and lookup tables."""

from ctvcli.formats.place.crs import short_name

__all__ = ["crs", "short_name"]
