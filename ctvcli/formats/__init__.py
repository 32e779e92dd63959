"""One door to every file format, product and archive."""

from ctvcli.formats import subset
from ctvcli.formats.files import SUFFIXES, Format, input_format, output_format, write_cube
from ctvcli.formats.opening import files_of, open_cube

__all__ = [
    "SUFFIXES",
    "Format",
    "files_of",
    "input_format",
    "open_cube",
    "output_format",
    "subset",
    "write_cube",
]
