"""The empty scene, from frames spread over the whole clip.

A place's true look comes back exactly, while a person seldom stands quite still, so each block first takes
the look that repeats best. Someone who does stand still is then told by their outline: it is an edge in
their look of the place, and none in the true one.
"""

import math
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.parallel import SERIAL, Workers, spans
from ctvcli.core.video import light
from ctvcli.core.video.outlines import OWNS, differs, outlines
from ctvcli.core.video.shapes import (
    dilated,
    enlarged,
    eroded,
    frame_slabs,
    grey,
    largest_channel,
    local_mean,
    row_slabs,
    shrunk,
    slopes,
)

MOST_SAMPLED = 64
# Looks are compared on frames reduced to at most this many pixels, in blocks of this side.
_SMALL_PIXELS, _BLOCK = 20_000, 8
# Two looks are alike within this share of the picture's range, or this many times what the closest differ by.
_ALIKE, _NOISES = 0.012, 1.5
# The median stands unless another look repeats this many times better.
_BETTER = 1.3
# A look that replaces another must be seen in this many frames, over this share of it.
_LEAST_SEEN, _MOSTLY = 3, 0.7
# Two views are unrelated if their edges, which count in full from this slope, correlate less than this.
_EDGE, _UNRELATED = 0.03, 0.3
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Plate:
    image: Values  # (rows, columns, channels)
    noise: Floats  # on the reduced frame

    def rescaled(self, gain: float, offset: float) -> "Plate":
        return Plate(self.image * gain + offset, self.noise * gain)


def reduction(shape: tuple[int, ...]) -> int:
    return math.ceil(math.sqrt(shape[1] * shape[2] / _SMALL_PIXELS))


