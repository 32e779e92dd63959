"""Things too small or too faint for the mask of the main foreground, each judged by its own evidence.

A detection is a region of differences above the noise, outlined at half its own contrast. It is a thing if
its signal-to-clutter ratio across that outline is high, which a glow, a soft shadow or a leaf among leaves
fails, and if it lies on a track, which a speck fails.
"""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask
from ctvcli.core.parallel import Workers, spans
from ctvcli.core.video.shapes import dilated, grain, local_mean, regions
from ctvcli.core.video.tracks import tracked

# The mean of 3 x 3 absolute differences passes twice their expectation at about four standard deviations.
_NOISES = 2
# The signal-to-clutter ratio of a thing. Noise that is outlined as a detection reaches about 2.5.
_CLEAR = 3
# Clutter is read this many pixels outside the outline, past the blur of a lens.
_OUTSIDE = 2, 3
# Fewer pixels than this are a fault of the sensor, even if they last.
_LEAST_AREA = 3
# A known region of up to this many pixels is outlined afresh, since smoothing has cost it a tenth or more.
_SMALL = 40


@dataclass(frozen=True, eq=False)
class Things:
    pixels: Indices  # into the flattened (frames, rows, columns)
    strength: Floats  # of the thing at each: its contrast over the limit


def limit(noise: Floats, floor: float) -> Floats:
    """The least difference that counts, from each pixel's mean absolute `noise` and what no clip resolves."""
    return np.hypot(_NOISES * noise, floor)


def stands_out(sizes: Floats, least: Floats) -> Mask:
    return local_mean(sizes / least, 1) > 1


def find_things(sizes: Floats, least: Floats, known: Mask, workers: Workers) -> Things:
    """Among the absolute differences `sizes` over the limit `least`, apart from the `known` foreground."""
    parts = spans(len(sizes), 2**19 // sizes[0].size)
    found = workers.each(lambda part: _detections(sizes[part], least, known[part], part.start), parts)
    pixels, areas, centres, clarity, strength = (np.concatenate(each) for each in zip(*found, strict=True))
    kept = tracked(centres[:, 0].round().astype(int), centres[:, 1:], np.sqrt(areas), clarity, len(sizes))
    new = strength > 0
    chosen = kept[new].repeat(areas[new])
    return Things(pixels[chosen], strength[new].repeat(areas[new])[chosen])


def _detections(
    sizes: Floats, least: Floats, known: Mask, first: int
) -> tuple[Indices, Indices, Floats, Floats, Floats]:
    """The pixels of the new detections, one after another; and each detection's area, centre,
    signal-to-clutter ratio and strength.

    Large known regions are detections too, of strength 0, since a thing may be one of them in some frames.
    """
    labels, count = regions(known)
    known = known & (np.bincount(labels[known], minlength=count) > _SMALL)[labels]
    near = dilated(known, grain(sizes))
    labels, count = regions((stands_out(sizes, least) & ~near) | known)
    pixels: Indices = np.flatnonzero(labels)
    owners, values, old = labels.ravel()[pixels], sizes.ravel()[pixels], known.ravel()[pixels]
    ratios = values / least.ravel()[pixels % least.size]
    contrast = _means(owners[ratios > 1], values[ratios > 1], count)
    inside = old | (values > contrast[owners] / 2)
    pixels, owners, ratios, old = pixels[inside], owners[inside], ratios[inside], old[inside]
    areas, is_known = np.bincount(owners, minlength=count), np.bincount(owners[old], minlength=count) > 0
    clarity = _signal_to_clutter(sizes, pixels[~old], owners[~old], near, count)
    new = (clarity > _CLEAR) & (areas >= _LEAST_AREA)
    clarity[is_known] = np.inf
    place = np.unravel_index(pixels, sizes.shape)
    centres = np.column_stack([_means(owners, each, count) for each in place]) + np.array([first, 0, 0])
    order = np.argsort(owners[new[owners]], kind="stable")
    strength, kept = _means(owners, ratios, count) * new, new | is_known
    return (
        pixels[new[owners]][order] + first * least.size,
        areas[kept],
        centres[kept],
        clarity[kept],
        strength[kept],
    )


def _signal_to_clutter(sizes: Floats, pixels: Indices, owners: Indices, ignored: Mask, count: int) -> Floats:
    """For each detection: the mean difference just inside its outline, over that just outside."""
    border = max(_OUTSIDE)
    padding = (0, 0), (border, border), (border, border)
    values, taken = np.pad(sizes, padding), np.pad(ignored, padding, constant_values=True)
    frame, row, column = np.unravel_index(pixels, sizes.shape)
    pixels = np.ravel_multi_index((frame, row + border, column + border), values.shape)
    width, values, taken = values.shape[2], values.ravel(), taken.ravel()
    taken[pixels] = True
    signal, clutter = np.zeros((2, count))
    for step in (1, -1, width, -width):
        edge = np.flatnonzero(~taken[pixels + step])
        for distance in _OUTSIDE:
            free = edge[~taken[pixels[edge] + distance * step]]
            signal += np.bincount(owners[free], values[pixels[free]], count)
            clutter += np.bincount(owners[free], values[pixels[free] + distance * step], count)
    return signal / np.maximum(clutter, 1e-9)


def _means(owners: Indices, values: Floats | Indices, count: int) -> Floats:
    return np.bincount(owners, values, count) / np.maximum(np.bincount(owners, minlength=count), 1)
