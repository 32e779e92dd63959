"""TIFF and GeoTIFF, with metadata where GDAL keeps it."""

import logging
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import tifffile

from ctvcli.errors import CtvError
from ctvcli.formats import gdal_xml
from ctvcli.formats.cube import Cube
from ctvcli.formats.raw import RawArray
from ctvcli.formats.source import (
    INTERLEAVES,
    ReadOptions,
    Source,
    WriteOptions,
    array_source,
    store,
    stored_shape,
)
from ctvcli.formats.tiff import geotiff
from ctvcli.formats.tiff.array import image_array, mask_array
from ctvcli.formats.variables import assumed_axes_note
from ctvcli.version import __version__

_METADATA_TAG, _NODATA_TAG = 42112, 42113
# A classic TIFF's offsets are 32 bits; this leaves room for tags, and for data that grows when compressed.
_CLASSIC_MOST_BYTES = 2**32 - 2**27
_ALPHA = (1, 2)  # kinds of extra sample
_STRIP_BYTES = 2**18

# tifffile logs what it cannot parse and goes on; ctv checks the same things and reports them itself.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def open_cube(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    file = stack.enter_context(tifffile.TiffFile(path))
    _check_pages(path, file)
    tags = {tag.code: tag.value for tag in file.pages.first.tags.values()}
    nodata = _nodata(tags.get(_NODATA_TAG))
    array, stored_axes = image_array(path, file, nodata or 0)
    axes = options.axes or stored_axes
    document = gdal_xml.parse_xml(tags.get(_METADATA_TAG) or "<GDALMetadata/>")
    metadata = gdal_xml.from_xml(document, array.shape[axes.index("b")])
    transform, crs, kept, notes = geotiff.from_tags(tags)
    metadata |= {"nodata": nodata, "transform": transform, "crs": crs, "extra": metadata["extra"] | kept}
    source = array_source(path, array, axes, metadata)
    notes += source.notes
    if options.axes is None and len(file.pages) > 1 and file.series[0].axes.startswith("Q"):
        notes += (assumed_axes_note("the pages", axes),)
    return _with_mask(file, replace(source, format="TIFF", files=(path,), notes=notes))


def _with_mask(file: tifffile.TiffFile, source: Source) -> Source:
    """An alpha band hides pixels, and is itself no measurement, so it counts as a bad band."""
    extras, cube = file.pages.first.extrasamples, source.cube
    if extras and extras[-1] in _ALPHA and file.pages.first.samplesperpixel == cube.bands:
        good = (*(cube.good_bands or (True,) * cube.bands)[:-1], False)
        return replace(
            source.with_metadata(good_bands=good), mask=lambda window: source.read(window)[..., -1] == 0
        )
    if (valid := mask_array(file)) is not None:
        return replace(source, mask=lambda window: valid[(slice(1), *window.slices)][0] == 0)
    return source


def _check_pages(path: Path, file: tifffile.TiffFile) -> None:
    """The last page must say that it is the last, or bands would go missing unnoticed."""
    if len(file.pages):
        file.filehandle.seek(file.pages.next_page_offset or 0)
        if file.filehandle.read(file.tiff.offsetsize) == bytes(file.tiff.offsetsize):
            return
    raise CtvError(f"{path} points to pages beyond its {path.stat().st_size:,} bytes. It is cut short.")


def _nodata(text: str | None) -> float | None:
    text = (text or "").strip()
    if not text:
        return None
    return int(text) if text.lstrip("-").isdigit() else float(text.replace(",", "."))


def write_cube(files: Sequence[Path], source: Source, options: WriteOptions) -> tuple[str, ...]:
    cube, path = source.cube, files[0]
    axes = INTERLEAVES[options.interleave or "bsq"] if cube.bands > 1 else "byx"
    shape, dtype = stored_shape(cube, axes), cube.dtype.newbyteorder("<")
    line_bytes = cube.columns * (cube.bands if axes == "yxb" else 1) * dtype.itemsize
    height = min(cube.rows, max(1, _STRIP_BYTES // line_bytes))
    layout: dict[str, Any] = {
        "shape": shape if cube.bands > 1 else shape[1:],
        "dtype": dtype,
        "byteorder": "<",
        "bigtiff": cube.nbytes > _CLASSIC_MOST_BYTES,
        "photometric": "minisblack",
        "planarconfig": {"byx": "separate", "yxb": "contig"}[axes] if cube.bands > 1 else None,
        "rowsperstrip": height,
        "metadata": None,
        "software": f"ctv {__version__}",
        "extratags": _tags(cube),
    }
    if options.compress:
        # Strips go out band after band, so the values wait in a plain file.
        plain = path.with_suffix(".spool")
        spool = RawArray(plain, shape, dtype).create()
        store(spool, axes, source.strips())
        tifffile.imwrite(path, _deflated(spool, axes, height), compression="zlib", **layout)
        plain.unlink()
    else:
        placed = tifffile.imwrite(path, returnoffset=True, **layout)
        assert placed is not None
        store(RawArray(path, shape, dtype, placed[0]), axes, source.strips())
    return ()


def _deflated(spool: RawArray, axes: str, height: int) -> Iterator[bytes]:
    every = slice(None)
    for plane in range(spool.shape[0] if axes == "byx" else 1):
        for row in range(0, spool.shape[axes.index("y")], height):
            rows = slice(row, row + height)
            key = (slice(plane, plane + 1), rows, every) if axes == "byx" else (rows, every, every)
            yield zlib.compress(spool[key].tobytes(), level=4)


def _tags(cube: Cube) -> list[geotiff.Tag]:
    tags = [*geotiff.to_tags(cube), (_METADATA_TAG, "s", 0, gdal_xml.to_xml(cube), True)]
    if cube.nodata is not None:
        tags.append((_NODATA_TAG, "s", 0, str(cube.nodata), True))
    return tags
