"""TIFF and GeoTIFF."""

from ctvcli.formats.tiff.file import open_cube, write_cube

__all__ = ["open_cube", "write_cube"]
