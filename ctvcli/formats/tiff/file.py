"""TIFF and GeoTIFF, with metadata where GDAL keeps it."""

import logging
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import tifffile

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats import gdal, gdal_xml
from ctvcli.formats.cube import Cube
from ctvcli.formats.listing import siblings
from ctvcli.formats.masks import with_alpha
from ctvcli.formats.raw import RawArray
from ctvcli.formats.source import (
    INTERLEAVES,
    STRIP_VALUES,
    ReadOptions,
    Source,
    WriteOptions,
    array_source,
    store,
    stored_key,
    stored_shape,
)
from ctvcli.formats.tiff.array import image_array, is_plain
from ctvcli.formats.tiff.cog import copy_as_cog, tile_side
from ctvcli.formats.tiff.geokeys import PLACE_TAGS, Tag, place_tags
from ctvcli.formats.variables import assumed_axes_note
from ctvcli.version import __version__
from ctvcli.window import Window

_METADATA_TAG, _NODATA_TAG = 42112, 42113
# A classic TIFF's offsets are 32 bits; this leaves room for tags, and for data that grows when compressed.
_CLASSIC_MOST_BYTES = 2**32 - 2**27
_SIDE_FILES = (".aux.xml", ".aux", ".msk", ".tfw", ".tifw", ".tiffw", ".wld", ".tab", ".rpb", "_rpc.txt")
_ALPHA = (1, 2)  # kinds of extra sample
_STRIP_BYTES = 2**18

# tifffile logs what it cannot parse and goes on; ctv checks the same things and reports them itself.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def open_cube(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    file = stack.enter_context(tifffile.TiffFile(path))
    _check_pages(path, file)
    first = file.pages.first
    dataset = gdal.open_dataset(path, "GTiff", stack) if _needs_gdal(path, file) else None
    array, stored_axes = image_array(path, file, dataset)
    axes = options.axes or stored_axes
    bands = array.shape[axes.index("b")]
    metadata = gdal.fields_of(dataset, bands) if dataset else {}
    if dataset and dataset.count != bands and _METADATA_TAG in first.tags:
        metadata |= gdal_xml.from_xml(first.tags[_METADATA_TAG].value, bands)
    if re.fullmatch(r"-?\d{16,20}", text := str(first.tags.valueof(_NODATA_TAG, "")).strip()):
        metadata["nodata"] = int(text)  # which a float would round
    source = replace(array_source(path, array, axes, metadata), format="TIFF", files=(path,))
    if options.axes is None and len(file.pages) > 1 and file.series[0].axes.startswith("Q"):
        source = replace(source, notes=(*source.notes, assumed_axes_note("the pages", axes)))
    if dataset:
        beside = (Path(name) for name in dataset.files[1:])
        mask = gdal.mask_reader(dataset) if dataset.shape == source.shape[:2] else None
        resident = source.resident_bytes + gdal.LIBRARY_BYTES
        source = replace(source, files=(path, *beside), mask=mask, resident_bytes=resident)
    alpha = first.extrasamples and first.extrasamples[-1] in _ALPHA and first.samplesperpixel == bands
    return with_alpha(source) if alpha or gdal_xml.colour_roles(source.cube)[-1:] == ("alpha",) else source


def _needs_gdal(path: Path, file: tifffile.TiffFile) -> bool:
    """A bare TIFF does not."""
    first = file.pages.first
    if any(code in first.tags for code in (*PLACE_TAGS, _METADATA_TAG, _NODATA_TAG)) or not is_plain(first):
        return True
    beside = siblings(path, path.stem).values()
    masked = len(file.pages) > 1 and file.pages[1].aspage().is_mask
    return masked or any(each.name.lower().endswith(_SIDE_FILES) for each in beside)


def _check_pages(path: Path, file: tifffile.TiffFile) -> None:
    """The last page must say that it is the last, or bands would go missing unnoticed."""
    if len(file.pages):
        file.filehandle.seek(file.pages.next_page_offset or 0)
        if file.filehandle.read(file.tiff.offsetsize) == bytes(file.tiff.offsetsize):
            return
    raise CtvError(f"{path} points to pages beyond its {path.stat().st_size:,} bytes. It is cut short.")


