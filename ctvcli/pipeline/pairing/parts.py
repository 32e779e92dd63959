"""Finds the part that cubes have in common: by their metadata, or failing that by position or history."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Mask
from ctvcli.errors import CtvError
from ctvcli.formats import subset
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.pipeline.history import steps
from ctvcli.pipeline.pairing.bands import match_bands
from ctvcli.pipeline.pairing.pixels import Shift, match_pixels
from ctvcli.window import Window
from ctvcli.wording import count, numbered

_PIXELS, _BANDS = slice(2), slice(2, 3)


@dataclass(frozen=True)
class Part:
    """Of a whole file. `bands` may repeat, and `down` and `right` are -1 where it is to be mirrored."""

    whole: Source
    window: Window
    bands: tuple[int, ...]
    down: int = 1
    right: int = 1

    def of(self, source: Source) -> Source:
        """That part of `whole`, or of a view of it."""
        view = source if self.window == source.cube.whole else subset.crop(source, self.window)
        if self.bands != tuple(range(source.cube.bands)):
            view = subset.select_bands(view, list(self.bands))
        view = replace(view, notes=source.notes)
        if self.down == self.right == 1:
            return view
        rows, columns, _ = view.shape
        mirror = Shift((rows - 1) * (self.down < 0), (columns - 1) * (self.right < 0), self.down, self.right)
        return replace(
            view,
            read=lambda window: view.read(mirror.of(window))[:: self.down, :: self.right],
            mask=(mask := view.mask)
            and (lambda window: mask(mirror.of(window))[:: self.down, :: self.right]),
        )


def uncut(read: ReadOptions) -> ReadOptions:
    return replace(read, bands=None, window=None, bounds=None)


def paired(sources: Sequence[Source], read: ReadOptions) -> tuple[list[Part], Mask, tuple[str, ...]]:
    """Parts of one shape, the bands that are good in all of them, and notes on what was done.

    The sources are opened `uncut`, and the first is the result. --bands and --window count in it, and the
    parts have its bands: one that another file lacks is not good.
    """
    result, notes = _asked(sources[0], sources, read), list[str]()
    window, good, partners = result.window, np.ones(len(result.bands), bool), []
    for other in sources[1:]:
        shift = _pair_pixels(result, other, sources, read, notes)
        pairs = _pair_bands(result, other, sources, read, notes)
        shared = window.intersection(shift.inverse().of(other.cube.whole))
        good &= [band in pairs for band in result.bands]
        if not (shared and good.any()):
            raise CtvError(
                f"{other.name} has none of the {'bands' if shared else 'pixels'} of {sources[0].name} that "
                "are to be compared."
            )
        window = shared
        partners.append((other, shift, tuple(pairs.get(band, 0) for band in result.bands)))
    if window != result.window:
        notes.append(
            f"Only the overlap is scored: {window.rows * window.columns:,} of "
            f"{count(result.window.rows * result.window.columns, 'pixel')} of {sources[0].name} "
            f"(--window {window.column},{window.row},{window.columns},{window.rows})."
        )
    parts = [replace(result, window=window)]
    parts += [
        Part(other, shift.of(window), bands, shift.down, shift.right) for other, shift, bands in partners
    ]
    for part in parts:
        good &= part.of(part.whole).cube.good_bands or True
    return parts, good, tuple(notes)


def _cut(part: Part, read: ReadOptions) -> Part:
    view = subset.apply(replace(part.of(part.whole), cut=None, picked=None), read)
    window = view.cut[0].shifted(part.window.row, part.window.column) if view.cut else part.window
    bands = tuple(part.bands[n] for n in view.picked[0]) if view.picked else part.bands
    return Part(part.whole, window, bands)


def _all_of(source: Source) -> Part:
    return Part(source, source.cube.whole, tuple(range(source.cube.bands)))


def _asked(source: Source, sources: Sequence[Source], read: ReadOptions) -> Part:
    """What the options leave of a file, unless it is what they leave of another: then it was cut already."""
    part = _all_of(source)
    for axes, cut in (
        (_PIXELS, ReadOptions(bounds=read.bounds)),
        (_PIXELS, ReadOptions(window=read.window)),
        (_BANDS, ReadOptions(bands=read.bands)),
    ):
        largest, left = max(sources, key=lambda each: np.prod(each.shape[axes])), None
        if largest.shape[axes] != source.shape[axes] and not (cut.bounds and source.cube.transform):
            with suppress(CtvError):
                left = subset.apply(largest, cut).shape[axes]
        part = part if left == source.shape[axes] else _cut(part, cut)
    return part


def _pair_pixels(
    result: Part, other: Source, sources: Sequence[Source], read: ReadOptions, notes: list[str]
) -> Shift:
    own = result.whole
    shift, difference = match_pixels(own.cube, other.cube)
    if shift:
        if shift != Shift() or own.shape[_PIXELS] != other.shape[_PIXELS]:
            moved = shift.of(own.cube.whole)
            lines = [count(abs(n), noun) for n, noun in ((moved.row, "row"), (moved.column, "column")) if n]
            said = [f"the grids are shifted by {' and '.join(lines)}"] * bool(lines)
            said += ["one is flipped top to bottom (south-up)"] * (shift.down < 0)
            said += ["one is flipped left to right"] * (shift.right < 0)
            said += ["they differ in extent"] * (own.shape[_PIXELS] != other.shape[_PIXELS])
            notes.append(
                f"The pixels of {own.name} and {other.name} are paired by their place on the map: "
                f"{'; '.join(said)}."
            )
        return shift
    if difference:
        notes.append(_by_position(own, other, difference, "pixels"))
    with suppress(CtvError):
        theirs, ours = _asked(other, sources, replace(read, bands=None)).window, result.window
        if (theirs.rows, theirs.columns) == (ours.rows, ours.columns):
            return Shift(theirs.row - ours.row, theirs.column - ours.column)
    part = _by_history(own, other, _PIXELS, difference, notes)
    shift = Shift(part.window.row, part.window.column)
    return shift if part.whole is other else shift.inverse()


def _pair_bands(
    result: Part, other: Source, sources: Sequence[Source], read: ReadOptions, notes: list[str]
) -> dict[int, int]:
    own = result.whole
    match = match_bands(own.cube, other.cube)
    if pairs := match.pairs:
        if own.cube.bands != other.cube.bands or any(a != b for a, b in pairs.items()):
            theirs = [pairs[band] for band in sorted(pairs)]
            lacking = [n for n, band in enumerate(result.bands, 1) if band not in pairs]
            said = [f"they have {count(len(pairs), 'band')} in common"]
            said += ["in another order"] * (theirs != sorted(theirs))
            said += [f"with {match.difference}"] * bool(match.difference)
            notes.append(
                f"The bands of {own.name} and {other.name} are paired by {match.by}: {', '.join(said)}."
                + (f" {other.name} lacks {numbered('band', lacking)} of the result." if lacking else "")
            )
        elif match.difference:
            notes.append(_by_position(own, other, match.difference, "bands"))
        return pairs
    if match.difference:
        notes.append(_by_position(own, other, match.difference, "bands"))
    with suppress(CtvError, ValueError):
        return dict(
            zip(result.bands, _asked(other, sources, ReadOptions(bands=read.bands)).bands, strict=True)
        )
    part = _by_history(own, other, _BANDS, match.difference, notes)
    pairs = dict(enumerate(part.bands))
    return pairs if part.whole is other else {ours: theirs for theirs, ours in pairs.items()}


def _by_position(own: Source, other: Source, difference: str, what: str) -> str:
    return f"{own.name} and {other.name} have {difference}, so their {what} are compared by position."


def _by_history(own: Source, other: Source, axes: slice, difference: str, notes: list[str]) -> Part:
    """The part of one file that the other was made from."""
    for small, whole in ((own, other), (other, own)):
        with suppress(CtvError, TypeError, ValueError):
            part = _all_of(whole)
            for step in steps(small.cube.history)[len(steps(whole.cube.history)) :]:
                if axes == _BANDS:
                    bands = tuple((int(first), last and int(last)) for first, last in step.get("bands") or ())
                    part = _cut(part, ReadOptions(bands=bands))
                elif step.get("window"):
                    column, row, columns, rows = map(int, step["window"])
                    part = _cut(part, ReadOptions(window=Window(row, column, rows, columns)))
            if part.of(whole).shape[axes] == small.shape[axes]:
                notes.append(f"{whole.name} is cut to the part that {small.name} covers.")
                return part
    advice = (
        f"They have {difference}, so they cannot be paired."
        if difference
        else "If it is a part of that, give the --window or --bands that it was cut with."
    )
    raise CtvError(
        f"The shapes differ: {own.name} is {own.cube.summary}, but {other.name} is {other.cube.summary}. "
        + advice
    )
