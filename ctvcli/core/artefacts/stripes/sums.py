"""Weighted least squares of each step from one line to the next, on the pixels' brightness, as sums that add.

A step is weighted by how well the steps around it keep to their own lines' fits. So the weights do not depend
on the stripes, and the scene is read once.
"""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.artefacts.stripes.geometry import Panel, even_spans, moved
from ctvcli.core.artefacts.stripes.ground import Ground
from ctvcli.core.filters import box_mean
from ctvcli.core.matrices import loaded, unfold
from ctvcli.core.parallel import MOST_READERS

# Each line is summed in this many stretches, whose disagreement measures the error.
STRETCHES = 8
# Values that are summed at a time.
_VALUES = 2**20
# Of a step's local variance, this share is taken from the leading axes together, and this from itself alone.
# These, and the square in the weights, gave the least error on six scenes; the optimum is flat.
_SHARED, _OWN = 0.3, 0.2
# A step with this many times its stretch's usual energy outside the axes holds a spike.
_SPIKE = 1.5
# A pixel counts half if this share of its spectrum is filled in, beyond what is usual.
_FILLED = 0.05


@dataclass(frozen=True)
class Sums:
    """Each is (stretches, steps, ...). Steps are in the order of phases, and then of lines."""

    normal: Floats  # (..., axes + 1, terms, terms): the last is for all that lies outside the axes
    moments: Floats  # (..., axes, terms)
    outside: Floats  # (..., terms, bands)
    even: Floats  # (..., axes, 1 + terms): the step and the terms, with weights that ignore their own misfit

    @classmethod
    def zeros(cls, steps: int, ground: Ground) -> "Sums":
        (bands, axes), terms = ground.axes.shape, len(ground.shapes)
        shapes = (axes + 1, terms, terms), (axes, terms), (terms, bands * (axes < bands)), (axes, 1 + terms)
        return cls(*(np.zeros((STRETCHES, steps, *shape), np.float32) for shape in shapes))