def write_cube(files: Sequence[Path], source: Source, options: WriteOptions) -> tuple[str, ...]:
    cube, path = source.cube, files[0]
    if options.cog:
        _write(plain := path.with_suffix(".plain"), source, WriteOptions(interleave="bip"), tile_side(cube))
        copy_as_cog(plain, path, cube)
        return ()
    return _write(path, source, options)


def _write(path: Path, source: Source, options: WriteOptions, tile: int | None = None) -> tuple[str, ...]:
    cube = source.cube
    place, whole = place_tags(cube)
    axes = INTERLEAVES[options.interleave or "bsq"] if cube.bands > 1 else "byx"
    shape, dtype = stored_shape(cube, axes), cube.dtype.newbyteorder("<")
    line_bytes = cube.columns * (cube.bands if axes == "yxb" else 1) * dtype.itemsize
    height = min(cube.rows, max(1, _STRIP_BYTES // line_bytes))
    layout: dict[str, Any] = {
        "shape": shape if cube.bands > 1 else shape[1:],
        "dtype": dtype,
        "byteorder": "<",
        "bigtiff": cube.nbytes > _CLASSIC_MOST_BYTES,
        **_colours(cube),
        "planarconfig": {"byx": "separate", "yxb": "contig"}[axes] if cube.bands > 1 else None,
        "rowsperstrip": height,
        "metadata": None,
        "software": f"ctv {__version__}",
        "extratags": place + _tags(cube),
    }
    if options.compress or tile:
        # Values do not go out in the order that they come, so they wait in a plain file.
        plain = path.with_suffix(".spool")
        spool = RawArray(plain, shape, dtype).create()
        store(spool, axes, source.strips())
        if tile:
            del layout["rowsperstrip"]
            tifffile.imwrite(path, _tiles(spool, axes, tile), tile=(tile, tile), **layout)
        else:
            tifffile.imwrite(path, _deflated(spool, axes, height), compression="zlib", **layout)
        plain.unlink()
    else:
        placed = tifffile.imwrite(path, returnoffset=True, **layout)
        assert placed is not None
        store(RawArray(path, shape, dtype, placed[0]), axes, source.strips(), options)
    if source.mask:
        gdal.add_mask(path, ((window, source.mask(window)) for window in cube.strips(STRIP_VALUES)))
    if whole:
        return ()
    gdal_xml.write_sidecar(path, cube)
    return ("GeoTIFF cannot hold all of the cube's place, so keep the .aux.xml that is written beside it.",)


def _colours(cube: Cube) -> dict[str, Any]:
    """In TIFF's own terms, for programs that do not read GDAL's."""
    roles = gdal_xml.colour_roles(cube)
    rgb = roles[:3] == ("red", "green", "blue")
    extra = ["unassalpha" if role == "alpha" else "unspecified" for role in roles[3 if rgb else 1 :]]
    return {"photometric": "rgb" if rgb else "minisblack", "extrasamples": extra or None}


def _tiles(spool: RawArray, axes: str, side: int) -> Iterator[Stored]:
    for row, column in product(*(range(0, spool.shape[axes.index(axis)], side) for axis in "yx")):
        tile = spool[stored_key(Window(row, column, side, side), axes)]
        yield tile if axes == "yxb" else tile[0]


def _deflated(spool: RawArray, axes: str, height: int) -> Iterator[bytes]:
    every = slice(None)
    for plane in range(spool.shape[0] if axes == "byx" else 1):
        for row in range(0, spool.shape[axes.index("y")], height):
            rows = slice(row, row + height)
            key = (slice(plane, plane + 1), rows, every) if axes == "byx" else (rows, every, every)
            yield zlib.compress(spool[key].tobytes(), level=4)


def _tags(cube: Cube) -> list[Tag]:
    tags: list[Tag] = [(_METADATA_TAG, "s", 0, gdal_xml.to_xml(cube), True)]
    if cube.nodata is not None:
        tags.append((_NODATA_TAG, "s", 0, str(cube.nodata), True))
    return tags
