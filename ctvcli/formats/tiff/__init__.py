"""TIFF and GeoTIFF."""

from ctvcli.formats.tiff.file import open_cube, write_cube
from ctvcli.formats.tiff.geokeys import crs_of_keys

__all__ = ["crs_of_keys", "open_cube", "write_cube"]
