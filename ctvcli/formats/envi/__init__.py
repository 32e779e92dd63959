"""ENVI: a text header beside a raw data file."""

from ctvcli.formats.envi.file import is_header, open_cube, output_files, write_cube
from ctvcli.formats.envi.header_text import list_items, listed, to_number
from ctvcli.formats.envi.pairing import check_pairing, described_tiff, find_header, has_raw_data, siblings

__all__ = [
    "check_pairing",
    "described_tiff",
    "find_header",
    "has_raw_data",
    "header_text",
    "is_header",
    "keys",
    "list_items",
    "listed",
    "map_info",
    "open_cube",
    "output_files",
    "siblings",
    "to_number",
    "write_cube",
]
