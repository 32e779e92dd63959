"""The tests that look at what whole lines have in common: for stripes that remain, and roads that went."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctvcli.arrays import Floats, Indices, Mask
from ctvcli.core.judging.pair import OUTSTANDING, VISIBLE, Concern, Pair, concern
from ctvcli.core.robust import NORMAL_MEDIAN, percentiles, spread_sample
from ctvcli.window import Window

# A line's mean is taken in this many stretches, each of up to so many pixels.
_STRETCHES, _PIXELS = 4, 16
# Fewer lines, or those under twice as long, cannot be told from the scene.
_LEAST_LINES = 16
# Optics spread an edge, so that a step beside it has at least this share of it. A detector's stands sharp.
_SPREAD = 0.2
# A step holds all along its line if its least stretch has this share of its greatest. A dead line's
# follows the ground, so it is enough if the least stands out twice over.
_STEADY = 0.4


def look_along_lines(pair: Pair, window: Window, turned: bool, slope: float = 0) -> Iterator[Concern]:
    """Lines run down the columns, or along the rows if `turned`, and move `slope` pixels sideways a pixel."""
    pixels = pair.pixels(window).T if turned else pair.pixels(window)
    if len(pixels) < 2 * _LEAST_LINES or pixels.shape[1] < _LEAST_LINES:
        return
    means, slant = _means(pair, pixels, slope), math.degrees(math.atan(slope))
    angle = (-slant if turned else 90 + slant) % 180

    def seen(kind: str, sizes: Floats) -> Iterator[Concern]:
        """From (lines, bands)."""
        if (lines := np.flatnonzero((sizes > 0).any(1))).size:
            own = pixels[[0, -1]][:, [0, -1] if slope else lines]
            yield from concern(
                kind, sizes.max(0), Window.holding(*np.divmod(own, pair.before.shape[1])), angle
            )

    (before, _), (after, plain) = (_stripes(each, slanted=bool(slope)) for each in means)
    added = plain & (after > 2 * before + VISIBLE)
    yield from seen("new_stripes", np.where(added, after, 0))
    left = np.where(plain & ~added, after, 0)
    yield from seen("stripes", left if slope else np.maximum(left, _sharp_lines(means[1])))
    if not slope:
        yield from seen("erased_line", _soft_lines(_throughout(means[0] - means[1])))


def _means(pair: Pair, pixels: Indices, slope: float) -> Floats:
    """(2, stretches, lines, bands), before and after."""
    length, lines = pixels.shape
    means = np.zeros((2, _STRETCHES, lines, len(pair.noise)), np.float32)
    for number, stretch in enumerate(np.array_split(np.arange(length), _STRETCHES)):
        counts, chosen = np.zeros(means.shape[2:], np.uint8), spread_sample(stretch, _PIXELS)
        for along in chosen.tolist():
            across = np.arange(lines) + round(slope * (along - length / 2))
            both = pair.at(pixels[along, across.clip(0, lines - 1)])
            known = ~np.isnan(both[0]) & ((across >= 0) & (across < lines))[:, None]
            np.add(means[:, number], both, out=means[:, number], where=known)
            counts += known
        means[:, number] /= np.where(counts > len(chosen) / 2, counts, np.float32(np.nan))
    return means


def _throughout(stretches: Floats) -> Floats:
    """What all stretches have: the nearest to 0, or 0 if their signs differ."""
    return np.maximum(stretches.min(0), 0) + np.minimum(stretches.max(0), 0)


def _stripes(means: Floats, *, slanted: bool) -> tuple[Floats, Mask]:
    """(lines, bands): what the typical line of a run has over its neighbours, and whether that is plain.

    The median over the run passes over roads. Optics leave the ground little at the highest frequencies, so
    the fourth difference is taken, which favours those. The stretches of a stripe agree, and the fewer lines
    a run has, the better they must. Slanted ones were resampled, and their angle picked for its lines: so
    they get the second difference, and one run.
    """
    order = 2 if slanted else 4
    sharp = np.diff(means, order, axis=1) / np.float32(math.comb(2 * order, order) ** 0.5)
    both = np.stack([np.abs(sharp.mean(0)), sharp.std(0, ddof=1) / np.float32(_STRETCHES**0.5)], 2)
    sizes, plain = np.zeros(means.shape[1:], np.float32), np.zeros(means.shape[1:], bool)
    for run in {len(both) if slanted else min(_LEAST_LINES, len(both)), len(both)}:
        starts = np.unique([*range(0, len(both) - run, run // 2), len(both) - run])
        runs = sliding_window_view(both, run, 0)[starts].reshape(-1, run)
        medians = np.where(
            np.isfinite(runs).sum(1) >= _LEAST_LINES * 0.75, percentiles(runs.T, [0.5])[0], np.nan
        )
        for start, (size, error) in zip(starts, medians.reshape(len(starts), -1, 2).mT, strict=True):
            scarcity, own = math.sqrt(_LEAST_LINES / run), slice(start + order // 2, start + order // 2 + run)
            sure = (size > (2 + 4 * scarcity) * error) & (size > NORMAL_MEDIAN * VISIBLE * (1 + scarcity))
            sizes[own] = np.fmax(sizes[own], size / NORMAL_MEDIAN)
            plain[own] |= sure
    return sizes, plain


def _sharp_lines(means: Floats) -> Floats:
    """(lines, bands): steps that are sharp and hold all along their lines. One alone may be a seam."""
    steps = np.diff(means, axis=1)
    mean, texture = np.nan_to_num(steps.mean(0)), percentiles(steps.std(0, ddof=1), [0.5])[0]
    size, beside = np.abs(mean), np.pad(mean, ((1, 1), (0, 0)))
    spread = np.maximum(beside[2:] * np.sign(mean), beside[:-2] * np.sign(mean))
    outstanding = OUTSTANDING * np.maximum(texture, VISIBLE)
    sharp = (size > outstanding) & (spread < (_SPREAD * size + texture) / 2)
    sharp &= np.abs(_throughout(steps)) > np.minimum(_STEADY * np.abs(steps).max(0), 2 * outstanding)
    sizes = size * sharp * (sharp.sum(0) > 1)
    return np.maximum(np.pad(sizes, ((1, 0), (0, 0))), np.pad(sizes, ((0, 1), (0, 0))))


def _soft_lines(change: Floats) -> Floats:
    """(lines, bands): where the change takes two large steps the same way, far beyond its usual ones."""
    steps = np.nan_to_num(np.diff(change, axis=0))
    low, high = (which(np.abs(steps[1:]), np.abs(steps[:-1])) for which in (np.minimum, np.maximum))
    usual = np.sqrt(np.mean(np.sort(steps**2, 0)[: max(1, len(steps) - 6)], 0))
    soft = (
        (steps[1:] * steps[:-1] > 0) & (low > _SPREAD * high) & (low > OUTSTANDING * np.maximum(usual, 0.5))
    )
    return np.pad((low + high) * soft, ((1, 1), (0, 0)))
