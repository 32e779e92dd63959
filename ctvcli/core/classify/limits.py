"""Limits: a floor or a ceiling at which the sensor or the product cuts values off.

A value there says only "this or beyond", so it is censored: it takes no part, and is written as recorded.
"""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask, Statuses, Values
from ctvcli.core.classify.measured import Measured
from ctvcli.core.classify.piles import SURE, piles_at
from ctvcli.core.filters import box_mean
from ctvcli.core.status import Status, mark
from ctvcli.window import Window

# A value has eight neighbours in its band, and two in its spectrum.
_NEIGHBOURS = 10
# A stripe can have pushed a value to the limit if it is this share of the band's range.
_PUSHED = 0.05


@dataclass(frozen=True)
class Limits:
    """`levels` is (2, rows, columns, bands), floors and then ceilings, with NaN for none. It has one row and
    one column, unless a dark level or a gain was applied after the cut, and moved it from line to line."""

    levels: Floats
    in_counts: bool = False  # reached before references were applied, so not by their stripes
    found: None = None

    def within(self, window: Window) -> Floats:
        down, across = (
            part if size > 1 else slice(None)
            for part, size in zip(window.slices, self.levels.shape[1:3], strict=True)
        )
        return self.levels[:, down, across]

    def mark(self, values: Values, status: Statuses, window: Window) -> None:
        floor, ceiling = self.within(window)
        mark(status, Status.AT_LIMIT, (values == floor) | (values == ceiling))


def find_limits(scene: Measured) -> list[Limits]:
    extremes, tied = scene.extremes, scene.ranges.ties[:, scene.bands]
    levels = np.full(extremes.shape, np.nan, np.float32)
    for side, (own, counts) in enumerate(zip(extremes, tied, strict=True)):
        # A limit that several bands share is known in each, however few values reach it there. Even with
        # nothing at the next level, it takes SURE² values to pile up.
        alike = own[:, None] == own
        if (bands := np.flatnonzero((alike @ (counts > SURE)) & (alike @ counts > SURE**2))).size:
            cut = [level for level, pile in piles_at(scene, bands, side).items() if pile.is_limit]
            levels[side] = np.where(np.isin(own, cut), own, np.nan)
    return [] if np.isnan(levels).all() else [Limits(levels[:, None, None])]


def of_lines(values: Values, chosen: Mask, mean: Floats) -> Floats | None:
    """(2, lines, bands): the limits of the `chosen` lines, which follow the first axis, if they differ.

    A line that is all one value is at the limit on its own side of the band's `mean`.
    """
    line, band = np.nonzero(chosen)
    levels = np.full((2, *chosen.shape), np.nan, np.float32)
    for side, sign in enumerate((1, -1)):
        own = sign * values[:, line, band]
        extreme = np.fmin.reduce(own, initial=np.inf)
        piled, inside = (own == extreme).sum(0), own > extreme
        following = (own == np.where(inside, own, np.inf).min(0)).sum(0)
        # In a band of few levels, most other values lie at the next one.
        cut = (following <= 1 + inside.sum(0) / 8) & (extreme < sign * mean[band]) & (piled > SURE)
        sure = cut & (piled - following > SURE * np.sqrt(piled + following))
        cut &= np.isin(band, band[sure])
        levels[side, line[cut], band[cut]] = sign * extreme[cut]
    differ = np.fmin.reduce(levels, 1) < np.fmax.reduce(levels, 1)
    return np.where(differ[:, None], levels, np.nan) if differ.any() else None


def release(status: Statuses, recorded: Values, corrected: Values | None, mean: Floats, span: Floats) -> None:
    """Of the values at a limit, let those take part that are not censored: they lie alone, or only their
    stripe took them there. `corrected` is less the stripes, if those came before the limit."""
    reached = status == Status.AT_LIMIT
    if not (bands := np.flatnonzero(reached.any((0, 1)))).size:
        return
    for sign in (1, -1):
        at = reached & (sign * recorded < sign * mean)
        if corrected is not None:
            inward = sign * (corrected[..., bands] - recorded[..., bands]) > _PUSHED * span[bands]
            pushed = np.zeros_like(at)
            pushed[..., bands] = _pushed(at[..., bands], inward)
            status[pushed], at[pushed] = Status.MEASURED, False
        if at.any():
            status[at & ~_supported(at)] = Status.ALONE_AT_LIMIT


def _pushed(at: Mask, inward: Mask) -> Mask:
    """By their stripe alone: no plateau, and no neighbour that reaches the limit without one."""
    if not (at & inward).any():
        return at & inward
    ground = (at & ~inward) | (box_mean(at, 1) > 0.99)
    return at & inward & (box_mean(ground, 1) == 0)


def _supported(at: Mask) -> Mask:
    """The values with so many neighbours at the limit that most such values are no grains.

    Grains fall anywhere at one rate, which shows among the values with no such neighbour.
    """
    bands, ones = at.shape[2], at.view(np.uint8)
    tall = ones.copy()
    tall[1:] += ones[:-1]
    tall[:-1] += ones[1:]
    around = tall - ones
    around[:, 1:] += tall[:, :-1]
    around[:, :-1] += tall[:, 1:]
    around[..., 1:] += ones[..., :-1]
    around[..., :-1] += ones[..., 1:]

    def table(chosen: Mask) -> Values:
        places = np.flatnonzero(chosen)
        cells = around.ravel()[places] * np.intp(bands) + places % bands
        return np.bincount(cells, minlength=(_NEIGHBOURS + 1) * bands).reshape(-1, bands).astype(float)

    hits, totals = table(at), table(around > 0)
    by_chance = totals[1:] @ (hits[0] / np.maximum(at[..., 0].size - totals.sum(0), 1))
    beyond = hits[1:].sum(1) > 2 * by_chance + SURE * np.sqrt(by_chance)
    return at & (around > (int(beyond.argmax()) if beyond.any() else _NEIGHBOURS))
