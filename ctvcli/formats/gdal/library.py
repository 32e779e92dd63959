"""Loads GDAL so that it cannot reach a network, and opens files with one named driver."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ctvcli.formats.gdal import recoding
from ctvcli.formats.gdal.sources import check_side_files

_CACHE_MB = 24
# The library, its tables of projections, and its cache of blocks.
LIBRARY_BYTES = (50 + _CACHE_MB) * 2**20

# `sources.py` refuses any file that names a remote one. In case a format has a way that it does not know, the
# drivers that fetch are not loaded, GDAL's own client accepts no address, and its proxy is of a kind that
# cannot be connected to.
_SETTINGS = {
    "GDAL_SKIP": "HTTP WMS WMTS WCS DAAS EEDA EEDAI PLMOSAIC STACIT STACTA OGCAPI NGW GTI MRF MBTiles "
    "KMLSUPEROVERLAY",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "none://none",
    "GDAL_HTTPS_PROXY": "none://none",
    "AWS_NO_SIGN_REQUEST": "YES",
    "AZURE_NO_SIGN_REQUEST": "YES",
    "GS_NO_SIGN_REQUEST": "YES",
    "PROJ_NETWORK": "OFF",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",  # nothing is written beside an input
    "GDAL_CACHEMAX": str(_CACHE_MB),
}


@cache
def rasterio() -> Any:
    # In the environment, since rasterio's own settings do not reach other threads.
    os.environ.update(_SETTINGS)
    for name in ("no_proxy", "NO_PROXY"):
        os.environ.pop(name, None)
    _use_own_tables()
    import rasterio as library
    import rasterio.shutil

    logging.getLogger("rasterio").addHandler(logging.NullHandler())
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    recoding.quieten_log()
    return library


def _use_own_tables() -> None:
    """Other GIS programs point these variables at files for their own GDAL and PROJ, which rasterio would
    prefer to those in its wheel. Any other build of rasterio may need them."""
    spec = find_spec("rasterio")
    if spec and spec.origin and (Path(spec.origin).parent / "proj_data" / "proj.db").is_file():
        for name in ("PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH"):
            os.environ.pop(name, None)


def open_dataset(path: Path, driver: str, stack: ExitStack, name: str | None = None, **settings: str) -> Any:
    """`name` is that of a subdataset. The path is made absolute, so that it cannot be taken for an
    address."""
    check_side_files(path)
    library = rasterio()
    with library.Env(**settings), warnings.catch_warnings(action="ignore"):
        address = name or str(path.absolute())
        try:
            original = dataset = library.open(address, driver=driver)
        except UnicodeDecodeError:  # in the name of its coordinate system, which rasterio reads at once
            if driver not in ("GTiff", "JP2OpenJPEG"):
                raise
            original, dataset = address, library.open(address, driver=driver, GEOREF_SOURCES="NONE")
        stack.callback(dataset.close)
        if original is dataset and recoding.is_utf8(dataset):
            return dataset
        return recoding.Recoded(library, dataset, original, stack)


@contextmanager
def writing(**settings: object) -> Iterator[Any]:
    """Gives rasterio. When it fails to write, the cause is the disk, so that is the kind of error raised."""
    library = rasterio()
    try:
        with library.Env(**settings), warnings.catch_warnings(action="ignore"):
            yield library
    except (library.errors.RasterioError, library._err.CPLE_BaseError) as error:
        raise OSError(str(error)) from error
