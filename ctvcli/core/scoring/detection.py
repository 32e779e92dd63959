"""Scores a foreground mask or score against true masks, frame by frame."""

import math
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Counts, Floats
from ctvcli.errors import CtvError

# CDnet's labels for "outside the region of interest" and "unknown". Its 50, shadow, is background.
_UNSCORED = (85, 170)
# Scores are counted in bins of their leading bits, which keeps their order to one part in 4,000.
_DROPPED_BITS = 11


@dataclass(frozen=True)
class Detection:
    """`auc` is over all pixels together and `auc_by_frame` the mean over frames, as in the paper.

    The other figures are for values over `threshold`: "given", "mask" (half the mask's value), or the
    "best" for the F-measure.
    """

    auc: float
    auc_by_frame: float
    f_measure: float
    precision: float
    recall: float
    threshold: float
    threshold_rule: str
    frames: int


class Tally:
    def __init__(self, threshold: float | None) -> None:
        self._threshold = threshold
        self._counts = np.zeros((2, 2 ** (31 - _DROPPED_BITS)), np.int64)  # of still and of moving pixels
        self._over = np.zeros(2)
        self._aucs: list[float] = []
        self._frames = 0

    def add(self, score: Floats, labels: Floats) -> None:
        """The size of a score counts, not its sign. True masks are 0 and 1, or 0 and 255."""
        scored = ~(np.isin(labels, _UNSCORED) | np.isnan(labels) | np.isnan(score))
        sizes, labels = np.abs(score[scored].astype(np.float32)), labels[scored]
        labels = labels * (255.0 if labels.max(initial=0) <= 1 else 1.0)
        if (
            np.count_nonzero(((labels > 60) & (labels < 200)) | (labels > 255) | (labels < 0))
            > 0.1 * labels.size
        ):
            raise CtvError(
                "What --truth names are not masks, which hold 0 and 1, or 0 and 255. For a clean cube, "
                "use --reference."
            )
        moving = labels > 127
        bins, places = np.unique(sizes.view(np.uint32) >> _DROPPED_BITS, return_inverse=True)
        counts = np.array([np.bincount(places[kind], minlength=len(bins)) for kind in (~moving, moving)])
        self._counts[:, bins] += counts
        self._over += [np.count_nonzero(sizes[kind] > (self._threshold or 0)) for kind in (~moving, moving)]
        self._aucs += [_auc(counts)] if counts.sum(1).all() else []
        self._frames += 1

    def curve(self) -> Floats:
        """The ROC curve: the shares of still and of moving pixels over each threshold, from the highest."""
        over = self._counts[:, self._counts.any(0)][:, ::-1].cumsum(1)
        return np.pad(over / np.maximum(over[:, -1:], 1), ((0, 0), (1, 0)))

    def result(self) -> Detection:
        bins = np.flatnonzero(self._counts.any(0))
        counts = self._counts[:, bins].astype(float)
        if not counts[1].any():
            raise CtvError("The true masks mark no foreground (1 or 255), so there is nothing to score.")
        sizes = (bins.astype(np.uint32) << _DROPPED_BITS).view(np.float32)
        over = counts.sum(1, keepdims=True) - counts.cumsum(1)  # each bin's size
        if self._threshold is not None:
            rule, threshold, (false, true) = "given", self._threshold, self._over
        elif _is_mask(sizes, counts.sum(0)):
            rule, threshold = "mask", sizes[-1] / 2
            false, true = counts[:, sizes > threshold].sum(1)
        else:
            best = int(np.argmax(over[1] / (over.sum(0) + counts[1].sum())))
            rule, threshold, (false, true) = "best", sizes[best], over[:, best]
        moving = counts[1].sum()
        return Detection(
            auc=_auc(counts) if counts[0].any() else math.nan,
            auc_by_frame=float(np.mean(self._aucs)) if self._aucs else math.nan,
            f_measure=2 * true / (true + false + moving),
            precision=true / (true + false) if true + false else math.nan,
            recall=true / moving,
            threshold=float(threshold),
            threshold_rule=rule,
            frames=self._frames,
        )


def _auc(counts: Counts) -> float:
    """The chance that a moving pixel outscores a still one, a tie counting half."""
    still, moving = counts.astype(float)
    return float(moving @ (still.cumsum() - still / 2) / (still.sum() * moving.sum()))


def _is_mask(sizes: Floats, counts: Counts) -> bool:
    """Two values, or nearly so after lossy compression."""
    return (
        len(sizes) <= 2
        or counts[sizes > 0.8 * sizes[-1]].sum() > 0.9 * counts[sizes > 0.2 * sizes[-1]].sum() > 20
    )
