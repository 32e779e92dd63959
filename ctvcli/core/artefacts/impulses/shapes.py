"""Tells impulses from the scene by shape: a fault stands alone, while ground runs on and forms patches."""

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.filters import box_mean
from ctvcli.core.matrices import unfold
from ctvcli.core.robust import robust_deviation

# The other bands of a pixel with an impulse stand out by at most this share of it.
_OTHER_BANDS = 0.25
# Doubted values form patches if a diagonal neighbour is doubted this much more often than chance.
_CLUSTERED = 0.05
# A value counts as replaced once it is more likely an impulse than not.
REPLACED = 0.5
# A neighbour agrees if its residual is this share of the value's own; noise alone is far smaller.
_LIKE_SIZE = 0.4
# A Gaussian blur of half a pixel, which is sharp for an imager, gives each neighbour 0.14 of a point.
SPILL = 0.08
# Patches are sought in at most this many values, which is plenty to see them.
_PATCH_SAMPLE = 1_500_000
# Among patches, a lone residual stays in doubt beyond this many deviations of its band: 2 in a billion.
_LONE_DEVIATIONS = 6


def stands_alone(cube: Values) -> Mask:
    """Where a value lies far outside the values around it, in its own band only."""
    rows, columns, bands = cube.shape
    padded = np.pad(cube, ((1, 1), (1, 1), (0, 0)), "reflect")
    around = np.stack(
        [padded[i : i + rows, j : j + columns] for i, j in np.ndindex(3, 3) if (i, j) != (1, 1)], axis=3
    )
    around.sort()
    low, middle, high = around[..., 1], around[..., 4], around[..., -2]  # one neighbour may be an impulse too
    alone = np.maximum(cube - high, low - cube) > high - low
    if bands > 1:
        sizes = np.abs(cube - middle)
        alone &= np.sort(sizes)[..., (bands - 1) // 2, None] < _OTHER_BANDS * sizes
    return alone


def agrees(
    residuals: Floats, index: tuple[Indices, ...], step: tuple[int, ...], share: float = _LIKE_SIZE
) -> Mask:
    """Whether the neighbour a `step` away has a residual of the same sign and a like size."""
    moved = [axis + shift for axis, shift in zip(index, step, strict=True)]
    inside = np.all(
        [(axis >= 0) & (axis < size) for axis, size in zip(moved, residuals.shape, strict=True)], axis=0
    )
    own, other = residuals[index], residuals.take(np.ravel_multi_index(moved, residuals.shape, mode="clip"))
    return inside & (other * own > share * own * own)


def spills(residuals: Floats, index: tuple[Indices, ...]) -> Mask:
    """Whether each value is a light that its four neighbours share, or lies beside a far brighter one."""
    steps, own = ((0, 1, 0), (0, -1, 0), (1, 0, 0), (-1, 0, 0)), residuals[index]
    # Noise beside a faint impulse would pass for spill once in sixteen times.
    noise = robust_deviation(unfold(residuals)[:: len(unfold(residuals)) // 200 + 1])[index[2]]
    light = np.all([agrees(residuals, index, step, SPILL) for step in steps], 0) & (SPILL * own > noise)
    return light | (np.any([agrees(residuals, index, step, 2) for step in steps], 0) & (own > 0))


def forms_patches(here: Mask, below: Mask) -> Mask:
    """For each band, whether flags lie together. The arguments are some rows, and the rows below them."""
    count = np.maximum(here.sum((0, 1), dtype=np.int32), 1)
    # A fault of the sensor may run down a column or along a row, but not on a slant.
    pairs = (here[:, 1:] & below[:, :-1], here[:, :-1] & below[:, 1:])
    together = np.maximum(*(pair.sum((0, 1), dtype=np.int32) for pair in pairs)) / count
    return together > count / max(1, here[..., 0].size) + _CLUSTERED + 1 / np.sqrt(count)


def spare_scene_bound(residuals: Floats, doubt: Floats, gross: float, *, every_row: bool = False) -> None:
    """Clear the doubt in bands where it forms patches: impulses fall anywhere, but ground has shapes.

    A `gross` residual, or a lone one that is large even beside those patches, stays in doubt.
    """
    step = 1 if every_row else max(1, doubt.size // _PATCH_SAMPLE)
    for band in np.flatnonzero(forms_patches(doubt[:-1:step] > REPLACED, doubt[1::step] > REPLACED)):
        sizes = np.abs(residuals[..., band])
        alone = box_mean(doubt[..., band] > REPLACED, 2) < 1.5 / 5**2  # no other within two pixels
        doubt[..., band] *= (sizes > gross) | (
            alone & (sizes > _LONE_DEVIATIONS * np.sqrt(np.mean(sizes**2)))
        )