def find_plate(frames: Values, workers: Workers) -> Plate | None:
    """From steadied frames that are scaled to about [0, 1]. None if they show more than one view."""
    factor = reduction(frames.shape)
    small = shrunk(frames, factor)
    if _view_changes(small):
        return None
    usual = _median(small, np.ones(small.shape[:3], bool), workers)
    mixes = np.concatenate(workers.each(lambda part: light.fit(small[part], usual), frame_slabs(small)))
    for frame, mix in zip(small, mixes, strict=True):
        frame[...] = light.lit(frame, 1 / light.gains(mix[None], frame.shape)[0])
    chosen = _repeating(small, workers)
    for _ in range(_ROUNDS):
        before, chosen = chosen, _without_ghosts(small, chosen, workers)
        if chosen is before:
            break

    def image(rows: slice) -> Values:
        part = frames[:, factor * rows.start : factor * rows.stop]
        gains = enlarged(light.gains(mixes, small.shape[1:], rows), factor, part.shape[1:])
        return _median(light.lit(part, 1 / gains), enlarged(chosen[:, rows], factor, part.shape[1:]))

    strips = workers.each(image, spans(small.shape[1], 2**18 // (factor * frames[:, 0].size)))
    return Plate(np.concatenate(strips), _noise(small, _median(small, chosen, workers), chosen, workers))


def _repeating(small: Values, workers: Workers) -> Mask:
    """The frames in which each block has the look that repeats best."""
    count, rows, columns, _ = small.shape

    def choose(strip: slice) -> Mask:
        padded = np.pad(small[:, strip], ((0, 0), (0, 0), (0, -columns % _BLOCK), (0, 0)), "edge")
        blocks = padded.reshape(*padded.shape[:2], padded.shape[2] // _BLOCK, -1).transpose(2, 0, 1, 3)
        blocks = blocks.reshape(len(blocks), count, -1)
        blocks = blocks - np.median(blocks, 1, keepdims=True)
        energy = np.vecdot(blocks, blocks)
        apart = np.maximum(energy[..., None] + energy[:, None] - 2 * blocks @ blocks.mT, 0) / blocks.shape[2]
        closest = np.quantile(np.sort(apart)[..., min(count - 1, max(2, count // 10))], 0.1, axis=1)
        width = np.maximum(_ALIKE**2, _NOISES**2 * closest)[:, None]
        repeats = np.exp(-apart / (2 * width[..., None])).sum(2)
        each, best, usual = np.arange(len(blocks)), repeats.argmax(1), energy.argmin(1)
        best = np.where(repeats[each, best] > _BETTER * repeats[each, usual], best, usual)
        return (apart[each, best] <= 4 * width).T

    return enlarged(np.stack(workers.each(choose, spans(rows, _BLOCK)), 1), _BLOCK, (rows, columns))


def _lacking_outline(small: Values, plate: Values, noise: Floats, workers: Workers) -> Mask:
    """Where each frame lacks an outline that the plate has."""

    def lacking(part: slice) -> Mask:
        labels, balance = outlines(small[part], plate, noise)
        return dilated((balance < 1 / OWNS)[labels], 2)

    return np.concatenate(workers.each(lacking, frame_slabs(small)))


def _second_look(small: Values, plate: Values, noise: Floats, workers: Workers) -> Mask:
    """Where each frame has the brightness that repeats best of those unlike the plate. This finds the scene
    even if traffic always hides some of it."""

    def second(rows: slice) -> Mask:
        other = differs(small[:, rows], plate[:, rows], noise[rows])
        values, near = np.where(other, grey(small[:, rows]), np.nan), np.hypot(2 * _ALIKE, 2 * noise[rows])
        ordered = np.sort(np.moveaxis(values, 0, 2).copy())
        repeats = np.zeros(ordered.shape, np.uint8)
        for more in (2, 3, 5, 8, 12):
            repeats[..., :-more] += ordered[..., more:] - ordered[..., :-more] < near[..., None]
        least = np.take_along_axis(ordered, repeats.argmax(2)[..., None], 2)[..., 0]
        return np.abs(values - least - near / 2) < near

    found = eroded(np.concatenate(workers.each(second, row_slabs(small)), 1), 1)
    # Traffic repeats its looks too, but does not keep them from one frame to the next.
    found[1:] &= found[:-1].copy()
    found[0] = False
    return dilated(found, 1)


def _without_ghosts(small: Values, chosen: Mask, workers: Workers) -> Mask:
    """`chosen`, but other frames wherever their look comes back and lacks an outline that the chosen has."""
    for propose in (_lacking_outline, _second_look):
        plate = _median(small, chosen, workers)[None]
        noise = _noise(small, plate[0], chosen, workers)
        rival = propose(small, plate, noise, workers)
        look = _median(small, np.where(rival.sum(0) >= _LEAST_SEEN, rival, chosen), workers)[None]
        labels, balance = outlines(look, plate, noise)
        if (balance < 1 / OWNS).any():
            seen = np.concatenate([~differs(small[part], look, noise) for part in frame_slabs(small)])
            often = np.bincount(labels.ravel(), (seen.sum(0) >= _LEAST_SEEN).ravel()) / np.bincount(
                labels.ravel()
            ).clip(1)
            if (ghost := dilated(((balance < 1 / OWNS) & (often > _MOSTLY))[labels], 2)).any():
                chosen = np.where(ghost, seen, chosen)
    return chosen


def _view_changes(small: Values) -> bool:
    """Whether the picture, steady before some frame and after it, has nothing in common across it."""
    edges = np.stack([np.tanh(np.add(*slopes(grey(frame[None]))) / _EDGE).ravel() for frame in small])
    edges /= np.linalg.norm(edges, axis=1, keepdims=True) + 1e-6
    alike = edges @ edges.T
    return any(
        alike[:n, n:].max() < _UNRELATED and min(alike[n - 2, n - 1], alike[n, n + 1]) > 2 * _UNRELATED
        for n in range(2, len(small) - 1)
    )


def _median(frames: Values, chosen: Mask, workers: Workers = SERIAL) -> Values:
    def middle(rows: slice) -> Values:
        ordered = np.moveaxis(np.where(chosen[:, rows, :, None], frames[:, rows], np.inf), 0, 3).copy()
        ordered.sort()
        return np.take_along_axis(ordered, (chosen[:, rows].sum(0) // 2)[..., None, None], 3)[..., 0]

    return np.concatenate(workers.each(middle, row_slabs(frames)))


def _noise(small: Values, plate: Values, chosen: Mask, workers: Workers) -> Floats:
    def usual(rows: slice) -> Floats:
        return _median(largest_channel(np.abs(small[:, rows] - plate[rows]))[..., None], chosen[:, rows])[
            ..., 0
        ]

    return local_mean(1.5 * np.concatenate(workers.each(usual, row_slabs(small)))[None], 1)[0]
