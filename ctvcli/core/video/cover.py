"""Where something hides the empty scene, as against where the light on it has changed."""

import math
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.parallel import Workers, spans
from ctvcli.core.video import light, shake
from ctvcli.core.video.outlines import OWNS, differs, outlines
from ctvcli.core.video.plate import MOST_SAMPLED, Plate, find_plate, reduction
from ctvcli.core.video.shapes import (
    dilated,
    enlarged,
    eroded,
    grey,
    largest_channel,
    local_mean,
    shrunk,
    slopes,
)

# A run shows the same scene as the plate if this share of it matches in some frame.
_LEAST_SHOWN = 0.5
# A region of one gain within this factor, to this spread, is lit or shaded.
_MOST_GAIN, _EVEN = 2.2, 0.08
# So is one through which the scene's texture shows: slopes that correlate this well, in this share of it.
_CORRELATED, _SHOWS_THROUGH = 0.8, 0.3
# And one that fades out: less than half of its outline has this slope.
_SHARP = 0.02
# A place is not covered if it is light in this many frames for each in which it seems so.
_OFTEN_LIGHT = 0.3


@dataclass(frozen=True, eq=False)
class Cover:
    where: Mask  # (frames, rows, columns)
    noise: Floats  # (rows, columns): of the scene behind it


def plate_for(frames: Values, whole: Plate | None, workers: Workers) -> Plate | None:
    """The `whole` clip's plate, moved to where the camera now points; or the frames' own, if they never show
    it.
    """
    sample = frames[:: -(-len(frames) // MOST_SAMPLED)]
    if whole:
        few, factor = sample[:: len(sample) // 12 + 1], reduction(frames.shape)
        shift = np.rint(np.median(shake.shifts_from(grey(whole.image), grey(few), workers), 0)).astype(int)
        image, noise = whole.image[None].copy(), whole.noise[None].copy()
        shake.shift_frames(image, shift[None])
        shake.shift_frames(noise, np.rint(shift[None] / factor).astype(int))
        small, still = shrunk(few, factor), shrunk(image, factor)
        expected = light.lit(still, light.gains(light.fit(small, still[0]), still.shape[1:]))
        if 1 - differs(small, expected, noise).all(0).mean() > _LEAST_SHOWN:
            return Plate(image[0], noise[0])
    return find_plate(sample, workers)


def without_occupants(frames: Values, plate: Plate | None, workers: Workers) -> Cover:
    """In place: put the plate, as it is lit in each frame, wherever something covers it."""
    factor, shape = reduction(frames.shape), frames.shape[1:]
    if plate is None:
        return Cover(np.zeros(frames.shape[:3], bool), np.zeros(shape[:2], np.float32))
    still = shrunk(plate.image[None], factor)
    hidden, relit = np.zeros((2, len(frames), *still.shape[1:3]), bool)
    mixes = np.empty((len(frames), 3, shape[2]), np.float32)

    def compare(part: slice) -> None:
        small = shrunk(frames[part], factor)
        mixes[part] = light.fit(small, still[0])
        expected = light.lit(still, light.gains(mixes[part], still.shape[1:]))
        labels, balance = outlines(small, expected, plate.noise)
        is_light = _is_light(small, expected, labels, len(balance))
        hidden[part], relit[part] = ((balance > OWNS) & ~is_light)[labels], is_light[labels] & (labels > 0)

    parts = spans(len(frames), 2**18 // still.size)
    workers.each(compare, parts)
    # A pool of light takes the outlines of what passes through it, so a place goes by all its frames.
    hidden &= relit.sum(0) <= _OFTEN_LIGHT * hidden.sum(0)
    covered = enlarged(dilated(hidden, 1), factor, shape)

    def empty(part: slice) -> None:
        frame, row, column = where = np.nonzero(covered[part])
        gains = light.gains(mixes[part], still.shape[1:])[frame, row // factor, column // factor]
        frames[part][where] = light.lit(plate.image[row, column], gains)

    workers.each(empty, parts)
    return Cover(covered, enlarged(plate.noise[None], factor, shape)[0])


def _is_light(small: Values, plate: Values, labels: Indices, count: int) -> Mask:
    inner = eroded(labels > 0, 1)
    inside = labels[inner]
    area = np.maximum(np.bincount(inside, minlength=count), 1)
    ratios = light.logarithm(small[inner]) - light.logarithm(plate[inner])
    mean, square = (np.bincount(inside, each.mean(1), count) / area for each in (ratios, ratios**2))
    even = (np.abs(mean) < math.log(_MOST_GAIN)) & (square - mean**2 < _EVEN**2)
    (a, b), (c, d) = slopes(grey(small)), slopes(grey(plate))
    both, own, other = (local_mean(each, 2)[inner] for each in (a * c + b * d, a * a + b * b, c * c + d * d))
    shows = np.bincount(inside, both > _CORRELATED * np.sqrt(own * other), count) / area
    outline = (labels > 0) & ~inner
    steps = np.hypot(*slopes(largest_channel(np.abs(small - plate))))[outline]
    soft = np.bincount(labels[outline], np.sign(steps - _SHARP), count) < 0
    return even | soft | (shows > _SHOWS_THROUGH)
