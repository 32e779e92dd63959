"""A dataset of a netCDF or HDF5 file as its conventions mean it to be read."""

import math
import sys
from importlib import import_module
from typing import Any

import h5py
import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError
from ctvcli.formats.variables import kept_axes

# The filters that h5py has built in.
_BUILT_IN = (*range(1, 7), 32000)


def load_filters(dataset: h5py.Dataset) -> bool:
    """Return whether it has any."""
    settings = dataset.id.get_create_plist()
    filters = {settings.get_filter(number)[0] for number in range(settings.get_nfilters())}
    if others := filters - set(_BUILT_IN):
        try:
            import_module("hdf5plugin")  # which registers Zstandard, Blosc, LZ4 and more
        except ImportError:
            if not all(map(h5py.h5z.filter_avail, others)):
                raise CtvError(
                    f"{dataset.file.filename} is compressed with HDF5 filter {min(others)}, which needs the "
                    f"hdf5plugin package. Run: {sys.executable} -m pip install hdf5plugin. On Windows for "
                    "Arm, install ctv under the x64 build of Python instead."
                ) from None
    return bool(filters)


class Variable:
    """Without its spare axes of one step, and unsigned if `_Unsigned` says so."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset, self._axes, self.attrs = dataset, kept_axes(dataset.shape), dataset.attrs
        self.shape: tuple[int, ...] = tuple(dataset.shape[axis] for axis in self._axes)
        self.chunks = dataset.chunks and tuple(dataset.chunks[axis] for axis in self._axes)
        self.chunk_values = math.prod(dataset.chunks or ())
        self.stored: np.dtype[Any] = dataset.dtype
        unsigned = self.stored.kind == "i" and "true" in str(dataset.attrs.get("_Unsigned")).lower()
        self.dtype: np.dtype[Any] = np.dtype(self.stored.str.replace("i", "u")) if unsigned else self.stored
        self.compression = load_filters(dataset)

    @property
    def scales(self) -> list[str]:
        """The dataset that lies along each axis, or ""."""
        axes = (self._dataset.dims[axis] for axis in self._axes)
        return [(axis[0].name or "").strip("/") if len(axis) else "" for axis in axes]

    def as_read(self, number: float) -> float:
        """An attribute that is in the stored type."""
        return number % 2 ** (8 * self.dtype.itemsize) if self.dtype != self.stored else number

    def __getitem__(self, key: tuple[slice, ...]) -> Stored:
        parts = dict(zip(self._axes, key, strict=True))
        return self._dataset[tuple(parts.get(axis, 0) for axis in range(self._dataset.ndim))].view(self.dtype)
