"""A dataset that GDAL has open, as an array that is read by slices."""

from collections.abc import Callable, Iterable
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.formats.gdal.library import writing
from ctvcli.formats.values import is_missing
from ctvcli.window import Window

_VRT_SIDE, _VRT_VALUES = 256, 2**22
_TURNS = Lock()  # a dataset serves one thread at a time


class GdalArray:
    """Bands may differ in type and in no-data. All are given in one type, with the first no-data value.

    `axes` is "yxb" if a block holds every band, and otherwise "byx".
    """

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self._types = [
            np.dtype("complex64" if name.startswith("complex") else name) for name in dataset.dtypes
        ]
        self.dtype: np.dtype[Any] = np.result_type(*set(self._types))
        self._fills = dataset.nodatavals
        self.nodata = next((fill for fill in self._fills if fill is not None), None)
        block = dataset.block_shapes[0]
        if dataset.driver == "VRT":  # whose own blocks say nothing of its sources'
            block = _VRT_SIDE, _VRT_SIDE * max(1, _VRT_VALUES // (_VRT_SIDE**2 * dataset.count))
        by_pixel = dataset.driver == "VRT" or dataset.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE") == "PIXEL"
        self.axes, block = "yxb" if by_pixel else "byx", tuple(map(min, block, dataset.shape))
        self.shape: tuple[int, ...] = (
            (*dataset.shape, dataset.count) if by_pixel else (dataset.count, *dataset.shape)
        )
        self.chunks = (*block, dataset.count) if by_pixel else (1, *block)
        self.compression = True  # or not, but a block is read whole either way

    def __getitem__(self, key: tuple[slice, ...]) -> Stored:
        bands, rows, columns = (range(self.shape[n])[key[n]] for n in map(self.axes.index, "byx"))
        window, numbers = (
            ((rows.start, rows.stop), (columns.start, columns.stop)),
            [band + 1 for band in bands],
        )
        with _TURNS:
            if len(set(self._types)) == 1:
                values = self._dataset.read(numbers, window=window)
            else:
                values = np.array(
                    [self._dataset.read(number, window=window) for number in numbers], self.dtype
                )
        for plane, band in zip(values, bands, strict=True):
            if self._fills[band] is not None and str(self._fills[band]) != str(self.nodata):
                plane[is_missing(plane, self._fills[band])] = self.nodata
        return values.transpose(["byx".index(axis) for axis in self.axes])


def mask_reader(dataset: Any) -> Callable[[Window], Stored] | None:
    """Of a mask that all bands share, inside the file or beside it."""
    if [flag.name for flag in dataset.mask_flag_enums[0]] != ["per_dataset"]:
        return None

    def read(window: Window) -> Stored:
        with _TURNS:
            return dataset.read_masks(1, window=tuple((part.start, part.stop) for part in window.slices)) == 0

    return read


def add_mask(path: Path, hidden: Iterable[tuple[Window, Stored]]) -> None:
    """Inside a TIFF that has been written."""
    with (
        writing(GDAL_TIFF_INTERNAL_MASK="YES") as library,
        library.open(path.absolute(), "r+", driver="GTiff") as file,
    ):
        for window, part in hidden:
            file.write_mask(
                ~part, library.windows.Window(window.column, window.row, window.columns, window.rows)
            )
