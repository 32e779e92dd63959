"""The level of the noise in each pixel, which bad columns, a mosaic or shadows made bright can raise."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.filters import box_mean, extreme, middle_two
from ctvcli.core.matrices import unfold
from ctvcli.core.noise.blocks import Blocks
from ctvcli.core.parallel import slabs
from ctvcli.core.robust import garrote

# Squares that are averaged before the median is taken, which leaves an error of about 15% in a variance.
_DEGREES = 16
# No pixel is trusted as if it had less than this share of the mean variance.
_LEAST_VARIANCE = 0.15
# A place that is this many times noisier than most is ground that the probes do not know, such as a fire.
_MOST_VARIANCE = 40
# A line has a level of its own from this many standard errors, and from this difference in the log.
_SURE, _SLIGHT = 3, 0.2
# Where noise is uneven, coarse and fine detail rise together. With ground, the coarse rises this many times
# more.
_GROUND_RISE = 2.3
# The probes were fitted to the calm blocks, so even in even noise the two halves covary by up to this.
_OVERFIT = 0.001


@dataclass(frozen=True)
class LevelProbes:
    """A pixel's variance, over the mean, is (pooled energy of the probes / usual) ^ weight / mean."""

    directions: Floats  # (bands, n), with the least ground
    weight: float  # how far differences in their energy are noise
    usual: float
    mean: float

    @classmethod
    def calibrated(
        cls, directions: Floats, weight: float, probed: Values, valid: Mask, intact: Floats | float
    ) -> tuple["LevelProbes", Floats]:
        """On a sample, with its variances."""
        energy = _pooled_energy(probed, valid, intact)
        probes = cls(directions, weight, float(energy[valid].mean()), 1)
        probes = replace(probes, mean=float(probes._variances(energy)[valid].mean()))
        return probes, probes._variances(energy)

    def variances(self, probed: Values, valid: Mask, intact: Floats | float) -> Floats:
        """(rows, columns), from the spectra times the `directions`, and the share of its noise that each
        has."""
        return self._variances(_pooled_energy(probed, valid, intact))

    def _variances(self, energy: Floats) -> Floats:
        return (np.maximum(energy / self.usual, _LEAST_VARIANCE) ** self.weight / self.mean).astype(
            np.float32
        )


def weight_of_levels(blocks: Blocks, probed: Floats) -> float:
    """From the probes' detail over the noise's power. One half of the fine detail sorts the blocks, and the
    other half is compared with the middle frequencies."""
    squares, fine = np.mean(probed**2, 2), np.flatnonzero(blocks.fine)
    if len(fine) < 2 or blocks.fine.all():
        return 0
    sorting, other, middle = (squares[:, each].mean(1) for each in (fine[::2], fine[1::2], ~blocks.fine))
    sorting = np.log(sorting + 1e-9).clip(*np.log(np.quantile(sorting, (0.02, 0.98)) + 1e-9))
    sorting -= sorting.mean()
    # The prior is even noise, with the weight of a few blocks.
    prior = 2 / len(sorting) + 0.003
    rises = [np.mean(sorting * each.clip(0, np.quantile(each, 0.98))) for each in (middle, other)]
    shared = float(garrote(np.maximum(rises[1], 0), _OVERFIT))
    rise = (max(rises[0], 0) + prior * _GROUND_RISE) / (shared + prior)
    return float(np.clip((_GROUND_RISE - rise) / (_GROUND_RISE - 1.2), 0, 1))


def _pooled_energy(probed: Values, valid: Mask, intact: Floats | float) -> Floats:
    """A factor for each column, one for each row, and a field of local medians. A rare material sets none."""
    count, energy = probed.shape[2], np.empty(valid.shape, np.float32)
    mean = np.dot(valid.ravel() / np.float32(valid.sum()), unfold(probed))
    for rows in slabs(probed.shape):
        padded = probed[np.arange(rows.start - 1, rows.stop + 1).clip(0, len(valid) - 1)] - mean
        padded = np.concatenate([padded[:, :1], padded, padded[:, -1:]], 1)
        around = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
        # Less what the neighbours predict, if there are too few probes to be free of ground.
        own = padded[1:-1, 1:-1] - around * np.float32(0.25 / count**0.5)
        energy[rows] = np.vecdot(own, own)
    energy = energy / count / intact + 1e-9
    energy[~valid] = np.median(energy[valid])
    lines = np.ones_like(energy)
    for axis in (0, 1):
        lines *= np.expand_dims(_line_factors(np.moveaxis(energy / lines, axis, 0)), axis)
    field = _field(energy / lines, count)
    return np.minimum(field, _MOST_VARIANCE * np.median(field[valid])) * lines


def _field(energy: Floats, count: int) -> Floats:
    """Means over boxes of `_DEGREES` squares or more, and then the median of five such boxes along each
    axis."""
    axes = max(1, sum(length > 4 for length in energy.shape))
    radius = int(np.ceil(((_DEGREES / count) ** (1 / axes) - 1) / 2).clip(0))
    own: Floats = box_mean(energy, radius) / box_mean(np.ones_like(energy), radius)
    field = own
    for axis in (0, 1):
        field = _running_median(field.swapaxes(0, axis), radius + 1).swapaxes(0, axis)
    # Medians cut corners. So a pixel keeps its own mean, as far as that lies within the field around it.
    logs = np.log(own.clip(extreme(field, np.minimum, 2), extreme(field, np.maximum, 2)) / field)
    return field * np.exp(garrote(logs, 2 * (2 / _DEGREES) ** 0.5))


def _running_median(values: Floats, step: int) -> Floats:
    padded = np.pad(values, [(2 * step, 2 * step)] + [(0, 0)] * (values.ndim - 1), "reflect")
    low, high = middle_two(*(padded[n * step :][: len(values)] for n in (0, 1, 3, 4)))
    return reduce(np.minimum, (np.maximum(low, values), high))


def _line_factors(energy: Floats) -> Floats:
    """Of the lines along the first axis, against those beside them."""
    logs = np.log(energy)
    means = logs.mean(0)
    excess = means - _running_median(means, 2)
    least = _SURE**2 * (np.var(np.diff(logs, axis=0)) / len(logs) if len(logs) > 8 else np.inf) + _SLIGHT**2
    return np.exp(garrote(excess, least**0.5))
