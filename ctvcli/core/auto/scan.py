"""Scans what was removed, in units of the noise, for boxes of pixels and bands that stand out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ctvcli.arrays import Counts, Floats, Indices, Mask, Stored, Values
from ctvcli.core.kernels import kernel
from ctvcli.core.matrices import by_band, unfold
from ctvcli.core.parallel import Workers, aligned_slabs, spans

Box = tuple[slice, slice, slice]
Kind = tuple[str, int, int]  # a statistic's name, and its box's side and width

# Boxes overlap by half, and come in these sizes, so that one holds most of any feature's strength.
_SIDES, _WIDTHS = (1, 2, 4, 8), (2, 4, 8, 16)
# A thin or ragged feature fills no box. It is found by adding up what exceeds this many deviations: over the
# pixels of a square of 8, in boxes of these widths; or over 16 bands, in squares of 4.
EXCESS, _THIN_WIDTHS = 2, (4, 8)
# For each statistic: a quantile at which long tails begin to show, its value in white noise, and what white
# noise passes in one to three boxes of a million.
_NOISE = {"box": (0.9545, 2, 4.9), "thin": (0.99, 2.58, 5.97), "ragged": (0.99, 1.58, 4.18)}
LIMITS = {name: figures[2] for name, figures in _NOISE.items()}
# Where the ground's spectra hold most of a box, little of its noise is removed; but never under this share.
_LEAST_SPREAD = 0.6
# Values from which the spreads are measured, and the most boxes of one kind that a slab can offer.
_SAMPLE_VALUES, _MOST_BOXES = 2**19, 1000
# Small boxes are summed in this many levels to a deviation, and none over so many that int16 would overflow.
_LEVELS, _MOST_LEVEL = 16, 250


@dataclass(frozen=True)
class Candidate:
    name: str
    box: Box
    spread: float  # of its statistic, over that in white noise
    size: float  # over its limit


@dataclass(frozen=True)
class _Map:
    """A statistic of every box of one size. It is flat, and runs on from one pixel's bands into the next's,
    which is quicker than stopping it."""

    kind: Kind
    step: int  # pixels from one box to the next
    grid: tuple[int, ...]
    sums: Stored
    unit: float
    places: Indices | None = None  # the boxes that it has, if not all


def candidates(removed: Values, valid: Mask, workers: Workers) -> list[Candidate]:
    """Plain boxes first, and among each kind the strongest."""
    cuts = aligned_slabs(removed.shape, 2 * _SIDES[-1])
    parts = workers.each(partial(_scan, removed, _spreads(removed, valid)), cuts)
    return sorted(
        (each for part in parts for each in part), key=lambda each: (each.name != "box", -each.size)
    )


def excess(values: Floats, deviation: float = 1) -> Floats:
    return values - values.clip(-EXCESS * deviation, EXCESS * deviation)


def _squares(values: Stored) -> Stored:
    values = values[1:] + values[:-1]
    return values[:, 1:] + values[:, :-1]


def _doubled(flat: Stored, width: int) -> Stored:
    """From sums of half this many bands. The last few are left short."""
    sums = np.empty_like(flat)
    np.add(flat[width // 2 :], flat[: -(width // 2)], out=sums[: -(width // 2)])
    sums[-(width // 2) :] = 0
    return sums


@kernel
def in_levels(values: Values, levels: int, most: int) -> Counts:
    """As int16, which halves the traffic. Rounding leaves the level in the low bits of a large float32."""
    shifted = values.clip(-most / levels, most / levels)
    shifted += np.float32(1.5 * 2**23 / levels)
    return shifted.view(np.int32).astype(np.int16)


@kernel
def thin_sums(levels: Counts, limits: list[int]) -> Floats:
    """For each of the `_THIN_WIDTHS` in turn: what its sums exceed their limit by, over squares of 4."""
    sums, found = _doubled(levels.reshape(-1), 2), []
    for width, limit in zip(_THIN_WIDTHS, limits, strict=False):
        sums = _doubled(sums, width)
        over = sums.clip(-limit, limit).reshape(levels.shape)
        np.subtract(sums.reshape(levels.shape), over, out=over)
        over[..., levels.shape[2] - width + 1 :] = 0
        found.append(_fours(_fours(over).swapaxes(0, 1)).swapaxes(0, 1))
    return np.array(found, np.float32)


@kernel
def beyond_limits(spectra: Stored, limits: Floats) -> Indices:
    """The pixels with a sum of 2, 4, 8... bands beyond its limit. Those are (widths, first bands)."""
    sums, bands, found = spectra.reshape(-1), spectra.shape[1], np.zeros(len(spectra), bool)
    for width, own in zip(_WIDTHS, limits, strict=False):
        sums = _doubled(sums, width)
        some = np.flatnonzero((_largest(sums.reshape(-1, bands)) > own)[: bands - width + 1])
        found |= (np.abs(sums.reshape(-1, bands)[:, some]) > own[some]).any(1)
    return np.flatnonzero(found)


def _fours(values: Counts) -> Counts:
    sums = values[::4].copy("K")
    for n in range(1, 4):
        sums[: len(values[n::4])] += values[n::4]
    return sums


def _maps(removed: Values, spreads: Mapping[Kind, Floats] | None = None) -> Iterator[_Map]:
    """Once the `spreads` are known, plain boxes are given only where one may pass its limit."""
    values: Stored = in_levels(removed, _LEVELS, _MOST_LEVEL)
    step, bands = 1, values.shape[2]
    widths = [width for width in _WIDTHS if width <= bands]
    for side in _SIDES:
        if side > 2:
            values, step = values[::2, ::2].astype(np.float32), 2 * step
        values = _squares(values) if side > 1 else values
        if not values.size or not widths:
            return
        units, places = {width: _LEVELS * side * width**0.5 for width in widths}, None
        if spreads is not None:
            limits = [_limits(("box", side, width), units[width], spreads, bands) for width in widths]
            places = beyond_limits(unfold(values), np.array(limits, np.float32))
        sums = (values if places is None else unfold(values)[places]).reshape(-1)
        for width in widths:
            sums = _doubled(sums, width)
            yield _Map(("box", side, width), step, values.shape, sums, units[width], places)
        if side == 1 and (thin := [width for width in _THIN_WIDTHS if width in widths]):
            by_width = thin_sums(values, [round(EXCESS * units[width]) for width in thin])
            for width, own in zip(thin, map(_squares, by_width), strict=True):
                yield _Map(("thin", 8, width), 4, own.shape, own.reshape(-1), units[width])
        if side == 4 and widths == list(_WIDTHS):
            sums = reduce(_doubled, widths, excess(values.reshape(-1), _LEVELS * side))
            yield _Map(("ragged", side, widths[-1]), step, values.shape, sums, _LEVELS * side)


def _limits(kind: Kind, unit: float, spreads: Mapping[Kind, Floats], bands: int) -> Floats:
    return LIMITS[kind[0]] * unit * spreads.get(kind, np.ones(bands))


def _spreads(removed: Values, valid: Mask) -> dict[Kind, Floats]:
    """By first band. Noise that neighbours share averages down more slowly than white noise."""
    height = max(24, _SAMPLE_VALUES // removed[0].size)
    rows = max(spans(len(removed), height), key=lambda part: int(valid[part].sum()))
    spreads, by_band = {}, {}
    for each in _maps(removed[rows]):
        (name, side, width), sums = each.kind, each.sums.reshape(-1, each.grid[2]).astype(np.float32)
        if side == 1:
            squares = np.einsum("pb,pb->b", sums, sums) / max(1, valid[rows].sum())
            margin = 1 + 2 / np.sqrt(max(1, valid[rows].sum()))
            by_band[width] = (margin * np.sqrt(squares) / each.unit).clip(_LEAST_SPREAD, 1)
        own = by_band[width] if name == "box" else np.ones(each.grid[2])
        sample = np.abs(sums[:: sums.size // 20_000 + 1]) / own / each.unit
        tails = np.quantile(sample, _NOISE[name][0]) / _NOISE[name][1] if sample.size > 100 else 1
        spreads[each.kind] = own * max(1, float(tails))
    return spreads


def _scan(removed: Values, spreads: dict[Kind, Floats], rows: slice) -> list[Candidate]:
    found = []
    for each in _maps(removed[rows.start : rows.stop + _SIDES[-1] // 2], spreads):
        (name, side, width), bands = each.kind, each.grid[2]
        if not each.sums.size:
            continue
        limits, sums = _limits(each.kind, each.unit, spreads, bands), each.sums.reshape(-1, bands)
        spread = limits / (LIMITS[name] * each.unit)
        for band in np.flatnonzero(
            _largest(sums)[: bands - width + 1] > limits[: bands - width + 1]
        ).tolist():
            sizes = np.abs(sums[:, band]) / limits[band]
            places = np.flatnonzero(sizes > 1)
            for place in places[np.argsort(-sizes[places])[: _MOST_BOXES // bands + 5]].tolist():
                down, across = divmod(place if each.places is None else int(each.places[place]), each.grid[1])
                row, column = rows.start + down * each.step, across * each.step
                box = slice(row, row + side), slice(column, column + side), slice(band, band + width)
                found.append(Candidate(name, box, float(spread[band]), float(sizes[place])))
    return found


def _largest(sums: Stored) -> Stored:
    """The greatest size in each band."""
    return np.maximum(by_band(np.maximum, sums), -by_band(np.minimum, sums))
