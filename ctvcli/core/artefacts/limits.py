"""Limits: a floor or a ceiling at which the sensor or the product cuts values off.

A value there says only "this or beyond", so it is censored: it takes no part, and is written as recorded.
"""

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.artefacts.pattern import Limits, Recording
from ctvcli.core.matrices import by_band, unfold
from ctvcli.core.survey import strip_windows
from ctvcli.window import Window

# Values pile up at a limit. The count there is held against that of the next level, as Poisson counts, and
# must be this many standard deviations higher.
_PILED = 3
# A level is no limit if the counts' own law explains its zeros within this factor.
_POISSON = 3


def estimate(recording: Recording) -> list[Limits]:
    extremes = recording.extremes
    tied = recording.ranges.ties[:, recording.bands]
    # A limit that several bands share is known in each, however few values reach it there.
    candidates = _shared(extremes, tied > _PILED) | (tied > _PILED)
    levels = np.full(extremes.shape, np.nan, np.float32)
    for side, sign in enumerate((1, -1)):
        # Even with nothing at the next level, it takes this many to pile up.
        candidates[side] &= (extremes[side, :, None] == extremes[side]) @ tied[side] > _PILED**2
        if (bands := np.flatnonzero(candidates[side])).size:
            cut = _are_cut_off(recording, bands, extremes[side, bands], sign)
            levels[side, bands[cut]] = extremes[side, bands[cut]]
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
        cut = (following <= 1 + inside.sum(0) / 8) & (extreme < sign * mean[band]) & (piled > _PILED)
        sure = cut & (piled - following > _PILED * np.sqrt(piled + following))
        cut &= np.isin(band, band[sure])
        levels[side, line[cut], band[cut]] = sign * extreme[cut]
    differ = np.fmin.reduce(levels, 1) < np.fmax.reduce(levels, 1)
    return np.where(differ[:, None], levels, np.nan) if differ.any() else None


def _shared(extremes: Floats, chosen: Mask) -> Mask:
    return np.array([np.isin(row, row[own]) for row, own in zip(extremes, chosen, strict=True)])


def _are_cut_off(recording: Recording, bands: Indices, extremes: Floats, sign: int) -> Mask:
    """Bands with one extreme are judged together.

    By Robbins' formula, the mean rate of photons where the count is 0 is n₁ / n₀. The pixels beside the zeros
    show that rate too, and show far more where the zeros were cut from a wider law.
    """

    def tally(window: Window) -> Floats:
        depth = sign * (recording.read(window).take(bands, 2) - extremes)
        at = depth == 0
        pairs = at[:, 1:] & ~np.isnan(depth[:, :-1])
        beside = np.where(pairs, depth[:, :-1], 0).sum((0, 1), dtype=float)
        step = by_band(np.fmin, unfold(np.where(depth > 0, depth, np.inf)))
        return np.array([step, (depth == step).sum((0, 1)), at.sum((0, 1)), beside, pairs.sum((0, 1))])

    parts = np.array(list(recording.workers.stream(tally, strip_windows(recording))))
    steps = parts[:, 0].min(0)
    parts[:, 1] *= parts[:, 0] == steps
    cut = np.zeros(len(bands), bool)
    for extreme in np.unique(extremes):
        alike = extremes == extreme
        following, piled, beside, pairs = parts[:, 1:, alike].sum((0, 2))
        rate = beside / max(pairs, 1) / steps[alike].min()
        excess = piled - following > _PILED * np.sqrt(piled + following)
        cut[alike] = excess and rate * piled > _POISSON * following
    return cut
