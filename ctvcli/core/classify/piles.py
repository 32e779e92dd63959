"""Judges a band's least or greatest number, if values pile up on it: it is a marker, a limit, or neither."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Indices, Values
from ctvcli.core.classify.measured import Measured
from ctvcli.core.matrices import by_band, unfold
from ctvcli.core.survey import strip_windows

# Counts are taken as Poisson, and chance is ruled out at this many standard deviations.
SURE = 3
# A level is no limit if the law of photon counts explains its zeros within this factor.
_POISSON = 3
# A number lies apart if no value comes within this many standard deviations of the band's other values.
_APART = 2
# A clump has, for each value, this many more pairs of neighbours than chance. Runs of two give 0.5.
_CLUMPED = 0.25


@dataclass(frozen=True)
class Pile:
    """Of one number, pooled over the bands whose extreme it is."""

    count: float
    following: float  # values at the next level
    beside: float  # the mean of the pixels next to it, in steps to the next level
    apart: bool  # no values lead up to it
    clumped: bool

    @property
    def is_limit(self) -> bool:
        """By Robbins' formula, the mean rate of photons where the count is 0 is n₁ / n₀. The pixels beside
        the zeros show that rate too, and show far more where the zeros were cut from a wider law."""
        excess = self.count - self.following > SURE * np.sqrt(self.count + self.following)
        return bool(excess and (self.apart or self.beside * self.count > _POISSON * self.following))

    @property
    def is_marker(self) -> bool:
        """A number that is scattered value by value is an impulse's, however low."""
        return self.apart and self.clumped


def piles_at(scene: Measured, bands: Indices, side: int) -> dict[float, Pile]:
    """At the least numbers of these bands, or for a `side` of 1 at the greatest."""
    extremes, sign = scene.extremes[side, bands], 1 - 2 * side
    recorded = scene.classifier.measured  # a clip for the sake of squares would hide how far it lies

    def tally(values: Values) -> Floats:
        depth = sign * (values.take(scene.bands[bands], 2).astype(float) - extremes)
        at, inside = depth == 0, depth > 0
        step = by_band(np.fmin, unfold(np.where(inside, depth, np.inf)))
        next_to = at[:, 1:] & ~np.isnan(depth[:, :-1])
        pairs = [(at[1:] & at[:-1]).sum((0, 1)), (at[:, 1:] & at[:, :-1]).sum((0, 1))]
        pairs.append(np.append((at[..., 1:] & at[..., :-1]).sum((0, 1)), 0))
        centred = np.where(inside, depth - sign * (scene.mean[bands].astype(float) - extremes), 0)
        sums = depth == step, at, np.where(next_to, depth[:, :-1], 0), next_to, inside, centred, centred**2
        return np.array([step, *(each.sum((0, 1)) for each in sums), sum(pairs)])

    windows = strip_windows(scene.scene, 4)
    parts = np.array(list(scene.workers.stream(lambda w: tally(recorded(scene.scene.read(w), w)), windows)))
    steps = parts[:, 0].min(0)
    parts[:, 1] *= parts[:, 0] == steps
    following, count, beside, next_to, inside, first, second, pairs = parts[:, 1:].sum(0)
    inside = np.maximum(inside, 1)
    apart = (steps**2 > _APART**2 * (second / inside - (first / inside) ** 2)) & (
        following < inside / 100 + 2
    )
    by_chance = 3 * count**2 / (count + inside)  # down, across, and to the next band
    return {
        float(extreme): Pile(
            count[own].sum(),
            following[own].sum(),
            beside[own].sum() / max(next_to[own].sum(), 1) / steps[own].min(),
            bool(count[own] @ apart[own] > count[own].sum() / 2),
            bool(
                (pairs - by_chance)[own].sum()
                > _CLUMPED * count[own].sum() + SURE * by_chance[own].sum() ** 0.5
            ),
        )
        for extreme in np.unique(extremes)
        for own in [extremes == extreme]
    }
