"""One pass over a panel, reduced to the sums that a least-squares fit of offsets and gains needs.

Outside the ground's axes a line's mean is its stripe. On those axes the ground is in the way, and what shows
the stripe is the step to the next line, wherever the ground is smooth along it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.artefacts.stripes.geometry import Panel, even_spans, moved
from ctvcli.core.artefacts.stripes.ground import LEADING, Ground
from ctvcli.core.matrices import unfold

# Lines are cut into stretches that go to two halves, whose disagreement shows the error. A stretch
# is longer than most things on the ground, if the line allows four.
_LONGEST_STRETCH, _STRETCHES_AT_ONCE = 64, 4
# A pixel is rare at this many times the usual squared distance from its line's mean.
_RARE = 8
# Steps have heavy tails, like Student's t with these degrees of freedom, fitted in this many rounds.
_FREEDOM, _ROUNDS = 1, 5
# A step's variance is judged from its neighbours along and across with these weights; this much from its own
# axis and the rest from all; and this much from steps across, and the rest from steps along. These gave the
# least error in the mean steps of real scenes, and are far from critical.
_NEIGHBOURS, _OWN, _ACROSS = (0.4, 0.15), 0.9, 0.7


@dataclass(frozen=True)
class Sums:
    """Each array starts with the half. A term is 1, or the ground on a leading axis. The pair n is the lines
    n and n + `lag`."""

    lag: int
    moments: Floats  # (lines, terms, terms)
    lines: Floats  # (lines, terms, bands): each term times the white values
    normal: Floats  # (pairs, axes, terms, terms), weighted
    pulls: Floats  # (pairs, axes, terms): each term times the step, weighted
    together: (
        Floats  # (pairs, 3): of the ground's variation along two lines, each one's square and their product
    )

    @property
    def weights(self) -> Floats:
        """(pairs, axes): the inverse variance of each mean step."""
        return self.normal[..., 0, 0].sum(0)

    @property
    def steps(self) -> Floats:
        return self.pulls[..., 0].sum(0) / np.maximum(self.weights, 1e-20)

    @property
    def counts(self) -> Floats:
        return self.moments[..., 0, 0].sum(0)

    def offsets_only(self) -> "Sums":
        moments, normal = self.moments[..., :1, :1], self.normal[..., :1, :1]
        return Sums(self.lag, moments, self.lines[:, :, :1], normal, self.pulls[..., :1], self.together)


def stretches(panel: Panel) -> list[slice]:
    length = panel.shape[0]
    return [
        moved(part, panel.along.start) for part in even_spans(length, min(_LONGEST_STRETCH, -(-length // 4)))
    ]


def gather(recording: Recording, panel: Panel, ground: Ground) -> Sums:
    lag, (_, lines, bands), axes = panel.direction.phases, panel.shape, ground.axes.shape[1]
    terms = 1 + min(LEADING, axes)
    shapes = ((terms, terms), (terms, bands), (axes, terms, terms), (axes, terms), (3,))
    totals = [np.zeros((2, lines - (n > 1), lag, *shape)) for n, shape in enumerate(shapes)]
    parts = stretches(panel)
    # A slanted line may cross only a corner of the scene, so there the halves take turns.
    sides = np.arange(len(parts)) % 2 if lag > 1 else 2 * np.arange(len(parts)) // len(parts)
    for group in even_spans(len(parts), _STRETCHES_AT_ONCE):
        along = slice(parts[group.start].start, parts[group.stop - 1].stop)
        halves = np.concatenate(
            [np.full(parts[n].stop - parts[n].start, sides[n]) for n in range(len(parts))[group]]
        )
        kinds = halves * lag + panel.direction.shifts(along)[1]
        scores = np.zeros((len(kinds), lines, axes), np.float32)
        valid = np.zeros(scores.shape[:2], bool)
        pieces = list(panel.pieces(along))
        read = partial(_read_piece, recording, panel, ground, kinds, along.start)
        for batch in even_spans(len(pieces), recording.workers.threads):
            for place, own, known, sums in recording.workers.each(read, pieces[batch]):
                scores[place], valid[place] = own, known
                for kind, (moments, values) in sums.items():
                    totals[0][kind // lag, place[1], kind % lag] += moments
                    totals[1][kind // lag, place[1], kind % lag] += values
        add = partial(_add_steps, scores, valid, kinds, ground, totals[2:])
        recording.workers.each(add, even_spans(lines - 1, max(32, 2**16 // (len(kinds) * axes))))
    return Sums(lag, *(total.reshape(2, -1, *total.shape[3:]) for total in totals))


def _terms(scores: Values, valid: Mask, ground: Ground) -> Values:
    leading = scores[..., :LEADING] / np.sqrt(ground.variance[:LEADING], dtype=np.float32)
    return np.concatenate([np.ones_like(scores[..., :1]), leading], 2) * valid[..., None]


def _read_piece(
    recording: Recording, panel: Panel, ground: Ground, kinds: Indices, start: int, piece: tuple[slice, slice]
) -> tuple[tuple[slice, slice], Values, Mask, dict[int, tuple[Floats, Floats]]]:
    white, valid = ground.whiten(panel.read(recording, *piece))
    scores = (unfold(white) @ ground.axes).reshape(*valid.shape, -1)
    # A rare material lies outside the axes too, and a few such pixels would move their line's mean.
    middle = np.sum(scores, 0) / np.maximum(valid.sum(0), 1)[:, None].astype(np.float32)
    valid = valid & (np.mean((scores - middle) ** 2 / ground.variance.astype(np.float32), 2) < _RARE)
    terms, place = (
        _terms(scores, valid, ground),
        (moved(piece[0], -start), moved(piece[1], -panel.lines.start)),
    )
    sums = {}
    for kind in np.unique(kinds[place[0]]).tolist():
        own = np.ascontiguousarray((terms * (kinds[place[0]] == kind)[:, None, None]).transpose(1, 2, 0))
        sums[kind] = own @ own.mT, own @ white.swapaxes(0, 1)
    return place, scores, valid, sums


def _add_steps(
    scores: Values, valid: Mask, kinds: Indices, ground: Ground, totals: Sequence[Floats], pairs: slice
) -> None:
    around = slice(max(0, pairs.start - 1), pairs.stop + 2)
    inner = moved(pairs, -around.start)
    along = _texture(scores[:, around], valid[:, around], ground)[:, inner]
    left, right = scores[:, pairs], scores[:, moved(pairs, 1)]
    both = valid[:, pairs] & valid[:, moved(pairs, 1)]
    steps, lag = right - left, totals[0].shape[2]
    weights = _weights(steps, along, both, kinds % lag, ground)
    terms = _terms((left + right) / 2, both, ground)
    for kind in np.unique(kinds).tolist():
        rows, place = kinds == kind, (kind // lag, pairs, kind % lag)
        own, weight = terms[rows].swapaxes(0, 1), weights[rows].transpose(1, 2, 0)
        products = (own[..., :, None] * own[..., None, :]).reshape(*own.shape[:2], -1)
        totals[0][place] += (weight @ products).reshape(totals[0][place].shape)
        totals[1][place] += (weight * steps[rows].transpose(1, 2, 0)) @ own
        known = both[rows, :, None]
        one, other = (side[rows, :, :LEADING] * known for side in (left, right))
        one, other = ((side - side.sum(0) / np.maximum(known.sum(0), 1)) * known for side in (one, other))
        totals[2][place] += np.stack(
            [(a * b).sum((0, 2)) for a, b in ((one, one), (other, other), (one, other))], 1
        )


def _nearby(values: Values, known: Values) -> Values:
    """A mean of the known values around each, which leans on the nearest."""

    def blurred(each: Values) -> Values:
        for axis, share in enumerate(_NEIGHBOURS):
            each, source = each.copy(), np.float32(share) * each.swapaxes(0, axis)
            each.swapaxes(0, axis)[1:] += source[:-1]
            each.swapaxes(0, axis)[:-1] += source[1:]
        return each

    return blurred(values * known) / np.maximum(blurred(known), 1e-6)


def _texture(scores: Values, valid: Mask, ground: Ground) -> Values:
    """The mean squared step along the two lines of each pair, about each pixel."""
    known = (valid[1:] & valid[:-1])[..., None].astype(np.float32)
    sums, counts = (
        np.pad(each, ((1, 1), (0, 0), (0, 0))) for each in (np.diff(scores, axis=0) ** 2 * known, known)
    )
    sums, counts = (each[1:] + each[:-1] for each in (sums, counts))
    sums, counts = (each[:, 1:] + each[:, :-1] for each in (sums, counts))
    return _nearby(np.where(counts > 0, sums / np.maximum(counts, 1), ground.texture), np.ones_like(counts))


def _weights(steps: Values, along: Values, both: Mask, phases: Indices, ground: Ground) -> Values:
    """The inverse variance of each step across. It is large where the ground is rough along the lines, where
    the steps around it stray from their pairs' means, and where it strays itself."""
    texture, known = ground.texture.astype(np.float32), both[..., None].astype(np.float32)
    floor = np.minimum(np.float32(2), texture / 2)
    textured = (texture > 4) | (np.arange(len(texture)) == 0) | (texture > 8 * texture.min())
    members = (phases == np.unique(phases)[:, None]).astype(np.float32)

    def inverse_variance(local: Values) -> Values:
        busy = (local[..., :LEADING] / texture[:LEADING]).mean(2, keepdims=True) * (texture - floor)
        return known / (
            floor + np.where(textured, _OWN * np.maximum(local - floor, 0) + (1 - _OWN) * busy, busy)
        )

    weights = inverse_variance(along)
    for _ in range(_ROUNDS):
        total, weight = (members @ part.reshape(len(part), -1) for part in (weights * steps, weights))
        strays = np.square(steps - (members.T @ (total / np.maximum(weight, 1e-20))).reshape(steps.shape))
        weights = inverse_variance((1 - _ACROSS) * along + _ACROSS * _nearby(strays, known))
        strays *= weights
        strays += strays[..., :LEADING].mean(2, keepdims=True)
        weights /= 1 + strays * textured / _FREEDOM
    return weights
