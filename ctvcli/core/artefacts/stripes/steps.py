"""The mean step from each line to the next, and whether it is a fault's or the ground's."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.core.artefacts.stripes.system import System
from ctvcli.core.noise import FEW_BANDS
from ctvcli.core.robust import NORMAL_MEDIAN

# A step is wild at this many times the usual spread; in a single band, with so many to try, at this many.
_WILD, _WILD_BAND = 3.5, 6
# A step is foreign to the ground if this share of its energy lies outside the axes; real edges have a tenth
# of that. And a plain shape may leave this share unexplained.
_FOREIGN, _UNEXPLAINED = 0.2, 0.04
# The ground goes on across a pair of lines if they are no more than this much less alike than the pairs
# nearby, and those are alike at all.
_LESS_ALIKE, _ALWAYS_ALIKE, _LEAST_ALIKE, _NEARBY = 1.6, 0.1, 0.2, 8
# A faulty gain follows the ground's brightness, so one half of a line may show this many times the energy.
_UNEQUAL = 12


@dataclass(frozen=True)
class Steps:
    """From each line to the next, each over its usual spread; 0 where there is no data."""

    ground: Floats  # (pairs, axes)
    rest: Floats  # (pairs, bands), outside the ground's axes
    known: Mask
    plain: Mask  # one band, or all bands alike, explain the step
    foreign: Mask  # much of it lies outside the ground's axes
    lasts: Mask  # both halves of the lines show it
    continues: Mask  # the ground's own pattern goes on across the pair, as it does under a stripe
    replaced: Mask  # it plainly does not
    sharp: Mask  # the step is in few bands, or jumps from band to band, as no material's spectrum does
    level: bool  # most steps are no larger than their errors
    wild: Mask  # the step stands out on the ground's axes

    @property
    def faults(self) -> Mask:
        foreign = self.foreign & self.lasts & (self.continues | self.sharp)
        plain = self.wild & self.plain
        sure = np.pad(plain & self.continues, 1)
        # Chance may hide the ground's pattern on one side of a line, but not on both.
        return foreign | (plain & (sure[:-2] | sure[1:-1] | sure[2:]))

    @property
    def edges(self) -> Mask:
        """The steps that may be the ground's."""
        return (self.wild | self.foreign) & ~self.faults


def measure_steps(system: System, alike: Floats) -> Steps:
    sums, lag = system.sums, system.sums.lag
    counts = np.minimum(sums.counts[lag:], sums.counts[:-lag])
    known = (counts >= 4) & (sums.weights[:, 0] > 0)
    means = sums.lines[:, :, 0].sum(0) / np.maximum(sums.counts, 1)[:, None]
    rest = means[lag:] - means[:-lag]
    rest -= rest @ system.axes @ system.axes.T
    outside = 1 - np.einsum("ba,ba->b", system.axes, system.axes)

    errors = np.hstack(
        [1 / np.maximum(sums.weights, 1e-20), 2 * np.maximum(outside, 0.05) / np.maximum(counts, 1)[:, None]]
    )
    steps, axes = np.hstack([sums.steps, rest]) * known[:, None], system.axes.shape[1]
    level = True
    if known.any():
        usual = (np.median(np.abs(steps[known]), 0) / NORMAL_MEDIAN) ** 2
        level = bool(np.mean(usual / np.median(errors[known], 0)) < 3)
        errors += np.maximum(usual - np.median(errors[known], 0), 0)
    scale = 1 / np.sqrt(errors)
    energy = [np.sum(np.maximum(steps**2 - errors, 0)[:, :axes], 1), np.sum((steps**2 - errors)[:, axes:], 1)]
    scaled = steps * scale
    sure = _wild(np.sum(scaled[:, axes:] ** 2, 1), len(outside), known) | (
        np.abs(scaled[:, axes:]).max(1) > _WILD_BAND
    )
    return Steps(
        scaled[:, :axes],
        scaled[:, axes:],
        known,
        _plain(system, alike, scaled, scale),
        sure & (energy[1] > _FOREIGN * energy[0]),
        _lasts(system),
        *_continuity(sums.together.sum(0), known, lag),
        is_sharp(sums.steps @ system.axes.T + rest),
        level,
        _wild(np.sum(scaled[:, :axes] ** 2, 1), axes, known),
    )


