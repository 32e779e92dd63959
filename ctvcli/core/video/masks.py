"""From the difference between frames and background to a score and a mask, with no threshold to tune."""

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.filters import box_mean
from ctvcli.core.parallel import Workers, spans
from ctvcli.core.video.background import row_slabs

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
        sizes = np.abs(frames[part] - background[part])
        result[part] = sizes[..., 0]
        for channel in range(1, sizes.shape[3]):
            np.maximum(result[part], sizes[..., channel], out=result[part])

    workers.each(fill, _frame_slabs(frames))
    return result


def usual_difference(sizes: Floats, hidden: Mask | None, workers: Workers) -> Floats:
    """(rows, columns): each pixel's own noise, which is large on leaves, water and moving stairs.

    It is a low quantile of all frames at first, and the mean of those not `hidden` once there is a mask.
    """
    usual = np.empty(sizes.shape[1:], np.float32)

    def fill(rows: slice) -> None:
        ordered = np.sort(np.moveaxis(sizes[:, rows], 0, 2).copy())
        quantile = 2 * ordered[..., int(0.3 * len(sizes))]
        if hidden is None:
            usual[rows] = quantile
        else:
            seen = ~hidden[:, rows]
            usual[rows] = np.minimum(
                ((sizes[:, rows] * seen).sum(0) + 3 * quantile) / (seen.sum(0) + 3), 2 * quantile
            )

    workers.each(fill, row_slabs(sizes))
    return _mean(usual[None], 1)[0]


def score_and_mask(sizes: Floats, before: Mask | None, workers: Workers) -> tuple[Floats, Mask]:
    """Given the mask from the round `before`, if any. The score overwrites `sizes`."""
    mask = np.empty(sizes.shape, bool)
    usual = usual_difference(sizes, None if before is None else widened(before, workers), workers)
    step = len(sizes) // 25 + 1
    moving = np.empty(0) if before is None else sizes[::step][before[::step]]
    floor = _CONTRAST_SHARE * float(
        np.clip(np.quantile(moving, 0.75), *_CONTRAST_LIMITS) if moving.size else _FIRST_CONTRAST
    )
    unit = np.hypot(_NOISES * usual, floor)
    # The score leans less on the noise, which is overestimated wherever someone lingers.
    score_unit = 1.3 * np.hypot(usual / 2, floor)
    radius = max(1, round(min(sizes.shape[1:]) / 160))

    def fill(part: slice) -> None:
        ratio = sizes[part] / unit
        # Capped, so that a strong edge does not smear an object beyond its outline.
        near = _mean(np.minimum(ratio, 2), 1)
        wide = _mean(_mean(ratio, radius), radius + 1)
        mask[part] = _regions(near > 1, wide > _SURE, radius)
        # An object brings edges of its own, which a shadow or a glow does not.
        edges = (
            sum(np.gradient(sizes[part], axis=axis) ** 2 for axis in (1, 2) if sizes.shape[axis] > 1) ** 0.5
        )
        sizes[part] = _mean(_mean((sizes[part] + 1.5 * edges) / score_unit, radius + 1), radius + 1)

    workers.each(fill, _frame_slabs(sizes))
    # Someone who lingers becomes part of the background, but leaves a trace in the other frames' masks.
    sizes += _mean(_mean(mask.mean(0, np.float32)[None], 2 * radius + 1), 2 * radius + 1)
    return sizes, mask


def widened(mask: Mask, workers: Workers) -> Mask:
    result = np.empty_like(mask)
    workers.each(lambda part: np.copyto(result[part], _dilated(mask[part], _MARGIN)), _frame_slabs(mask))
    return result


def _regions(likely: Mask, sure: Mask, radius: int) -> Mask:
    """The likely regions that hold a sure pixel, with their cracks closed and their holes filled."""
    from scipy.ndimage import label

    within_frame = np.zeros((3, 3, 3), bool)
    within_frame[1, 1] = within_frame[1, :, 1] = True
    labels, count = label(likely, within_frame)
    kept = np.zeros(count + 1, bool)
    kept[labels[sure & likely]] = True
    reach = radius + 1
    closed = ~_dilated(~_dilated(kept[labels], reach), reach)
    labels, count = label(~closed, within_frame)
    outside = np.zeros(count + 1, bool)
    for edge in (labels[:, 0], labels[:, -1], labels[:, :, 0], labels[:, :, -1]):
        outside[edge] = True
    outside[0] = False
    return ~outside[labels]


def _dilated(mask: Mask, radius: int) -> Mask:
    for axis in (1, 2):
        source, mask = mask.swapaxes(0, axis), mask.copy()
        target = mask.swapaxes(0, axis)
        for shift in range(1, radius + 1):
            target[shift:] |= source[:-shift]
            target[:-shift] |= source[shift:]
    return mask


def _mean(frames: Values, radius: int) -> Floats:
    """Over a square around each pixel, or the part of it that is in the frame."""
    inside = box_mean(np.ones(frames.shape[1:], np.float32), radius)
    return box_mean(frames.transpose(1, 2, 0), radius).transpose(2, 0, 1) / inside


def _frame_slabs(frames: Values | Mask) -> list[slice]:
    return spans(len(frames), 2**17 // frames[0].size + 1)
