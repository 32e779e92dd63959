"""Faults of whole columns or rows of a band: dead lines and stripes.

Every function looks along the first axis, so at columns; a transposed cube gives the rows.
"""

from itertools import pairwise

import numpy as np

from ctvcli.arrays import Floats, Mask, Values, c_ordered
from ctvcli.core.filters import middle_two
from ctvcli.core.parallel import Workers, spans

# Shorter lines, or fewer, cannot be told from the scene.
_LEAST_LENGTH, _LEAST_LINES = 16, 5
# A wider run of constant lines is a flat part of the scene.
_WIDEST_DEAD = 8
# A stripe has one offset along its whole length; a road does not. Parts of the line are compared.
_PARTS = 4
# A band is striped if a mixture of stripes and noise explains its lines this much better (log-likelihood).
_EVIDENCE = 9
# An offset that all bands share might be ground, so it must stand this many standard errors out.
_SHARED_SIGNIFICANCE = 8


def can_judge(cube: Values) -> bool:
    return cube.shape[0] >= _LEAST_LENGTH and cube.shape[1] >= _LEAST_LINES


def dead_lines(cube: Values, missing: Mask | None) -> Mask:
    """(lines, bands): lines that repeat one value while the lines beside them vary."""
    repeats, pairs = cube[1:] == cube[:-1], np.full(cube.shape[1:], len(cube) - 1)
    if missing is not None:
        known = ~(missing[1:] | missing[:-1])
        repeats, pairs = repeats & known, known.sum(0)
    share = repeats.sum(0, dtype=np.int32) / np.maximum(pairs, 1)
    stuck = (share > 0.75) & (pairs >= _LEAST_LENGTH - 1)
    if not can_judge(cube) or not stuck.any():
        return np.zeros_like(stuck)
    lines = len(stuck)
    place = np.arange(lines)[:, None]
    before = np.maximum.accumulate(np.where(stuck, -1, place))
    after = np.minimum.accumulate(np.where(stuck, lines, place)[::-1])[::-1]
    varied = np.pad(share < 0.35, ((1, 1), (0, 0)), constant_values=True)
    flanked = np.take_along_axis(varied, before + 1, 0) & np.take_along_axis(varied, after + 1, 0)
    return stuck & flanked & (after - before - 1 <= min(_WIDEST_DEAD, lines // 3))


def band_stripes(residuals: Floats, unknown: Mask | None, workers: Workers) -> Floats:
    """(lines, bands): offsets of lines in what the other bands do not explain.

    Ground that runs along a line shows in all bands, so it is not in these residuals.
    """
    if not can_judge(residuals):
        return np.zeros(residuals.shape[1:], np.float32)
    parts = _part_medians(residuals, unknown, workers)
    offsets, errors = _consistent_part(parts - _running_median(parts.mean(0), 15))
    scores = offsets / errors
    share, spread = np.full(scores.shape[1], 0.1), np.maximum(scores.var(0), 9)
    for _ in range(12):  # expectation-maximisation of each band's mixture
        odds = np.log(share / (1 - share) / np.sqrt(spread)) + scores**2 / 2 * (1 - 1 / spread)
        striped = 1 / (1 + np.exp(-odds.clip(-50, 50)))
        share = striped.mean(0).clip(1e-4, 0.999)
        spread = np.maximum((striped * scores**2).sum(0) / np.maximum(striped.sum(0), 1e-9), 1.5)
    evidence = (np.logaddexp(0, odds) + np.log(1 - share)).sum(0)
    return (offsets * striped * (1 - 1 / spread) * (evidence > _EVIDENCE)).astype(np.float32)


def shared_stripes(cube: Values, unknown: Mask | None, removed: Floats) -> Floats:
    """(lines, bands): lines that stand out from their neighbours by one offset from end to end.

    This finds a fault common to many bands, which the other bands would "explain". Offsets about
    to be `removed` are allowed for.
    """
    if not can_judge(cube):
        return np.zeros(cube.shape[1:], np.float32)
    cuts = np.linspace(0, len(cube), 2 * _PARTS + 1).astype(int)
    parts = np.array([cube[start:stop].mean(0) for start, stop in pairwise(cuts)]) - removed
    offsets, errors = _consistent_part(parts - parts.clip(*_middle_neighbours(parts)))
    # A median that picks the line itself gives exact zeros, so the error comes from plain differences.
    steps = np.diff(parts, axis=1)
    errors = np.maximum(errors, np.median(steps.std(0), axis=0) / np.sqrt(2 * len(parts)))
    found = np.abs(offsets) > _SHARED_SIGNIFICANCE * errors
    found &= found.mean(1, keepdims=True) >= 0.25
    if found.any():
        found &= can_compare(cube, unknown)
    # Where a line is faulty in many bands, a smaller offset in another band is believed too.
    found |= found.any(1, keepdims=True) & (np.abs(offsets) > 3 * errors)
    return np.where(found, offsets, 0).astype(np.float32)


def stands_out(cube: Values, offsets: Floats) -> Mask:
    """(lines, bands): whether a line differs so from both its sides. One on a straight boundary does not."""
    profile = cube.mean(0, keepdims=True)
    return np.abs(profile - profile.clip(*_middle_neighbours(profile)))[0] > 0.3 * np.abs(offsets)


def can_compare(cube: Values, unknown: Mask | None) -> Mask:
    """(lines, bands): whether a line's difference from its neighbours can be trusted to be a stripe."""
    # With neighbours on one side only, at the edge or beside a gap, a slope looks like an offset.
    absent = np.zeros(cube.shape[1:], bool) if unknown is None else unknown.mean(0) > 0.5
    absent = np.pad(absent, ((1, 1), (0, 0)), constant_values=True)
    return ~(absent[:-2] | absent[1:-1] | absent[2:]) & ground_continues(cube)


def ground_continues(cube: Values) -> Mask:
    """(lines, 1): whether the scene's own pattern along a line goes on through it.

    A stripe lies on top of the ground. A road or a canal that runs straight along a line replaces it.
    """
    cuts = np.linspace(0, len(cube), min(len(cube) // 2, 32) + 1).astype(int)
    parts = np.array([cube[start:stop].mean(0) for start, stop in pairwise(cuts)])
    parts -= parts.mean(0)
    around = beside(parts)
    slopes = (parts * around).sum((0, 2)) / np.maximum((around**2).sum((0, 2)), 1e-20)
    nearby = _running_median(slopes[:, None], 15)
    return (slopes[:, None] > 0.4 * nearby) & (nearby > 0.2)


def beside(cube: Values) -> Floats:
    """The median of the two lines on either side of each value: its prediction when bands are few."""
    low, high = _middle_neighbours(cube)
    return (low + high) / 2


def _middle_neighbours(cube: Values) -> tuple[Floats, Floats]:
    padded = np.pad(cube, ((0, 0), (2, 2), (0, 0)), "reflect")
    return middle_two(*(padded[:, start : start + cube.shape[1]] for start in (0, 1, 3, 4)))


def _part_medians(residuals: Floats, unknown: Mask | None, workers: Workers) -> Floats:
    """(parts, lines, bands). A part with nothing known has a median of 0."""
    length = len(residuals) // _PARTS
    medians = np.empty((_PARTS, *residuals.shape[1:]), np.float32)

    def fill(lines: slice) -> None:
        block = residuals[: _PARTS * length, lines]
        if unknown is not None:
            block = np.where(unknown[: _PARTS * length, lines], np.nan, block)
        ordered = np.array(c_ordered(block.transpose(1, 2, 0))).reshape(*block.shape[1:], _PARTS, length)
        ordered.sort()
        if unknown is None:
            middle = ordered[..., (length - 1) // 2] + ordered[..., length // 2]
        else:
            known = np.count_nonzero(ordered == ordered, axis=-1, keepdims=True)
            middle = np.take_along_axis(ordered, np.concatenate([known - 1, known], -1) // 2, -1).sum(-1)
        medians[:, lines] = np.nan_to_num(middle).transpose(2, 0, 1) / 2

    workers.each(fill, spans(residuals.shape[1], 2**18 // residuals[:, 0].size + 1))
    return medians


def _consistent_part(parts: Floats) -> tuple[Floats, Floats]:
    """The mean over parts and its standard error, which is larger where a line's parts disagree."""
    variances = parts.var(0, ddof=1) / len(parts)
    usual = np.minimum(variances, 6 * np.median(variances, axis=0) + 1e-14).mean(0) * 1.1
    return parts.mean(0), np.sqrt(np.maximum(np.maximum(usual, variances / 2), 1e-12))


def _running_median(profile: Floats, width: int) -> Floats:
    """Across lines. What varies slowly across them, such as a plume, is not a stripe."""
    padded = np.pad(profile, ((width // 2, width // 2), (0, 0)), "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, width, axis=0)
    return np.sort(windows)[..., width // 2]
