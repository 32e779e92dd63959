"""Stored values to and from the form used inside: floats, with NaN for what is missing."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ctvcli.arrays import Mask, Stored, Values
from ctvcli.formats.source import Source
from ctvcli.infinities import Infinities
from ctvcli.window import Window

DEFAULT_NODATA = -9999
# Text rounds the limits of float32 in many ways, all of them beyond this.
_NEAR_THE_LIMIT = 3.39e38


def as_stored(nodata: float | None, dtype: np.dtype[Any]) -> float | None:
    """The no-data value as this type holds it, or None if it cannot."""
    if nodata is None:
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            value = float(dtype.type(nodata))
        return None if math.isinf(value) and not math.isinf(nodata) else value
    limits = np.iinfo(dtype)
    return int(nodata) if limits.min <= nodata <= limits.max and nodata == int(nodata) else None


def is_missing(values: Stored, nodata: float | None) -> Mask:
    fill = as_stored(nodata, values.dtype)
    missing = np.isnan(values) if values.dtype.kind == "f" else np.zeros(values.shape, bool)
    return missing if fill is None else missing | (values == fill)


def with_usable_nodata(source: Source) -> Source:
    """No-data that the type cannot hold marks nothing. One near the limit of float32 marks all such
    values."""
    cube = source.cube
    if cube.nodata is None:
        return source
    if cube.dtype.kind != "f" and as_stored(cube.nodata, cube.dtype) is None:
        return source.with_metadata(nodata=None)
    if cube.dtype != np.float32 or not _NEAR_THE_LIMIT < abs(cube.nodata) < 3.41e38:
        return source
    sign = math.copysign(1, cube.nodata)
    fill = as_stored(cube.nodata, cube.dtype) or sign * float(np.finfo(np.float32).max)

    def read(window: Window) -> Stored:
        values = source.read(window)
        return np.where(sign * values > _NEAR_THE_LIMIT, np.float32(fill), values)

    return replace(source.with_metadata(nodata=fill), read=read)


def read_floats(source: Source, window: Window, dtype: DTypeLike = np.float32) -> Values:
    """A window with NaN for no-data. Like any window read, it is not to be changed."""
    stored = source.read(window)
    fill = as_stored(source.cube.nodata, stored.dtype)
    with np.errstate(over="ignore"):
        values = stored.astype(dtype, copy=fill is not None)
    if fill is not None:
        values[stored == fill] = np.nan
    return values


def as_floats(source: Source, dtype: DTypeLike = np.float32) -> Source:
    """The source as `read_floats` gives it."""
    return replace(
        source.with_metadata(dtype=np.dtype(dtype)), read=lambda window: read_floats(source, window, dtype)
    )


def without_infinities(floats: Source, stored: Source, bands: Mask | None = None) -> Source:
    """`floats`, which are read from `stored`, with NaN for any infinity in these bands, and a note of it."""
    if stored.cube.dtype.kind != "f":
        return floats
    found = Infinities(stored.name, stored.shape, bands)
    return replace(
        floats, read=lambda window: found.as_missing(floats.read(window), window), noticed=found.notes
    )


class Cast:
    """`source` in another type. Integers are rounded and clipped, and no valid value becomes no-data.

    NaN counts as missing, and is stored as the no-data value. In a `computed` source nothing else does,
    even a result that happens to equal the no-data value.
    """

    def __init__(self, source: Source, dtype: DTypeLike, *, computed: bool = False) -> None:
        self._given, self._computed = source, computed
        self._dtype: Any = np.dtype(dtype)
        self.clipped = 0
        self.rounded_range = (math.inf, -math.inf)  # of the values, if any lost a fraction
        nodata = source.cube.nodata
        self._fill = as_stored(nodata, self._dtype)
        notes = source.notes
        if self._fill is None and self._dtype.kind == "f":
            self._fill = None if nodata is None else math.nan
        elif self._fill is None and (nodata is not None or self._holds_nan()):
            limits = np.iinfo(self._dtype.name)
            self._fill = limits.min or limits.max
            notes += (f"Missing values are stored as {self._fill}, a no-data value that fits {self._dtype}.",)
        cube = replace(source.cube, dtype=self._dtype, nodata=self._fill)
        self.source = replace(source, cube=cube, read=self._read, notes=notes)

    def _holds_nan(self) -> bool:
        return self._given.cube.dtype.kind == "f" and any(np.isnan(v).any() for _, v in self._given.strips())

    def _read(self, window: Window) -> Stored:
        values = self._given.read(window)
        if values.dtype == self._dtype and (self._fill is None or not self._computed):
            return values
        missing = is_missing(values, None if self._computed else self._given.cube.nodata)
        result = values.copy() if values.dtype == self._dtype else self._convert(np.where(missing, 0, values))
        if self._fill is not None:
            result[result == self._fill] = self._beside_fill(self._fill)
        if self._fill is not None or self._dtype.kind == "f":
            result[missing] = math.nan if self._fill is None else self._fill
        return result

    def _convert(self, values: Stored) -> Stored:
        limits: Any = np.finfo(self._dtype) if self._dtype.kind == "f" else np.iinfo(self._dtype.name)
        if values.dtype.kind == "f" and self._dtype.kind != "f":
            exact, values = values, np.rint(values, dtype=np.float64)
            if (exact != values).any():
                self.rounded_range = (
                    min(self.rounded_range[0], exact.min()),
                    max(self.rounded_range[1], exact.max()),
                )
        low, high = values < limits.min, values > limits.max
        if self._dtype.kind == "f":
            low, high = low & np.isfinite(values), high & np.isfinite(values)
        elif values.dtype.kind == "f":
            high |= values >= float(limits.max + 1)  # the largest 64-bit integer is not a float
        self.clipped += int(np.count_nonzero(low) + np.count_nonzero(high))
        result = np.where(low | high, 0, values).astype(self._dtype)
        result[low], result[high] = limits.min, limits.max
        return result

    def _beside_fill(self, fill: float) -> float:
        if self._dtype.kind == "f":
            return np.nextafter(self._dtype.type(fill), self._dtype.type(0 if fill else 1))
        return fill - 1 if fill == np.iinfo(self._dtype).max else fill + 1
