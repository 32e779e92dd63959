"""The values of a tile that lie at a limit: which are censored, and which are faults after all."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Flags, Mask, Values
from ctvcli.core.artefacts import Limits
from ctvcli.core.filters import box_mean
from ctvcli.core.flags import IMPULSE
from ctvcli.core.survey import SceneBands
from ctvcli.window import Window

# A value has eight neighbours in its band, and two in its spectrum.
_NEIGHBOURS = 10
# Chance is ruled out at this many standard deviations of a count.
_SURE = 3
# A stripe can have pushed a value to the limit if it is this share of the band's range.
_PUSHED = 0.05


@dataclass(frozen=True)
class Clipping:
    """`censored` values take no part. The others at a limit lie alone, near the truth or as impulses, so they
    go in as they are."""

    floor: Mask
    ceiling: Mask
    censored: Mask

    def kept(self, recorded: Values, result: Values, flags: Flags | None) -> Mask:
        """All but the impulses, whose prediction lies inside the limit."""
        at = self.floor | self.ceiling
        if flags is not None:
            at &= ~((flags & IMPULSE > 0) & np.where(self.floor, result > recorded, result < recorded))
        return at


def find_clipping(
    recorded: Values, corrected: Values, window: Window, scene: SceneBands, limits: tuple[Limits, ...]
) -> Clipping | None:
    if not limits:
        return None
    bands = scene.independent
    own, after = (cube if bands.all() else cube.compress(bands, 2) for cube in (recorded, corrected))
    sides = np.logical_or.reduce([each.reached(own, window) for each in limits]) & ~np.isnan(after)
    if not sides.any():
        return None
    censored = np.zeros(own.shape, bool)
    for at, sign in zip(sides, (1, -1), strict=True):
        if (some := np.flatnonzero(at.any((0, 1)))).size:
            if corrected is not recorded and not any(each.in_counts for each in limits):
                inward = sign * (after[..., some] - own[..., some]) > _PUSHED * scene.span[bands][some]
                at[..., some] &= ~_pushed(at[..., some], inward)
            censored |= _supported(at)
    masks = np.zeros((3, *recorded.shape), bool)
    masks[..., bands] = *sides, censored
    return Clipping(*masks)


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
    beyond = hits[1:].sum(1) > 2 * by_chance + _SURE * np.sqrt(by_chance)
    return at & (around > (int(beyond.argmax()) if beyond.any() else _NEIGHBOURS))
