"""The scene behind a crowd that hides it most of the time, where a median is the crowd's.

Each block takes the look with the most evidence. A gap in a crowd is wider than a block, so blocks then vote
for the frames in which their neighbours show the scene, by iterated conditional modes.
"""

import math
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.parallel import Workers, spans
from ctvcli.core.video.cover import Cover
from ctvcli.core.video.looks import ALIKE, BLOCK, Bits, Modes, modes, noise_tolerance
from ctvcli.core.video.plate import MOST_SAMPLED
from ctvcli.core.video.shapes import dilated, enlarged, frame_slabs, largest_channel, local_mean, shrunk

# A look matters from this share of the frames: blocks are examined if the background misses so many.
_OFTEN = 0.15
# A miss is this many times what the clip resolves, which is about a tenth of the scene's range.
_MISS = 4
# A crowd is wide, so blocks are judged together with those within this many.
_REACH = 2
# The mean lead in bits over every other look by which a place's scene is known: twice the visits.
_LEAD = 1
# The votes settle in this many rounds.
_ROUNDS = 3
# A place is in doubt with this share of its blocks; fewer are chance ties.
_DOUBTED = 0.25
# With this share of the picture in doubt, the user is told; ordinary traffic leaves a little less.
_NOTED = 0.05
# Blocks that are compared at a time, which keeps their distances in the cache; and that tell the noise.
_BATCH = 64


@dataclass(frozen=True, eq=False)
class Crowd:
    where: Mask  # (rows, columns): the scene was found behind a crowd
    unsure: float  # the share of the picture in which no one look is the scene


def unsure_notes(unsure: float) -> tuple[str, ...]:
    if unsure < _NOTED:
        return ()
    return (
        f"The background is unsure in {unsure:.0%} of the picture, where no one look keeps coming back. If a "
        "crowd hides the scene there, the background may show the crowd and the mask may miss it: use a clip "
        "with quieter moments. Over water, leaves or moving stairs this is to be expected.",
    )


def see_through(frames: Values, background: Values, cover: Cover, resolved: float, workers: Workers) -> Crowd:
    """In place: give the `background` the scene's look wherever a crowd hides it, and update the `cover`.

    `resolved` is the least difference that counts.
    """
    chosen = np.unique(np.linspace(0, len(frames) - 1, MOST_SAMPLED).round().astype(int))
    shape = frames.shape[1:]
    miss = _MISS * resolved
    differences = np.stack(workers.each(lambda n: _block_difference(frames[n], background[n]), chosen))
    busy = _around(np.mean(differences > miss, 0) > _OFTEN) > 0.5
    if not busy.any():
        return Crowd(np.zeros(shape[:2], bool), 0)
    rows, columns = (
        np.minimum(BLOCK * start[:, None] + np.arange(BLOCK), size - 1)
        for start, size in zip(np.nonzero(busy), shape, strict=False)
    )

    def looks(part: slice) -> Values:
        values = frames[chosen[:, None, None], rows[part, None, :, None], columns[part, None, None]]
        return values.reshape(len(values), len(chosen), -1)

    parts = spans(len(rows), _BATCH)
    tolerance = max(noise_tolerance(looks(slice(None, None, len(parts)))), resolved**2 / 4)
    fields = zip(*workers.each(lambda part: modes(looks(part), tolerance, miss**2), parts), strict=True)
    each = Modes(*map(np.concatenate, fields))
    best = _voted(each, busy, workers)
    # Half the tolerance's root is three standard deviations of the noise in a block's mean.
    misses = max(miss, math.sqrt(tolerance) / 2) < differences[:, busy].T
    found, doubt = _verdict(each, best, busy, misses)
    where = enlarged(found[None], BLOCK, shape)[0]
    if where.any():
        scene, shown = np.zeros(shape, np.float32), _frames_of(each.alike, best).astype(np.float32)
        for part in parts:
            means = (shown[part, None] @ looks(part))[:, 0] / shown[part].sum(1, keepdims=True)
            scene[rows[part, :, None], columns[part, None]] = means.reshape(-1, BLOCK, BLOCK, shape[2])
        _uncover(frames, scene, where, tolerance, background, cover, workers)
    return Crowd(where, float(doubt.mean()))


