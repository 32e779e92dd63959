"""The image of a TIFF file as an array that decodes only the strips or tiles asked of it."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.gdal import GdalArray
from ctvcli.formats.raw import RawArray
from ctvcli.formats.source import Sliceable

# None, LZW, Deflate, PackBits, Deflate again, LZMA and Zstandard.
_PLAIN_CODECS = (1, 5, 8, 32773, 32946, 34925, 50000)


def image_array(path: Path, file: tifffile.TiffFile, dataset: Any) -> tuple[Sliceable, str]:
    """The array and the order of its axes. A band is a page, a plane or a sample of a pixel.

    `dataset` is GDAL's view of the file, if it is open.
    """
    series = file.series[0]
    key = series.keyframe
    planes, depth, rows, columns, samples = key.shaped
    pages = series.size // max(1, key.size)
    stack: Sequence[Any] = series.pages
    if (
        pages == 1
        and len(file.series) > 1
        and all(s.shape == series.shape and not s.keyframe.is_mask for s in file.series)
    ):
        stack = [other.keyframe for other in file.series]  # bands appended one by one
        pages = len(stack)
    if depth > 1 or (pages > 1 and planes * samples > 1) or sum(size > 1 for size in series.shape) > 3:
        size = " x ".join(map(str, (pages, *key.shape) if len(stack) != len(series.pages) else series.shape))
        raise CtvError(f"{path} is not a cube: it has more than three axes ({size}).")
    if key.dtype is None:
        raise CtvError(f"{path} stores its values in a type that ctv cannot read.")
    axes = "yxb" if samples > 1 else "byx"
    shape = (rows, columns, samples) if samples > 1 else (pages * planes, rows, columns)
    if series.dataoffset is not None and key.is_final and is_plain(key) and pages * key.size == series.size:
        _check_complete(path, series.dataoffset + series.nbytes)
        return RawArray(path, shape, key.dtype.newbyteorder(file.byteorder), series.dataoffset), axes
    for page in stack:
        _check_complete(path, max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))))
    if (
        dataset
        and not is_plain(key)
        and (pages, dataset.count, dataset.dtypes[0]) == (1, planes * samples, key.dtype.name)
    ):
        return (array := GdalArray(dataset)), array.axes
    return _Segments(file, stack, shape, (dataset and dataset.nodata) or 0), axes


def is_plain(page: Any) -> bool:
    """Whether tifffile decodes it just as GDAL does."""
    return page.compression in _PLAIN_CODECS and page.bitspersample % 8 == 0 and all(page.databytecounts)


def _check_complete(path: Path, needed: int) -> None:
    if (actual := path.stat().st_size) < needed:
        raise CtvError(f"{path} holds {actual:,} bytes, but its image needs {needed:,}. It is cut short.")


class _Segments:
    """Strips or tiles, compressed or not. One that the file leaves out reads as `fill`."""

    def __init__(
        self, file: tifffile.TiffFile, pages: Sequence[Any], shape: tuple[int, ...], fill: float
    ) -> None:
        self._file, self._pages, self._fill = file, list(pages), fill
        file.filehandle.set_lock(True)
        self.shape: tuple[int, ...] = shape
        key = pages[0].keyframe
        self.dtype: np.dtype[Any] = key.dtype
        self._segment = (
            (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, key.imagewidth)
        )
        self.chunks = (*self._segment, shape[2]) if key.shaped[4] > 1 else (1, *self._segment)
        self.compression = True  # or not, but a segment is read whole either way

    def __getitem__(self, key: tuple[slice, ...]) -> Stored:
        by_pixel = self._pages[0].keyframe.shaped[4] > 1
        ranges = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        result = np.empty([len(span) for span in ranges], self.dtype)
        if by_pixel:
            self._read_plane(self._pages[0], 0, ranges[0], ranges[1], key[2], result)
        else:
            for index, target in zip(ranges[0], result, strict=True):
                page, plane = (index, 0) if len(self._pages) > 1 else (0, index)
                self._read_plane(self._pages[page], plane, ranges[1], ranges[2], slice(1), target[..., None])
        return result

    def _read_plane(
        self, page: Any, plane: int, rows: range, columns: range, samples: slice, out: Stored
    ) -> None:
        key = page.keyframe
        height, width = self._segment
        down, across = -(-key.imagelength // height), -(-key.imagewidth // width)
        for i, j in product(
            range(rows.start // height, -(-rows.stop // height)),
            range(columns.start // width, -(-columns.stop // width)),
        ):
            top, bottom = max(rows.start, i * height), min(rows.stop, (i + 1) * height)
            left, right = max(columns.start, j * width), min(columns.stop, (j + 1) * width)
            target = out[top - rows.start : bottom - rows.start, left - columns.start : right - columns.start]
            index = (plane * down + i) * across + j
            if page.databytecounts[index] == 0:
                target[...] = self._fill
                continue
            with self._file.filehandle.lock:
                self._file.filehandle.seek(page.dataoffsets[index])
                data = self._file.filehandle.read(page.databytecounts[index])
            segment = key.decode(data, index, jpegtables=page.jpegtables, jpegheader=key.jpegheader)[0][0]
            inside = segment[top - i * height : bottom - i * height, left - j * width : right - j * width]
            target[...] = inside[..., samples]