def gather(
    recording: Recording, panel: Panel, ground: Ground, blocks: list[list[slice]], starts: Indices
) -> Sums:
    """Over these blocks, each made of some spans along the panel. The stretches have these `starts`."""
    _, lines, bands = panel.shape
    sums = Sums.zeros(panel.direction.phases * (lines - 1), ground)
    places = [np.concatenate([np.arange(span.start, span.stop) for span in block]) for block in blocks]
    phases = panel.direction.shifts(slice(0, panel.along.stop))[1]

    def add(steps: slice) -> None:
        across = moved(slice(steps.start, steps.stop + 1), panel.lines.start)
        for block, along in zip(blocks, places, strict=True):
            parts = [panel.read(recording, span, across) for span in block]
            values = np.concatenate(parts) if parts[1:] else parts[0]
            white, valid = ground.whitened(values)
            trust = valid.astype(np.float32)
            if np.isnan(values.min()) and valid.any():
                gaps = np.isnan(values).mean(2, np.float32)
                trust /= 1 + (np.maximum(gaps - np.median(gaps[valid]), 0) / _FILLED) ** 2
            if (trust := np.minimum(trust[:, 1:], trust[:, :-1])).any():
                stretches = np.searchsorted(starts[1:], along, "right")
                _add(sums, white, trust, ground, stretches, phases[along] * (lines - 1), steps)

    pieces = even_spans(lines - 1, max(16, _VALUES // (max(map(len, places)) * max(bands, 16))))
    recording.workers.each(add, pieces, MOST_READERS)
    return sums


def _add(
    sums: Sums, white: Values, trust: Floats, ground: Ground, stretches: Indices, firsts: Indices, own: slice
) -> None:
    """Arrays are (along, steps, ...) here, and the products are taken step by step."""
    valid, spared = trust > 0, trust
    steps, brightness = np.diff(white, axis=1), ground.brightness(white)
    terms = np.dstack([np.ones(valid.shape, np.float32), (brightness[:, 1:] + brightness[:, :-1]) / 2])
    pairs = (terms[..., None] * terms[..., None, :]).reshape(*valid.shape, -1)
    seen = (unfold(steps) @ ground.axes.astype(np.float32)).reshape(*valid.shape, -1)
    quiet = np.ones(valid.shape[1], np.float32)
    if sums.outside.size:
        energy = np.maximum(np.vecdot(steps, steps) - np.vecdot(seen, seen), 1e-3)
        for own_rows in np.split(np.arange(len(valid)), np.flatnonzero(np.diff(stretches)) + 1):
            usual = _median(energy[own_rows], valid[own_rows])
            spared[own_rows] *= np.minimum(_SPIKE * usual / energy[own_rows], 1) ** 2
        share = spared / np.maximum(spared.sum(0), 1e-9)
        means = [_products(share[..., None], each)[:, 0] for each in (steps, seen)]
        variance = np.sum(share * energy, 0) - np.vecdot(means[0], means[0]) + np.vecdot(means[1], means[1])
        # A noisy line's mean is noisy too.
        quiet = np.minimum(np.median(variance[valid.any(0)]) * _SPIKE / np.maximum(variance, 1e-3), 1).clip(
            1e-3
        )
    weights, even = _weights(seen, terms, pairs, spared, ground)
    weights = np.dstack([weights, spared * quiet / 2])
    for stretch, first in sorted(set(zip(stretches.tolist(), firsts.tolist(), strict=True))):
        rows = np.flatnonzero((stretches == stretch) & (firsts == first))
        part = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
        place = stretch, moved(own, int(first))
        sums.normal[place] += _products(weights[part], pairs[part]).reshape(sums.normal[place].shape)
        sums.moments[place] += _products(weights[part, :, :-1] * seen[part], terms[part])
        sums.even[place][..., 0] += np.sum(even[part] * seen[part], 0)
        sums.even[place][..., 1:] += _products(even[part], terms[part])
        if sums.outside.size:
            sums.outside[place] += _products(terms[part] * weights[part, :, -1:], steps[part])


def _products(left: Floats, right: Floats) -> Floats:
    return left.transpose(1, 2, 0) @ right.transpose(1, 0, 2)


def _median(values: Floats, valid: Mask) -> Floats:
    """Along the lines."""
    mask = valid.reshape(*valid.shape, *[1] * (values.ndim - 2))
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(np.where(mask, values, np.inf), 0, -1)))
    middle = np.take_along_axis(ordered, (mask.sum(0) // 2)[..., None], -1)[..., 0]
    return np.where(np.isfinite(middle), middle, 0)


def _weights(
    seen: Floats, terms: Floats, pairs: Floats, spared: Floats, ground: Ground
) -> tuple[Floats, Floats]:
    """By iterated reweighting; each line's add up to the precision of its mean. And the even weights."""
    count, texture = terms.shape[2], ground.texture.astype(np.float32)
    busy = np.zeros((len(texture), len(texture)), np.float32)
    busy[:3] = np.outer(1 / texture[:3], _SHARED * (texture - 2)) / len(texture[:3])
    # The prior on the slopes keeps a line of even brightness from fitting its noise.
    ridge = np.diag([1e-9] + [1 / max(1e-3, 0.1**2 * float(ground.spread[0]))] * (count - 1))
    line, cover = _median(seen, spared > 0), np.maximum(box_mean(spared[..., None], 1), 1e-6)
    for turn in range(2):
        misfit = np.square(seen - line)
        misfit *= spared[..., None]
        local = box_mean(misfit, 1) * ((1 - _OWN) / cover) + _OWN * misfit
        variance = (unfold(local) @ busy).reshape(local.shape) + 2
        variance += np.maximum(local - 2, 0) * ((1 - _SHARED) * (1 - 2 / texture))
        even = spared[..., None] / variance
        weights = even / variance
        weights *= weights.sum(0) / np.maximum(np.einsum("rck,rck->ck", weights, 1 / variance), 1e-30)
        if turn == 0:
            normal = loaded(_products(weights, pairs).reshape(*seen.shape[1:], count, count)) + ridge
            fit = np.linalg.solve(normal, _products(weights * seen, terms)[..., None])[..., 0]
            line = (terms.transpose(1, 0, 2) @ fit.mT.astype(np.float32)).transpose(1, 0, 2)
    return weights, even
