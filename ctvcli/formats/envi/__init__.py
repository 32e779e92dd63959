"""ENVI: a text header beside a raw data file."""

from ctvcli.formats.envi.file import is_header, is_header_file, is_offset, open_cube, output_files, write_cube
from ctvcli.formats.envi.header_text import Header, list_items, listed, to_number
from ctvcli.formats.envi.pairing import (
    check_pairing,
    described_file,
    find_header,
    is_hdf4,
    placing_files,
)

__all__ = [
    "Header",
    "check_pairing",
    "described_file",
    "find_header",
    "header_text",
    "is_hdf4",
    "is_header",
    "is_header_file",
    "is_offset",
    "keys",
    "list_items",
    "listed",
    "map_info",
    "open_cube",
    "output_files",
    "placing_files",
    "to_number",
    "write_cube",
]
