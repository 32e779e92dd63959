"""Brings two cubes to one unit, where their scales or offsets differ."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.core.robust import percentiles, spread_sample
from ctvcli.formats.cube import Cube
from ctvcli.formats.envi import list_items, to_number
from ctvcli.formats.source import STRIP_VALUES, Source
from ctvcli.window import Window

# A scale or an offset may have been stored as float32.
_ROUNDING = 1e-6
# Enough for the quartiles of each band.
_SAMPLE_PIXELS = 2000
# Of Σ|a - b| / Σ(|a| + |b|) over the quartiles. A factor of four gives this, which noise seldom does.
_MOST_MISFIT = 0.6


@dataclass(frozen=True, eq=False)
class _Coding:
    """physical = stored * scale + offset, for each band."""

    scale: Floats
    offset: Floats

    @classmethod
    def plain(cls, bands: int) -> "_Coding":
        return cls(np.ones(bands), np.zeros(bands))

    def differences(self, other: "_Coding", good: Mask) -> list[str]:
        pairs = {"scales": (self.scale, other.scale), "offsets": (self.offset, other.offset)}
        return [what for what, (a, b) in pairs.items() if not np.allclose(a[good], b[good], _ROUNDING, 0)]


def in_one_unit(
    anchor: Source, other: Source, good: Mask, *, as_stored: bool
) -> tuple[Source, Source, tuple[str, ...]]:
    """Both float sources, and a note. The unit is the anchor's stored one if `as_stored`.

    Otherwise it is the physical value in steps of the anchor's median scale: a peak keeps its size, and
    angles and ratios are those of the physical values.
    """
    ours, theirs, plain = _declared(anchor.cube), _declared(other.cube), _Coding.plain(len(good))
    if not (differ := " and ".join(ours.differences(theirs, good))):
        return anchor, other, ()
    if not ours.differences(plain, good):
        ours, note = _inferred(anchor, other, theirs, good)
    elif not theirs.differences(plain, good):
        theirs, note = _inferred(other, anchor, ours, good)
    else:
        note = f"{other.name} and {anchor.name} declare different {differ}, which are applied to both."
    if not ours.differences(theirs, good):
        return anchor, other, (note,)
    unit = ours if as_stored else _Coding(plain.scale * np.median(np.abs(ours.scale[good])), plain.offset)
    return _recoded(anchor, ours, unit), _recoded(other, theirs, unit), (note,)


def _declared(cube: Cube) -> _Coding:
    """ENVI's gains for reflectance serve where there are no others. A scale of 0 declares nothing."""
    plain = _Coding.plain(cube.bands)
    scale, offset = np.array(cube.scales or plain.scale), np.array(cube.offsets or plain.offset)
    if (scale == 1).all() and not offset.any():
        for values, word in ((scale, "gain"), (offset, "offset")):
            with suppress(KeyError, ValueError):
                values[:] = [*map(to_number, list_items(cube.extra[f"data reflectance {word} values"]))]
    usable = np.isfinite(scale) & np.isfinite(offset) & (scale != 0)
    return _Coding(np.where(usable, scale, 1.0), np.where(usable, offset, 0.0))


def _inferred(bare: Source, declaring: Source, coding: _Coding, good: Mask) -> tuple[_Coding, str]:
    """A file that declares nothing may hold physical values, or have lost its tags. Its values tell which."""
    found, known = _quartiles(bare, declaring)
    known = known * coding.scale + coding.offset

    def misfit(guess: _Coding) -> float:
        values = found * guess.scale + guess.offset
        return float(np.nansum(np.abs(values - known)) / (np.nansum(np.abs(values) + np.abs(known)) or 1))

    plain = _Coding.plain(len(good))
    guesses = {
        coding: "the same stored numbers, so both are compared as stored",
        plain: "physical values, so the declared scale and offset are applied",
        _Coding(coding.scale, plain.offset): "the stored numbers without the offset, so that is applied",
    }
    best = min(guesses, key=misfit)
    note = f"{declaring.name} declares a scale or an offset, and {bare.name} none."
    if misfit(best) > _MOST_MISFIT:
        return (
            coding,
            f"{note} Their values agree neither with it nor without, so they are compared as stored.",
        )
    return best, f"{note} Judged by its values, {bare.name} holds {guesses[best]}."


def _quartiles(one: Source, other: Source) -> list[Floats]:
    """Of each band of each, from pixels all over the scene that both hold."""
    strips, samples = list(one.cube.strips(STRIP_VALUES // 2)), []
    for window in strips:
        first, second = (each.read(window).reshape(-1, one.cube.bands) for each in (one, other))
        missing = np.isnan(first) | np.isnan(second)
        pixels = spread_sample(np.flatnonzero(~missing.all(1)), 1 + _SAMPLE_PIXELS // len(strips))
        samples.append(np.where(missing[pixels], np.nan, [first[pixels], second[pixels]]))
    samples.append(np.full((2, 1, one.cube.bands), np.nan))  # in case they hold none
    return [percentiles(each, (0.25, 0.5, 0.75)) for each in np.concatenate(samples, 1)]


def _recoded(source: Source, coding: _Coding, unit: _Coding) -> Source:
    gain, shift = (
        np.where(np.isclose(each, each.round(), _ROUNDING, 0), each.round(), each).astype(source.cube.dtype)
        for each in (coding.scale / unit.scale, (coding.offset - unit.offset) / unit.scale)
    )
    if (gain == 1).all() and not shift.any():
        return source

    def read(window: Window) -> Floats:
        values = source.read(window) * gain
        values += shift
        return values

    return replace(source, read=read)
