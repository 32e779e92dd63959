"""The array types, and the one copy that every layer needs to be fast."""

from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Values = NDArray[np.floating[Any]]  # a cube, (rows, columns, bands), with NaN for anything missing
Floats = NDArray[np.floating[Any]]  # any other real array: spectra, a matrix, a figure for each band
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Counts = NDArray[np.integer[Any]]
Flags = NDArray[np.uint8]
Statuses = NDArray[np.uint8]  # a `Status` for each value
Stored = NDArray[Any]  # as a file holds it, in a type that is known only once the file is open


class Rows(Protocol):
    """A cube, or something that works out rows of one when they are asked for."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def __getitem__(self, rows: slice, /) -> Values: ...


Scalar = TypeVar("Scalar", bound=np.generic)

# Values moved at a time: source and target both stay in a core's cache.
_BLOCK_VALUES = 2**16


def c_ordered(array: NDArray[Scalar], dtype: DTypeLike | None = None) -> NDArray[Scalar]:
    """`np.ascontiguousarray`, in blocks, which is several times faster on a transposed cube."""
    if array.ndim != 3 or array.flags.c_contiguous or array.size == 0:
        return np.ascontiguousarray(array, dtype)
    result = np.empty(array.shape, dtype or array.dtype)
    copy_in_blocks(result, array)
    return result


def copy_in_blocks(target: NDArray[Any], cube: NDArray[Any]) -> None:
    # Cut across the axis that is innermost for neither the source nor the target.
    axis = 1 if abs(cube.strides[0]) < abs(cube.strides[1]) else 0
    step = max(1, _BLOCK_VALUES * cube.shape[axis] // cube.size)
    for start in range(0, cube.shape[axis], step):
        block = (slice(None),) * axis + (slice(start, start + step),)
        target[block] = cube[block]
