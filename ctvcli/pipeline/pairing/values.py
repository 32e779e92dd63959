"""The values of a part that may be scored: floats, with NaN for all that `denoise` would leave out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.survey import survey_bands
from ctvcli.formats.fill import measured
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.pipeline.pairing.parts import Part, uncut
from ctvcli.window import Window
from ctvcli.wording import count

# Fewer pixels of zeros are just the darkest of a scene that was scaled to start at 0.
_LEAST_BLANK = 4


def valid_values(part: Part, good: Mask, read: ReadOptions, dtype: DTypeLike) -> Source:
    """Fill is sought along the file's own edge, and failing that along the edge of what the options cut."""
    floats, fill = measured(part.whole, read, dtype)
    view = part.of(floats)
    if fill is None and read != uncut(read):
        cut = part.of(part.whole).with_metadata(good_bands=tuple(good.tolist()))
        view = measured(cut, read, dtype)[0]
    known = len(part.whole.notes)
    notes = (*view.notes[:known], *(f"{view.name}: {note}" for note in view.notes[known:]))

    def good_only(window: Window) -> Floats:
        return np.where(good, view.read(window), np.nan)

    return replace(view, read=view.read if good.all() else good_only, notes=notes)


def without_inner_fill(source: Source, read: ReadOptions, windows: Sequence[Window]) -> Source:
    """Less the marker that is every band's lowest in these windows, with notes on it and on blank pixels."""
    if read.ignore_nodata:
        return source
    blank = 0

    def strips() -> Iterator[Values]:
        nonlocal blank
        for window in windows:
            with np.errstate(over="ignore"):
                values = source.read(window).astype(np.float32, copy=False)
            largest = np.fmax.reduce(np.abs(values), 2)
            blank += int(np.count_nonzero(largest == 0))
            yield values

    shape = sum(each.rows for each in windows), windows[0].columns, source.cube.bands
    with np.errstate(over="ignore", invalid="ignore"):
        fill = survey_bands(strips(), shape, None).fill
    notes = source.notes
    if blank >= _LEAST_BLANK:
        notes += (
            f"{source.name} has {count(blank, 'pixel')} of zeros in every band. They count as real, though "
            "they have no spectral angle. If they are a border or other fill, add --nodata 0.",
        )
    if fill is None:
        return replace(source, notes=notes)

    def values(window: Window) -> Floats:
        found = source.read(window)
        with np.errstate(over="ignore"):
            return np.where(found.astype(np.float32, copy=False) == fill, np.nan, found)

    note = f"{source.name}: {fill:g} is the lowest value of every band, so it is taken for fill and left out."
    return replace(source, read=values, notes=(*notes, note))