def _block_difference(frame: Values, background: Values) -> Floats:
    """Of the means, in which noise averages out."""
    return largest_channel(np.abs(shrunk((frame - background)[None], BLOCK)[0]))


def _around(blocks: Floats | Mask) -> Floats:
    return local_mean(blocks[None].astype(np.float32), _REACH)[0]


def _frames_of(packed: Bits, look: Indices) -> Mask:
    """(blocks, frames): the bits of one look in each block."""
    bits = packed[np.arange(len(look)), look]
    return np.unpackbits(bits, 1, packed.shape[1]).astype(bool)


def _voted(each: Modes, busy: Mask, workers: Workers) -> Indices:
    """For each `busy` block, a frame that shows the scene."""
    count = each.evidence.shape[1]
    best = (each.evidence + each.sights / count).argmax(1)
    shown, votes = np.zeros((count, *busy.shape), np.float32), np.empty_like(each.evidence)

    def choose(part: slice) -> Indices:
        alike = np.unpackbits(each.alike[part], 2, count).astype(np.float32)
        return (
            each.evidence[part] + (alike @ votes[part, :, None])[..., 0] / np.sqrt(each.sights[part])
        ).argmax(1)

    for _ in range(_ROUNDS):
        own = _frames_of(each.alike, best)
        # Centred, so that a look gains nothing merely by being common.
        shown[:, busy] = (own - own.mean(1, keepdims=True)).T * each.evidence[np.arange(len(best)), best]
        votes[...] = (local_mean(shown, 1) - shown / 9)[:, busy].T
        best = np.concatenate(workers.each(choose, spans(len(best), _BATCH)))
    return best


def _verdict(each: Modes, best: Indices, busy: Mask, misses: Mask) -> tuple[Mask, Mask]:
    """The blocks whose `best` look is the scene behind a crowd, and those in doubt, given the
    (blocks, frames) that the background so far `misses`."""
    count, own = each.evidence.shape[1], np.s_[np.arange(len(best)), best]
    # Two looks that the background both follows are one scene in a changing light.
    hiding = ~_frames_of(each.near, best) & (misses | misses[own][:, None])
    # A plain look can repeat by chance, so it is no rival to a textured one.
    other = hiding & (each.textured | ~each.textured[own][:, None])
    rivals = other & (each.visits > 1) & (each.evidence > 0)
    # The looks of moving stairs come back just as well as the best one does.
    fresh = 1 - 2 * (other & (each.visits > 2)).sum(1) / np.maximum(other.sum(1), 1)
    lead, hidden, missed, rival, outdone, commonest = maps = np.zeros((6, *busy.shape), np.float32)
    maps[:, busy] = (
        (each.evidence[own] - (each.evidence * other).max(1)) * (each.visits[own] > 1) * fresh.clip(0),
        hiding.mean(1),
        misses.mean(1),
        (each.sights * rivals).max(1) / count,
        (rivals & each.textured).any(1) & ~each.textured[own],
        np.bitwise_count(each.near).sum(2).max(1) / count,
    )
    # A look that shows most of the time is the median's to find, or the plate's if it is someone lingering.
    crowded = _around(_around(lead * (hidden > 0.5))) > _LEAD
    found = dilated(crowded[None], _REACH)[0] & busy & (np.maximum(hidden, missed) > 0.5)
    found[busy] &= each.sights[own] > 1
    # One look, such as that of someone who lingers, explains the misses; a crowd has many.
    unexplained = (missed > 0.5) & (missed - commonest > _OFTEN)
    doubt = (unexplained | (rival > _OFTEN) | (outdone > 0)) & ~(found & (lead > 0))
    return found, _around(doubt) > _DOUBTED


def _uncover(
    frames: Values,
    scene: Values,
    where: Mask,
    tolerance: float,
    background: Values,
    cover: Cover,
    workers: Workers,
) -> None:
    def fill(part: slice) -> None:
        np.copyto(background[part], scene, where=where[..., None])
        squares = np.square(frames[part] - background[part]).mean(3)
        shown = dilated(local_mean(squares, 1) < tolerance, 1)
        np.copyto(cover.where[part], ~shown, where=where)

    workers.each(fill, frame_slabs(frames))
    # The difference of two sights has twice the noise's variance.
    cover.noise[where] = math.sqrt(tolerance / ALIKE / 2)
