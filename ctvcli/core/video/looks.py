"""The evidence that a look of a small block is the scene's.

A look is a point with a coordinate for each pixel and channel, and a block's frames are a sample of such
points. The scene is a mode of that sample which is as narrow as the noise, and comes back after it was
hidden. A person's look is seen on one visit, a uniform repeats only because it is plain, and water has no
narrow mode.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ctvcli.arrays import Floats, Indices, Mask, Values

# The side of a block: small enough to show between people, yet looks seldom match by chance.
BLOCK = 3
# Two sights of one look are within this many times their median mean square: 99% of chi-square(9).
ALIKE = 2.6
# The shell around a mode reaches this many times that tolerance, which is twice the distance.
_SHELL = 4
# A mode is wholly narrow with this many times the sights of the shell around it; a continuum has under 1.
_NARROW = 4
# A further sight on one visit is worth this much of a further visit, since a slow person gives several too.
_SAME_VISIT = 0.25
# Texture multiplies the evidence by at most this, or a pattern that passes twice would beat a plain wall.
_MOST_TEXTURE = 3
# Steps of this share of the noise's, in square, are no texture, however many sights average the noise out.
_PLAIN = 0.25

Bits = NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Modes:
    """Of each frame's look in each block, as (blocks, frames)."""

    evidence: Floats  # in bits
    sights: Indices  # the number of frames that show it
    visits: Indices  # the unbroken spells of those
    textured: Mask  # its steps from pixel to pixel are twice a plain look's, in square
    alike: Bits  # which frames they are, as packed bits on a further axis
    near: Bits  # the same for the frames in which it is not hidden


def noise_tolerance(looks: Values) -> float:
    """The mean square within which two of these (blocks, frames, values) looks are one.

    It starts from each block's closest three looks, and grows to hold the whole mode.
    """
    apart = _distances(looks)
    pairs = apart[:, *np.triu_indices(looks.shape[1], 1)]
    usual = float(np.quantile(np.sort(apart)[..., 2].min(1), 0.2))
    for _ in range(3):
        usual = float(np.median(pairs[pairs <= ALIKE * usual]))
    return ALIKE * usual


def modes(looks: Values, tolerance: float, miss: float) -> tuple[Floats, Indices, Indices, Mask, Bits, Bits]:
    """The fields of `Modes`. A look is hidden by one that differs by a mean square of over `miss`."""
    apart = _distances(looks)
    np.einsum("bii->bi", apart)[...] = 0
    alike, beside, near = (apart < each for each in (tolerance, _SHELL * tolerance, max(miss, 2 * tolerance)))
    sights = alike.sum(2, np.int16)
    # A visit ends when the look is hidden, and not when noise takes it over the tolerance.
    visits = np.maximum((alike[..., 1:] & ~near[..., :-1]).sum(2, np.int16) + alike[..., 0], 1)
    narrow = np.log(sights / (beside.sum(2, np.int16) - sights + 0.5)) / math.log(_NARROW)
    means = alike.astype(np.float32) @ looks / sights[..., None]
    plain = tolerance / ALIKE * (_PLAIN + 2 / sights)
    texture = np.log2(np.clip(_texture(means) / plain, 1, 2 ** (_MOST_TEXTURE - 1)))
    evidence = (np.log2(visits) + _SAME_VISIT * np.log2(sights / visits)) * narrow.clip(0, 1) * (1 + texture)
    return (
        evidence.astype(np.float32),
        sights,
        visits,
        texture > 1,
        np.packbits(alike, 2),
        np.packbits(near, 2),
    )


def _distances(looks: Values) -> Floats:
    """Mean squares between all pairs, from the Gram matrix about a block's mean, which float32 needs."""
    looks = looks - looks.mean(1, keepdims=True)
    energy = np.vecdot(looks, looks)
    return np.maximum(energy[..., None] + energy[:, None] - 2 * looks @ looks.mT, 0) / looks.shape[2]


def _texture(looks: Values) -> Floats:
    """The median square of the steps between neighbouring pixels, which one edge does not raise."""
    blocks = looks.reshape(*looks.shape[:2], BLOCK, BLOCK, -1)
    steps = [np.diff(blocks, axis=axis).reshape(*looks.shape[:2], -1) for axis in (2, 3)]
    squares = np.sort(np.square(np.concatenate(steps, 2)))
    return squares[..., squares.shape[2] // 2]
