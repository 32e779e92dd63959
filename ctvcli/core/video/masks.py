"""From the difference between frames and background to a score and a mask, with no threshold to tune."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.parallel import Workers
from ctvcli.core.robust import LEAST_NOISE
from ctvcli.core.video import things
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
    scene_range,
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
# No pixel counts more than this many times, so a speck of 3 x 3 is not sure in one frame, however bright.
_STRONGEST = 2.5
# Rounding and compression change a picture by up to this share of the scene's own range.
_RESOLVED = 0.02


@dataclass(frozen=True, eq=False)
class FirstRound:
    mask: Mask
    near: Mask  # the mask with its margin, which tells nothing of the noise
    outliers: Mask  # whatever may be foreground, which tells nothing of the background


def resolution(scene: Values) -> float:
    """The least difference that can count, whatever moves in front of the scene."""
    return max(_RESOLVED * scene_range(scene), LEAST_NOISE)


def differences(frames: Values, background: Values, workers: Workers) -> Floats:
    """(frames, rows, columns): the largest difference in any channel."""
    result = np.empty(frames.shape[:3], np.float32)

    def fill(part: slice) -> None:
        result[part] = largest_channel(np.abs(frames[part] - background[part]))

    workers.each(fill, frame_slabs(frames))
    return result


def _usual_difference(
    sizes: Floats, hidden: Mask | None, cover: Cover | None, workers: Workers
) -> tuple[Floats, Floats]:
    """(rows, columns): each pixel's own noise, which is large on leaves, water and moving stairs; and the
    same without whatever passes unmasked.

    It is a low quantile of all frames at first, and the mean of those not `hidden` once there is a mask.
    Under the `cover`, the plate's noise stands in.
    """
    both = np.empty((2, *sizes.shape[1:]), np.float32)

    def fill(rows: slice) -> None:
        own = sizes[:, rows]
        if cover:
            own = np.where(cover.where[:, rows], np.minimum(own, cover.noise[rows]), own)
        usual = quantile = 2 * np.sort(np.moveaxis(own, 0, 2).copy())[..., int(0.3 * len(sizes))]
        if hidden is not None:
            seen = ~hidden[:, rows]
            usual = np.minimum(((own * seen).sum(0) + 3 * quantile) / (seen.sum(0) + 3), 2 * quantile)
        both[:, rows] = usual, np.minimum(usual, quantile)

    workers.each(fill, row_slabs(sizes))
    usual, quiet = local_mean(both, 1)
    return usual, quiet


def plain_mask(sizes: Floats, workers: Workers) -> Mask:
    """In one round, for a background that is given."""
    usual, _ = _usual_difference(sizes, None, None, workers)
    return _mask(sizes, usual, _CONTRAST_SHARE * _FIRST_CONTRAST, workers)


def first_round(sizes: Floats, cover: Cover, resolved: float, workers: Workers) -> FirstRound:
    """`resolved` is the least difference that can count."""
    usual, quiet = _usual_difference(sizes, None, cover, workers)
    mask = _mask(sizes, usual, _CONTRAST_SHARE * _FIRST_CONTRAST, workers)
    least, near, outliers = things.limit(quiet, resolved), np.empty_like(mask), np.empty_like(mask)

    def fill(part: slice) -> None:
        near[part] = dilated(mask[part], _MARGIN)
        outliers[part] = near[part] | cover.where[part] | things.stands_out(sizes[part], least)

    workers.each(fill, frame_slabs(sizes))
    return FirstRound(mask, near, outliers)


def score_and_mask(
    sizes: Floats, before: FirstRound, cover: Cover, resolved: float, workers: Workers
) -> tuple[Floats, Mask]:
    """The score overwrites `sizes`."""
    usual, quiet = _usual_difference(sizes, before.near, cover, workers)
    step = len(sizes) // 25 + 1
    moving = sizes[::step][before.mask[::step]]
    floor = _CONTRAST_SHARE * float(
        np.clip(np.quantile(moving, 0.75), *_CONTRAST_LIMITS) if moving.size else _FIRST_CONTRAST
    )
    mask, radius = _mask(sizes, usual, floor, workers), grain(sizes)
    others = things.find_things(sizes, things.limit(quiet, resolved), mask, workers)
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
    mask.flat[others.pixels] = True
    sizes.flat[others.pixels] = np.maximum(sizes.flat[others.pixels], np.minimum(others.strength, _STRONGEST))
    return sizes, mask


def _mask(sizes: Floats, usual: Floats, floor: float, workers: Workers) -> Mask:
    mask, unit, radius = np.empty(sizes.shape, bool), np.hypot(_NOISES * usual, floor), grain(sizes)

    def fill(part: slice) -> None:
        ratio = sizes[part] / unit
        # Capped, so that a strong edge does not smear an object beyond its outline.
        near = local_mean(np.minimum(ratio, 2), 1)
        wide = local_mean(local_mean(np.minimum(ratio, _STRONGEST), radius), radius + 1)
        mask[part] = _regions(near > 1, wide > _SURE, radius)

    workers.each(fill, frame_slabs(sizes))
    return mask


def _regions(likely: Mask, sure: Mask, radius: int) -> Mask:
    """The likely regions that hold a sure pixel, with their cracks closed and their holes filled."""
    labels, count = regions(likely)
    kept = np.zeros(count, bool)
    kept[labels[sure & likely]] = True
    return filled(kept[labels], radius + 1)
