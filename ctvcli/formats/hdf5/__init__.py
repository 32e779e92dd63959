"""HDF5, which includes netCDF-4."""

from ctvcli.formats.hdf5.file import chunks_for, create, create_cube, open_file, write_cube
from ctvcli.formats.hdf5.layout import value_fields
from ctvcli.formats.hdf5.swath import write_swath
from ctvcli.formats.hdf5.tree import Tree, open_tree
from ctvcli.formats.hdf5.variable import Variable

__all__ = [
    "Tree",
    "Variable",
    "chunks_for",
    "create",
    "create_cube",
    "open_file",
    "open_tree",
    "placing",
    "value_fields",
    "write_cube",
    "write_swath",
]
