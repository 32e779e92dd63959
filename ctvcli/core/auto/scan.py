"""Scans what was removed, in units of the noise, for boxes of pixels and bands that stand out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ctvcli.arrays import Counts, Floats, Mask, Stored, Values
from ctvcli.core.kernels import kernel
from ctvcli.core.matrices import by_band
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


def _thin(sums: Counts, deviation: float) -> Stored:
    """Over squares of 8, every fourth pixel."""
    limit = round(EXCESS * deviation)
    over = sums.clip(-limit, limit)
    np.subtract(sums, over, out=over)
    return _squares(_fours(_fours(over).swapaxes(0, 1)).swapaxes(0, 1).astype(np.float32, order="C"))


def _fours(values: Counts) -> Counts:
    sums = values[::4].copy("K")
    for n in range(1, 4):
        sums[: len(values[n::4])] += values[n::4]
    return sums


def _maps(removed: Values) -> Iterator[_Map]:
    values: Stored = in_levels(removed, _LEVELS, _MOST_LEVEL)
    step, widths = 1, [width for width in _WIDTHS if width <= values.shape[2]]
    for side in _SIDES:
        if side > 2:
            values, step = values[::2, ::2].astype(np.float32), 2 * step
        values = _squares(values) if side > 1 else values
        if not values.size:
            return
        sums = values.reshape(-1)
        for width in widths:
            sums, deviation = _doubled(sums, width), _LEVELS * side * width**0.5
            yield _Map(("box", side, width), step, values.shape, sums, deviation)
            if side == 1 and width in _THIN_WIDTHS:
                thin = _thin(sums.reshape(values.shape), deviation)
                yield _Map(("thin", 8, width), 4, thin.shape, thin.reshape(-1), deviation)
        if side == 4 and widths == list(_WIDTHS):
            sums = reduce(_doubled, widths, excess(values.reshape(-1), _LEVELS * side))
            yield _Map(("ragged", side, widths[-1]), step, values.shape, sums, _LEVELS * side)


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
    for each in _maps(removed[rows.start : rows.stop + _SIDES[-1] // 2]):
        (name, side, width), bands = each.kind, each.grid[2]
        if not each.sums.size:
            continue
        spread = spreads.get(each.kind, np.ones(bands))
        limits, sums = LIMITS[name] * each.unit * spread, each.sums.reshape(-1, bands)
        for band in np.flatnonzero(largest(sums)[: bands - width + 1] > limits[: bands - width + 1]).tolist():
            sizes = np.abs(sums[:, band]) / limits[band]
            places = np.flatnonzero(sizes > 1)
            for place in places[np.argsort(-sizes[places])[: _MOST_BOXES // bands + 5]].tolist():
                row, column = rows.start + place // each.grid[1] * each.step, place % each.grid[1] * each.step
                box = slice(row, row + side), slice(column, column + side), slice(band, band + width)
                found.append(Candidate(name, box, float(spread[band]), float(sizes[place])))
    return found


@kernel
def largest(sums: Stored) -> Stored:
    """The greatest size in each band."""
    return np.maximum(by_band(np.maximum, sums), -by_band(np.minimum, sums))
