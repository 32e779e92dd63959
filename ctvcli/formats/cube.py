"""What is known of a cube, whichever format holds it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ctvcli.errors import CtvError
from ctvcli.window import Window

# Far above any real scene; anything larger is taken for a damaged header.
MAX_SIDE = 10_000_000
MAX_BANDS = 1_000_000

# The key of `Cube.extra` for the unit of the physical values.
UNITS_KEY = "data units"
# Files of format version 1 may hold their coordinate system as bare GeoTIFF keys, under this name.
RAW_KEYS = "ctv geotiff keys"

# Specim's key for the first line, from 0, that was taken with the shutter closed.
SHUTTER_KEY = "autodarkstartline"

# The key of `Cube.band_tags` for each band's colour role, such as "red" or "alpha".
ROLES_KEY = "colorinterp"

PER_BAND = ("wavelengths", "fwhm", "band_names", "good_bands", "scales", "offsets")

Transform = tuple[float, float, float, float, float, float]
Point = tuple[float, float, float, float, float]  # a control point's row, column, x, y and z


@dataclass(frozen=True)
class Cube:
    """Size and metadata. Values are as stored: physical = stored * scale + offset.

    Wavelengths and FWHM are in nm. `transform` is (a, b, c, d, e, f) in x = a col + b row + c and
    y = d col + e row + f, where (0, 0) is the outer corner of the first pixel. `crs` is "EPSG:n" or WKT.
    `points` are in `points_crs`, and `rpcs` have GDAL's names in lower case. `band_tags` has a text for each
    band. `extra` holds the header keys that ctv does not interpret, and `history` what ctv did, as JSON.
    """

    rows: int
    columns: int
    bands: int
    dtype: np.dtype[Any]
    wavelengths: tuple[float, ...] | None = None
    fwhm: tuple[float, ...] | None = None
    band_names: tuple[str, ...] | None = None
    good_bands: tuple[bool, ...] | None = None
    scales: tuple[float, ...] | None = None
    offsets: tuple[float, ...] | None = None
    nodata: float | None = None
    transform: Transform | None = None
    crs: str | None = None
    points: tuple[Point, ...] | None = None
    points_crs: str | None = None
    rpcs: Mapping[str, tuple[float, ...]] | None = None
    band_tags: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    description: str | None = None
    history: str | None = None
    extra: Mapping[str, str] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.rows, self.columns, self.bands

    @property
    def size(self) -> int:
        return self.rows * self.columns * self.bands

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.rows, self.columns)

    @property
    def summary(self) -> str:
        return f"{self.rows} x {self.columns} x {self.bands}, {self.dtype.name}"

    def strips(self, values: int) -> Iterator[Window]:
        """Full-width windows from top to bottom, each of about `values` values and one row at least."""
        step = max(1, values // (self.columns * self.bands))
        for row in range(0, self.rows, step):
            yield Window(row, 0, min(step, self.rows - row), self.columns)


def first_closed_line(cube: Cube) -> int | None:
    text = cube.extra.get(SHUTTER_KEY, "").strip("{ }")
    return int(text) if text.isdecimal() else None


def check_dimensions(name: object, shape: Sequence[int], dtype: np.dtype[Any]) -> None:
    """Refuse what is not a real-valued cube within the limits."""
    size = " x ".join(map(str, shape))
    if dtype.kind == "c":
        raise CtvError(f"{name} holds complex data, which ctv cannot use. Save its magnitude or real part.")
    if dtype.kind not in "biuf":
        raise CtvError(f"{name} does not hold plain numbers ({dtype}).")
    if min(shape) < 1:
        raise CtvError(f"{name} is empty: its size is {size}.")
    if max(shape[:2]) > MAX_SIDE or shape[2] > MAX_BANDS:
        raise CtvError(
            f"{name} claims a size of {size}, past the limit of {MAX_SIDE:,} rows or columns and "
            f"{MAX_BANDS:,} bands. The file is probably damaged."
        )
