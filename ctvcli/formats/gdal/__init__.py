"""GDAL, through rasterio: other rasters, and the place, masks and side files of any."""

from ctvcli.formats.gdal.array import GdalArray, add_mask, mask_reader
from ctvcli.formats.gdal.file import open_cube
from ctvcli.formats.gdal.library import LIBRARY_BYTES, open_dataset, rasterio, writing
from ctvcli.formats.gdal.metadata import described_by_sidecar, fields_of

__all__ = [
    "LIBRARY_BYTES",
    "GdalArray",
    "add_mask",
    "described_by_sidecar",
    "fields_of",
    "mask_reader",
    "open_cube",
    "open_dataset",
    "rasterio",
    "writing",
]
