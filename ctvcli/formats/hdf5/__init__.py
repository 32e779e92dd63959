"""HDF5, which includes netCDF-4."""

from ctvcli.formats.hdf5.file import create, create_cube, open_file, write_cube
from ctvcli.formats.hdf5.layout import as_flags, value_fields
from ctvcli.formats.hdf5.tree import Tree

__all__ = ["Tree", "as_flags", "create", "create_cube", "open_file", "placing", "value_fields", "write_cube"]