def _lasts(system: System) -> Mask:
    sums, lag = system.sums, system.sums.lag
    counts = np.maximum(sums.moments[..., :1, 0], 1)
    means = sums.lines[:, :, 0] / counts
    rest, noise = means[:, lag:] - means[:, :-lag], (1 / counts[:, lag:] + 1 / counts[:, :-lag])[..., 0]
    weights = np.maximum(sums.normal[..., 0, 0], 1e-20)
    outside = np.sum((rest - rest @ system.axes @ system.axes.T) ** 2, 2) - noise * np.subtract(
        *system.axes.shape
    )
    energies = np.maximum(outside, 0) + np.maximum(np.sum((sums.pulls[..., 0] / weights) ** 2, 2), 0)
    seen = (sums.moments[:, lag:, 0, 0] >= 4).all(0)
    return ~seen | (energies.max(0) < _UNEQUAL * energies.min(0))


def _wild(energy: Floats, count: int, known: Mask) -> Mask:
    """The cube root of a sum of `count` squares is nearly normal, and wider if they are correlated."""
    roots = np.cbrt(energy)
    low, middle, high = np.quantile(roots[known], (0.25, 0.5, 0.75)) if known.any() else (0, 0, 0)
    middle = max(middle, 0.8 * np.cbrt(count))
    return roots > middle + _WILD * max(
        min(high - middle, 2 * (middle - low)) / NORMAL_MEDIAN, middle * np.sqrt(2 / 9 / count)
    )


def _plain(system: System, alike: Floats, scaled: Floats, scale: Floats) -> Mask:
    sums, (bands, axes) = system.sums, system.axes.shape
    terms = sums.normal[..., 0, :].sum(0) / np.maximum(sums.weights, 1e-20)[..., None]
    means = (sums.moments[..., 0, :].sum(0) / np.maximum(sums.counts, 1)[:, None])[sums.lag :]
    most = np.zeros(len(scaled))
    for shape in (*alike.T, *(np.eye(len(alike)) if bands <= FEW_BANDS else ())):
        field = system.field(shape.reshape(1, system.kinds, bands))[0]
        on_axes = field @ system.axes
        effect = scale * np.hstack(
            [np.einsum("pat,ta->pa", terms, on_axes), means @ (field - on_axes @ system.axes.T)]
        )
        most = np.maximum(
            most,
            np.vecdot(effect[:, :axes], scaled[:, :axes]) ** 2
            / np.maximum(np.sum(effect[:, :axes] ** 2, 1), 1e-20),
        )
    ground = np.sum(scaled[:, :axes] ** 2, 1)
    return ground - most < 1.5 * (axes - 1) + _UNEXPLAINED * ground


def _continuity(together: Floats, known: Mask, lag: int) -> tuple[Mask, Mask]:
    """A stripe lies on top of the ground. A road or a canal that runs straight along a line replaces it."""
    alike = together[:, 2] / np.sqrt(np.maximum(together[:, 0] * together[:, 1], 1e-20))
    padded = np.pad(np.where(known, alike, 0), _NEARBY * lag, "reflect" if len(alike) > 1 else "edge")
    nearby = np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEARBY * lag + 1), axis=1)
    usual = (1 - alike < _LESS_ALIKE * (1 - nearby) + _ALWAYS_ALIKE) & (alike > nearby / 2)
    return usual & (nearby > _LEAST_ALIKE), ~usual & (nearby > _LEAST_ALIKE)


def is_sharp(steps: Floats) -> Mask:
    squares = steps**2
    energy, bands = squares.sum(1), steps.shape[1]
    strongest = np.sort(squares)[:, -max(1, bands // 4) :].sum(1)
    return (strongest > 0.85 * energy) | (np.sum(np.diff(steps) ** 2, 1) > energy / 2)
