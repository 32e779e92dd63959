"""Cloud Optimized GeoTIFF, which GDAL lays out from a plain tiled one."""

from pathlib import Path

from ctvcli.formats import gdal
from ctvcli.formats.cube import Cube

# A tile holds every band, and is the largest of these sides that stays within so many bytes.
_SIDES, _TILE_BYTES = (512, 256, 128, 64), 2**22
# GDAL makes an overview band by band, and is a hundred times slower unless this many tiles stay in its cache.
_CACHED_TILES = 16


def tile_side(cube: Cube) -> int:
    return next(
        (side for side in _SIDES if side**2 * cube.bands * cube.dtype.itemsize <= _TILE_BYTES), _SIDES[-1]
    )


def copy_as_cog(plain: Path, path: Path, cube: Cube) -> None:
    side = tile_side(cube)
    # The mean of bits means nothing.
    resampling = "NEAREST" if "flag_masks" in cube.extra else "AVERAGE"
    options = {
        "BLOCKSIZE": side,
        "COMPRESS": "DEFLATE",
        "LEVEL": 4,
        "BIGTIFF": "IF_SAFER",
        "RESAMPLING": resampling,
    }
    cache = _CACHED_TILES * max(_TILE_BYTES, side**2 * cube.bands * cube.dtype.itemsize)
    settings = {"GDAL_CACHEMAX": cache, "GDAL_TIFF_OVR_BLOCKSIZE": side, "COG_TMP_COMPRESSION": "NONE"}
    try:
        with gdal.writing(**settings) as rasterio, rasterio.open(plain.absolute(), driver="GTiff") as source:
            rasterio.shutil.copy(source, path.absolute(), driver="COG", **options)
    finally:
        for spool in (plain, plain.with_name(plain.name + ".aux.xml")):
            spool.unlink(missing_ok=True)
