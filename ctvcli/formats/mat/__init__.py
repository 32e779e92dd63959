"""MATLAB files, v5 and v7.3."""

from ctvcli.formats.mat.file import fits_v5, open_cube, write_cube

__all__ = ["fits_v5", "open_cube", "write_cube"]
