"""Finds faint, compact features in what was removed, and gives them back: an outcrop, a small gas leak.

Boxes of a few pixels by a few bands are scanned. Each that stands out is fitted more closely, and the strong
ones then give back their own spectrum and shape. All is in units of the noise.
"""

import math

import numpy as np

from ctvcli.arrays import Mask, Values
from ctvcli.core.auto.scan import EXCESS, LIMITS, Box, candidates, excess
from ctvcli.core.filters import box_mean
from ctvcli.core.kernels import kernel
from ctvcli.core.parallel import Workers

# Standard deviations. Once the best box nearby is chosen, noise passes the first about once in a million
# values, and hardly ever the second.
_FEATURE, _STRONG = 5.4, 6.5
# Real noise has long tails, and whatever is given back stands out to an anomaly detector. So only the
# strongest are: one for this many pixels.
_PIXELS_PER_FIT, _LEAST_FITS = 320, 30
# The rest of a spectrum is judged by this many boxes at least.
_LEAST_BOXES = 24


def give_back_features(removed: Values, valid: Mask, workers: Workers) -> None:
    """Take them out of `removed`."""
    fits = max(_LEAST_FITS, valid.size // _PIXELS_PER_FIT)
    for each in candidates(removed, valid, workers)[: 150 * fits]:
        if (fits := fits - _FITS[each.name](removed, valid, each.box, each.spread)) == 0:
            break


def _strength(values: Values) -> float:
    return float(values.sum()) / math.sqrt(values.size)


def _unrest(removed: Values, box: Box) -> float:
    """How many times noisier than usual the box's pixels are in the rest of their spectrum, as bright ground
    and edges are. Giving their noise back would make anomalies of them."""
    pixels, bands = removed[box[:2]], box[2]
    width = bands.stop - bands.start
    whole, margin = pixels.sum((0, 1)), width // 2 + 1
    rest = np.concatenate([whole[: max(0, bands.start - margin)], whole[bands.stop + margin :]])
    width = min(width, len(rest) // _LEAST_BOXES)
    if not width:
        return 1
    sums = np.convolve(rest, np.ones(width), "valid")
    return max(1, math.sqrt(sums @ sums / (len(sums) * width * pixels[..., 0].size)))


# Each first asks whether the box still stands out: most lie within a stronger one that has been given back.
def _fit_box(removed: Values, valid: Mask, box: Box, spread: float) -> bool:
    if abs(_strength(removed[box])) < 0.9 * LIMITS["box"] * spread:
        return False
    box = strongest_box(removed, box, _widened(box, removed.shape, 1, 3))
    strength, inside = abs(_strength(removed[box])) / spread / _unrest(removed, box), valid[box[:2]]
    if strength > _STRONG:
        _give_back(removed, valid, box, inside)
    elif strength > _FEATURE:
        removed[box] -= removed[box].sum() / (inside.sum() * removed[box].shape[2]) * inside[..., None]
    return strength > _FEATURE


def _fit_thin(removed: Values, valid: Mask, box: Box, spread: float) -> bool:
    sums = removed[box].sum(2) / removed[box].shape[2] ** 0.5
    if abs(total := float(excess(sums).sum())) < 0.9 * LIMITS["thin"] * spread:
        return False
    box = (*_widened(box, removed.shape, 0, 2)[:2], box[2])
    inside = removed[box].sum(2) / removed[box].shape[2] ** 0.5 * np.sign(total) > EXCESS - 0.5
    _give_back(removed, valid, box, inside, smooth=False)
    return True


def _fit_ragged(removed: Values, valid: Mask, box: Box, spread: float) -> bool:
    if abs(excess(removed[box].sum((0, 1)) / 4).sum()) < 0.9 * LIMITS["ragged"] * spread:
        return False
    _give_back(removed, valid, box, valid[box[:2]])
    return True


_FITS = {"box": _fit_box, "thin": _fit_thin, "ragged": _fit_ragged}


def _widened(box: Box, shape: tuple[int, ...], share: float, least: int) -> Box:
    down, across, bands = (
        slice(max(0, part.start - reach), min(size, part.stop + reach))
        for part, size in zip(box, shape, strict=True)
        for reach in [max(least, round(share * (part.stop - part.start)))]
    )
    return down, across, bands


@kernel
def strongest_box(removed: Values, box: Box, around: Box) -> Box:
    """Of those `around` a box that have its sign, found one axis at a time."""
    parts, sign = list(box), np.sign(removed[box].sum())
    for axis in (2, 0, 1, 2, 0, 1):
        parts[axis] = around[axis]
        profile = removed[tuple(parts)].sum(tuple({0, 1, 2} - {axis})) * sign
        sums, ends = np.concatenate([[0], np.cumsum(profile)]), np.arange(len(profile) + 1)
        lengths = ends - ends[:, None]
        strengths = np.where(lengths > 0, (sums - sums[:, None]) / np.sqrt(np.maximum(lengths, 1)), -np.inf)
        start, stop = divmod(int(strengths.argmax()), len(ends))
        parts[axis] = slice(around[axis].start + start, around[axis].start + stop)
    return parts[0], parts[1], parts[2]


def _give_back(removed: Values, valid: Mask, box: Box, inside: Mask, *, smooth: bool = True) -> None:
    """The spectrum of the pixels `inside` the box, and then its outline. Both reach past the box."""
    around = _widened(box, removed.shape, 0.5, 1)
    if not smooth:
        around = (*box[:2], around[2])
    core, surround = removed[(*box[:2], around[2])], removed[around]
    spectrum = core[inside].sum(0) / max(1, inside.sum())
    core[inside] -= spectrum
    spectrum /= np.linalg.norm(spectrum) + 1e-20
    # Single pixels of a large feature are mostly noise, so those are averaged.
    outline = box_mean(surround @ spectrum, int(smooth and inside.size > 16)) * valid[around[:2]]
    surround -= outline[..., None] * spectrum
