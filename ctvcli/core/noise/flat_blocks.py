"""Noise as the flattest parts of each band show it: a ceiling for estimates that texture could inflate."""

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.filters import box_mean
from ctvcli.core.robust import spread_sample

# Blocks small enough to fit between edges, and enough of them that the flattest share is still dozens.
_SIDE, _BLOCKS, _LEAST_BLOCKS = 7, 3000, 200
_FLATTEST = 0.15
# In white noise, coarse and fine frequencies hold the same energy; texture puts more in the coarse ones.
_MOST_COARSE = 1.5
# Blocks above this quantile of brightness are bright, and they are judged by the whitest one in this many,
# so about a fifth of them.
_BRIGHT, _WHITEST = 0.7, 15


def sample_blocks(cube: Values, valid: Mask, side: int = _SIDE, count: int = _BLOCKS) -> Floats | None:
    """(blocks, bands, side, side), from all over the valid ground; None if there are too few."""
    centres = np.flatnonzero(box_mean(valid, side // 2) > 0.999)
    if centres.size < _LEAST_BLOCKS:
        return None
    rows, columns = np.divmod(spread_sample(centres, count), valid.shape[1])
    windows = np.lib.stride_tricks.sliding_window_view(cube, (side, side), axis=(0, 1))
    return windows[rows - side // 2, columns - side // 2]


def flat_variance(blocks: Floats) -> Floats:
    """The fine energy of the blocks with the least coarse energy. In noise the two are independent, so
    choosing by one does not bias the other."""
    coarse, fine = _energies(blocks)
    return np.mean(fine, 0, where=coarse <= np.quantile(coarse, _FLATTEST, axis=0))


def bright_ground_is_white(blocks: Floats) -> Mask:
    """For each band, whether what varies in its bright blocks is noise. If not, nothing can be said of how
    noise grows with the signal."""
    coarse, fine = _energies(blocks)
    means = blocks.mean((2, 3))
    ratios = np.where(means >= np.quantile(means, _BRIGHT, axis=0), coarse / np.maximum(fine, 1e-20), np.inf)
    return np.sort(ratios, axis=0)[len(ratios) // _WHITEST] < _MOST_COARSE


def _energies(blocks: Floats) -> tuple[Floats, Floats]:
    steps = np.arange(_SIDE)
    cosines = np.cos(np.pi * np.outer(steps, steps + 0.5) / _SIDE)
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    squares, frequency = (cosines @ blocks @ cosines.T) ** 2, np.add.outer(steps, steps)
    return squares[..., (frequency > 1) & (frequency < _SIDE)].mean(2), squares[..., frequency >= _SIDE].mean(
        2
    )
