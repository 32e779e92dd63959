"""The values of a part that may be scored: floats, with NaN for all that `denoise` would leave out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.classify import first_pass
from ctvcli.core.parallel import SERIAL
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.pipeline.measured import measured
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
    """Less any marker that these windows show, with notes on it and on blank pixels."""
    if read.ignore_nodata:
        return source
    blank, (rows, columns) = 0, (windows[0].rows, windows[0].columns)

    def stacked(part: Window) -> Values:
        """The windows, one below the other."""
        pieces = []
        for number in range(part.row // rows, (part.row + part.rows - 1) // rows + 1):
            own = windows[number]
            if piece := part.shifted(own.row - number * rows, own.column).intersection(own):
                pieces.append(source.read(piece))
        with np.errstate(over="ignore"):
            return np.concatenate(pieces, dtype=np.float32)

    def watch(_window: Window, values: Values) -> None:
        nonlocal blank
        blank += int(np.count_nonzero(np.fmax.reduce(np.abs(values), 2) == 0))

    cube = replace(source.cube, rows=sum(each.rows for each in windows), columns=columns)
    with np.errstate(over="ignore", invalid="ignore"):
        fills = first_pass(Source(cube, stacked), None, SERIAL, markers=True, watch=watch).classifier.fills
    notes = source.notes + tuple(f"{source.name}: {fill.note}" for fill in fills)
    if blank >= _LEAST_BLANK:
        notes += (
            f"{source.name} has {count(blank, 'pixel')} of zeros in every band. They count as real, though "
            "they have no spectral angle. If they are a border or other fill, add --nodata 0.",
        )

    def values(window: Window) -> Floats:
        found = source.read(window)
        with np.errstate(over="ignore"):
            return np.where(np.isin(found.astype(np.float32), [fill.value for fill in fills]), np.nan, found)

    return replace(source, read=values if fills else source.read, notes=notes)
