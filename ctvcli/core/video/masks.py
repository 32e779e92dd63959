"""From the difference between frames and background to a score and a mask, with no threshold to tune."""

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.parallel import Workers
from ctvcli.core.video.cover import Cover
from ctvcli.core.video.shapes import (
    dilated,
    filled,
    frame_slabs,
    grain,
    largest_channel,
    local_mean,
    regions,
    row_slabs,
)

# A difference counts if it passes both this many times the pixel's usual one...
_NOISES = 1.75
# ...and this share of the foreground's usual contrast, below which lie soft shadows and compression.
_CONTRAST_SHARE = 0.25
# That contrast, as a share of the picture's range: the first guess, and the limits of the estimate.
_FIRST_CONTRAST, _CONTRAST_LIMITS = 0.25, (0.08, 0.45)
# A region is foreground if it counts throughout, and this many times over somewhere.
_SURE = 1.5
# Only pixels further than this from any foreground tell of the background.
_MARGIN = 2


def differences(frames: Values, background: Values, workers: Workers) -> Floats:
    """(frames, rows, columns): the largest difference in any channel."""
    result = np.empty(frames.shape[:3], np.float32)

    def fill(part: slice) -> None:
        result[part] = largest_channel(np.abs(frames[part] - background[part]))

    workers.each(fill, frame_slabs(frames))
    return result


def _usual_difference(sizes: Floats, hidden: Mask | None, cover: Cover | None, workers: Workers) -> Floats:
    """(rows, columns): each pixel's own noise, which is large on leaves, water and moving stairs.

    It is a low quantile of all frames at first, and the mean of those not `hidden` once there is a mask.
    Under the `cover`, the plate's noise stands in.
    """
    usual = np.empty(sizes.shape[1:], np.float32)

    def fill(rows: slice) -> None:
        own = sizes[:, rows]
        if cover:
            own = np.where(cover.where[:, rows], np.minimum(own, cover.noise[rows]), own)
        quantile = 2 * np.sort(np.moveaxis(own, 0, 2).copy())[..., int(0.3 * len(sizes))]
        if hidden is None:
            usual[rows] = quantile
        else:
            seen = ~hidden[:, rows]
            usual[rows] = np.minimum(((own * seen).sum(0) + 3 * quantile) / (seen.sum(0) + 3), 2 * quantile)

    workers.each(fill, row_slabs(sizes))
    return local_mean(usual[None], 1)[0]


def first_mask(sizes: Floats, cover: Cover | None, workers: Workers) -> Mask:
    return _mask(
        sizes, _usual_difference(sizes, None, cover, workers), _CONTRAST_SHARE * _FIRST_CONTRAST, workers
    )


def score_and_mask(sizes: Floats, before: Mask, cover: Cover, workers: Workers) -> tuple[Floats, Mask]:
    """Given the mask from the round `before`. The score overwrites `sizes`."""
    usual = _usual_difference(sizes, widened(before, workers), cover, workers)
    step = len(sizes) // 25 + 1
    moving = sizes[::step][before[::step]]
    floor = _CONTRAST_SHARE * float(
        np.clip(np.quantile(moving, 0.75), *_CONTRAST_LIMITS) if moving.size else _FIRST_CONTRAST
    )
    mask, radius = _mask(sizes, usual, floor, workers), grain(sizes)
    # The score leans less on the noise, which is overestimated wherever someone lingers.
    unit = 1.3 * np.hypot(usual / 2, floor)

    def fill(part: slice) -> None:
        # An object brings edges of its own, which a shadow or a glow does not.
        edges = (
            sum(np.gradient(sizes[part], axis=axis) ** 2 for axis in (1, 2) if sizes.shape[axis] > 1) ** 0.5
        )
        sizes[part] = local_mean(local_mean((sizes[part] + 1.5 * edges) / unit, radius + 1), radius + 1)

    workers.each(fill, frame_slabs(sizes))
    # Someone who never leaves is part of the background, but their sway leaves a trace in the masks.
    sizes += local_mean(local_mean(mask.mean(0, np.float32)[None], 2 * radius + 1), 2 * radius + 1)
    return sizes, mask


def _mask(sizes: Floats, usual: Floats, floor: float, workers: Workers) -> Mask:
    mask, unit, radius = np.empty(sizes.shape, bool), np.hypot(_NOISES * usual, floor), grain(sizes)

    def fill(part: slice) -> None:
        ratio = sizes[part] / unit
        # Capped, so that a strong edge does not smear an object beyond its outline.
        near = local_mean(np.minimum(ratio, 2), 1)
        wide = local_mean(local_mean(ratio, radius), radius + 1)
        mask[part] = _regions(near > 1, wide > _SURE, radius)

    workers.each(fill, frame_slabs(sizes))
    return mask


def widened(mask: Mask, workers: Workers) -> Mask:
    result = np.empty_like(mask)
    workers.each(lambda part: np.copyto(result[part], dilated(mask[part], _MARGIN)), frame_slabs(mask))
    return result


def _regions(likely: Mask, sure: Mask, radius: int) -> Mask:
    """The likely regions that hold a sure pixel, with their cracks closed and their holes filled."""
    labels, count = regions(likely)
    kept = np.zeros(count, bool)
    kept[labels[sure & likely]] = True
    return filled(kept[labels], radius + 1)
