"""What the audit is shown, and what it says."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.matrices import unfold
from ctvcli.window import Window

# What covers a whole band can be seen from this share of the noise, and one place from this many times it.
VISIBLE, OUTSTANDING = 0.5, 5


@dataclass(frozen=True)
class Concern:
    """Something that the audit saw in one tile. `size` is over the noise, in the `worst` of its `bands`."""

    kind: str
    bands: tuple[int, ...]  # from 0
    worst: int
    size: float
    window: Window
    angle: float | None = None  # of lines, in degrees anticlockwise from the rows
    period: float | None = None  # in pixels


@dataclass(frozen=True)
class Pair:
    """A tile before and after. Values that are `ignored`, or missing in either, are read as NaN."""

    before: Values
    after: Values
    ignored: Mask | None
    noise: Floats  # by band; NaN for one that was not cleaned

    @property
    def whole(self) -> Window:
        return Window(0, 0, *self.before.shape[:2])

    @np.errstate(all="ignore")
    def at(self, pixels: Indices, bands: slice | int = slice(None)) -> Floats:
        """(2, *pixels.shape, bands): before and after, in units of the noise."""
        both = np.array([unfold(cube)[pixels, bands] for cube in (self.before, self.after)])
        both /= self.noise[bands]
        unknown = ~np.isfinite(both[0] - both[1])
        if self.ignored is not None:
            unknown |= unfold(self.ignored)[pixels, bands]
        np.copyto(both, np.nan, where=unknown)
        return both

    def pixels(self, window: Window) -> Indices:
        rows, columns = np.ogrid[window.slices]
        return rows * self.before.shape[1] + columns


def concern(
    kind: str, sizes: Floats, window: Window, angle: float | None = None, period: float | None = None
) -> Iterator[Concern]:
    """If any band has a size."""
    if (bands := np.flatnonzero(sizes > 0)).size:
        worst = int(bands[sizes[bands].argmax()])
        yield Concern(kind, tuple(bands.tolist()), worst, float(sizes[worst]), window, angle, period)


def known_mean(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    """Ignoring NaN; and NaN where over half are."""
    if not (unknown := np.isnan(values)).any():
        return values.mean(axis)
    share = 1 - unknown.mean(axis, np.float32)
    return np.where(unknown, 0, values).mean(axis) / np.where(share >= 0.5, share, np.nan)
