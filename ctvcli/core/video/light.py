"""The light on a frame, as a gain that is smooth across it."""

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.parallel import spans

# The gain acts on the picture over this level, in shares of its range, unless a lower black is known.
BLACK = -0.1
# It is fitted to the medians of this many cells each way, most of which show no one.
_CELLS = 6


def logarithm(images: Values, black: float = BLACK) -> Values:
    """On which a gain is an offset."""
    return np.log(np.maximum(images - black, -BLACK / 2))


def lit(images: Values, gains: Values, black: float = BLACK) -> Values:
    return (images - black) * gains + black


def fit(frames: Values, reference: Values, black: float = BLACK) -> Floats:
    """(frames, 3, channels): a plane for the logarithm of the gain from the reference."""
    ratios = logarithm(frames, black) - logarithm(reference, black)
    down, across = (spans(size, -(-size // _CELLS)) for size in frames.shape[1:3])
    medians = np.stack([np.median(ratios[:, a, b][:, ::2, ::2], (1, 2)) for a in down for b in across], 1)
    terms = _terms(reference.shape)
    design = np.array([terms[a, b].mean((0, 1)) for a in down for b in across])
    misfit = medians - np.median(medians, 1, keepdims=True)
    for _ in range(5):
        weighted = design.T / (0.02**2 + np.mean(misfit**2, 2))[:, None] ** 1.5
        normal = weighted @ design
        mix = np.linalg.solve(normal + np.diag([0, 0.02, 0.02]) * normal[:, :1, :1], weighted @ medians)
        misfit = medians - design @ mix
    return mix.astype(np.float32)


def gains(mixes: Floats, shape: tuple[int, ...], rows: slice = slice(None)) -> Values:
    """Those planes as gains on frames of this shape."""
    terms = _terms(shape)[rows]
    return np.exp(terms.reshape(-1, 3) @ mixes).reshape(len(mixes), *terms.shape[:2], -1)


def _terms(shape: tuple[int, ...]) -> Floats:
    y, x = np.meshgrid(*(np.linspace(-1, 1, size, dtype=np.float32) for size in shape[:2]), indexing="ij")
    return np.dstack([np.ones_like(y), y, x])
