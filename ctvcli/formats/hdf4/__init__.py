"""HDF4 and HDF-EOS 2, through pyhdf, which the extra `hdf4` installs. They are read, not written."""

from ctvcli.formats.hdf4.file import open_cube

__all__ = ["open_cube"]
