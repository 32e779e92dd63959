"""Returns to the result whatever was removed and is not noise: rare spectra, small targets, faint plumes.

Each window that the scan finds is fitted by one spectrum times one outline. All is in units of the noise.
"""

import math

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.auto.scan import Candidate, Shape, candidates
from ctvcli.core.filters import box_mean
from ctvcli.core.noise import Noise
from ctvcli.core.parallel import Workers
from ctvcli.core.robust import NORMAL_MEDIAN, quantile

# A pixel belongs to a feature's outline from the first of these deviations, and wholly from the second.
_OUTLINE = 0.8, 2
# Pixels around a window that show the noise there.
_AROUND = 3


def give_back(
    removed: Values, valid: Mask, noise: Noise, workers: Workers, levels: Floats | None
) -> tuple[Mask, Mask]:
    """Takes it out of `removed`. Returns the pixels that got some, and those that did for their own sake."""
    changed, rare = np.zeros((2, *valid.shape), bool)
    highest = 1 if levels is None else np.quantile(levels[valid], 0.999)
    for each in candidates(removed, valid, noise, workers):
        # Most lie within a stronger one that has been given back.
        if (excess := each.shape.energy(removed[each.box]) / each.limit) <= 1:
            continue
        # Real noise is stronger in some places than its model says: in some bands, or in all of a pixel's.
        if _is_noisier_around(removed, each, excess):
            continue
        if levels is None or excess > min(
            _roughness(removed[each.box[:2]], each.shape), (highest / levels[each.box[:2]].min()) ** 2
        ):
            _fit(removed, changed, valid, each, noise)
            rare[each.box[:2]] |= each.shape.pixels == 1
    return changed, rare


def _is_noisier_around(removed: Values, found: Candidate, variance: float) -> bool:
    """By two standard errors, in the window's bands. It is told from the 80th percentile of the steps between
    pixels, which a smooth feature hardly changes."""
    rows, columns = (slice(max(0, part.start - _AROUND), part.stop + _AROUND) for part in found.box[:2])
    values = removed[rows, columns, found.box[2]]
    steps = values[:, 1:] - values[:, :-1] if values.shape[1] > 1 else values[1:] - values[:-1]
    limit = 1.28 * math.sqrt(2 * variance * (1 + 4 / math.sqrt(steps.size)))
    return bool(np.count_nonzero(np.abs(steps, out=steps) >= limit) > 0.2 * steps.size + 0.3)


def _roughness(spectra: Values, shape: Shape) -> float:
    """The variance of a box's noise, from the median size of second differences; and two standard errors."""
    if spectra.shape[2] < 3:
        return 1
    variances = quantile(np.abs(np.diff(spectra, 2)), 0.5) ** 2 / (6 * NORMAL_MEDIAN**2)
    return float(variances.max() if shape.side == 1 or shape.line else variances.mean()) * (
        1 + 5 / math.sqrt(spectra.shape[2])
    )


def _fit(removed: Values, changed: Mask, valid: Mask, found: Candidate, noise: Noise) -> None:
    """One step of the power method. Both factors reach past the window, and fade as they sink into the
    noise."""
    shape, box = found.shape, found.box
    reaches = (max(2, size // 2) for size in (shape.pixels, shape.pixels, shape.bands))
    around = [slice(max(0, part.start - n), part.stop + n) for part, n in zip(box, reaches, strict=True)]
    core, values = removed[box[0], box[1], around[2]], removed[around[0], around[1], around[2]]
    outline = shape.outline(removed[box])
    recorded = outline.ravel() / np.linalg.norm(outline) @ core.reshape(outline.size, -1)
    variance = noise.variance_of_sum(shape.side, removed.shape) / outline.sum() if shape.side > 1 else 1
    energy = np.convolve(recorded**2, (0.25, 0.5, 0.25))[1:-1]
    spectrum = recorded * np.maximum(1 - variance / (energy + 1e-9), 0)  # Wiener's gain
    if not (size := float(np.linalg.norm(spectrum))):
        return
    # Single pixels of a wide feature are mostly noise, so those are averaged.
    radius, amounts = shape.side // 8, values @ (spectrum / size)
    side = 2 * radius + 3
    local = (
        np.abs(box_mean(amounts, radius + 1))
        * side**2
        / math.sqrt(noise.variance_of_sum(side, removed.shape))
    )
    evidence = np.maximum(np.abs(amounts) * (radius == 0), local * (shape.side > 1 and not shape.line))
    share = np.interp(evidence, _OUTLINE, (0, 1)) * valid[around[0], around[1]]
    values -= (share * box_mean(amounts, radius)).astype(np.float32)[..., None] * (spectrum / size).astype(
        np.float32
    )
    changed[around[0], around[1]] |= share > 0
