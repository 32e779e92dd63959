"""How the variance of the noise grows with the signal, as that of photons does; and the transform that undoes
it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctvcli.arrays import Floats, Indices
from ctvcli.core.noise.blocks import Blocks
from ctvcli.core.robust import garrote, quantile

# Blocks are sorted into classes by brightness, with about this many in each and at most so many classes.
_PER_CLASS, _MOST_CLASSES = 12, 8
# The variance of the brightest class over that of the darkest is one of these.
_RATIOS = np.geomspace(1, 200, 20)
# Ground has about this many times more power at middle frequencies than at fine ones.
_GROUND_RATIO = 6
# The error of a class's log variance that no number of blocks would mend, as the law is never exactly linear.
_MISFIT = 0.08
# Below the darkest class, the law holds down to this share of its variance.
_LEAST_SHARE = 0.3
# Beyond this difference in the log and three standard errors, a block has a level of its own. Level and law
# are fitted in turn, so many times.
_SCATTER, _ROUNDS = 0.3, 5
# Bands share their errors, so all of them count as this many at most.
_INDEPENDENT = 6
# A count of photons is stabilised as the root of itself plus this. Anscombe's 3/8 is more exact from 4 counts
# on, but bends a signal of one or two too far.
_OFFSET = 1


@dataclass(frozen=True)
class VarianceLaw:
    """variance ∝ 1 + growth · max(signal - knee, 0), for each band."""

    knee: Floats
    growth: Floats
    gain: Floats  # the slope of `stabilise` under the knee, which keeps the mean variance as it was

    @classmethod
    def constant(cls, bands: int) -> "VarianceLaw":
        zeros = np.zeros(bands, np.float32)
        return cls(zeros, zeros, zeros + 1)

    @classmethod
    def fit(cls, blocks: Blocks, fine: Floats, middle: Floats) -> "VarianceLaw":
        """From the (blocks, bands) power of what the other bands leave, at fine and middle frequencies."""
        classes = _classes(blocks)
        law = cls._through(*_variances(blocks, classes, fine, middle), blocks.means)
        scatter = _SCATTER + 3 * (2 / (blocks.fine.sum() * fine.shape[1])) ** 0.5
        for _ in range(_ROUNDS):
            # A block may be noisier in all its bands, for reasons other than its light.
            ratios = fine / law.deviation(blocks.means) ** 2
            logs = np.log(np.mean(ratios / quantile(ratios.T, 0.5), 1, keepdims=True))
            level = np.exp(garrote(np.maximum(logs - np.quantile(logs, 0.25), 0), scatter))
            law = cls._through(*_variances(blocks, classes, fine / level, middle / level), blocks.means)
        return law

    @classmethod
    def _through(cls, signal: Floats, variance: Floats, error: Floats, means: Floats) -> "VarianceLaw":
        place = (signal - signal[0]) / (signal[-1] - signal[0] + 1e-12)
        misfit = np.log(variance) - np.log1p(np.multiply.outer(_RATIOS - 1, place))
        levels = np.sum(misfit / error**2, 1) / np.sum(error**-2.0, 0)
        scores = -0.5 * np.sum(((misfit - levels[:, None]) / error) ** 2, 1)
        best = _most_probable(np.exp(scores - scores.max(0)))
        darkest = np.exp(levels[best, np.arange(len(best))])
        slope = darkest * (_RATIOS[best] - 1) / (signal[-1] - signal[0] + 1e-12)
        below = np.minimum((1 - _LEAST_SHARE) * darkest / (slope + 1e-30), 1)
        knee, growth = signal[0] - below, slope / (darkest - below * slope + _OFFSET * slope**2)
        gain = np.sqrt(1 + growth * np.maximum(means - knee, 0).mean(0))
        return cls(*(each.astype(np.float32) for each in (knee * (best > 0), growth, gain)))

    @cached_property
    def grows(self) -> bool:
        return bool(self.growth.any())

    def stabilise(self, spectra: Floats) -> None:
        """The generalised Anscombe transform, in place: the noise no longer depends on the signal."""
        spectra -= self.knee
        root = np.maximum(spectra, 0)
        root *= self.growth
        root += 1
        np.sqrt(root, out=root)
        root += 1
        spectra /= root
        spectra *= 2 * self.gain

    def restore(self, spectra: Floats) -> None:
        """The inverse of `stabilise`."""
        spectra /= self.gain
        spectra += np.maximum(spectra, 0) ** 2 * (self.growth / 4)
        spectra += self.knee

    def stabilised_variance(self, signal: Floats) -> Floats:
        """About the share of its full variance that stabilised noise has. With few photons it fades to
        none."""
        lit = np.maximum(signal - self.knee, 0)
        lit *= self.growth
        lit += 0.01
        return np.divide(lit, 1 + lit, out=lit)

    def deviation(self, signal: Floats) -> Floats:
        """Of the noise at this signal, over its root mean square."""
        return np.sqrt(1 + self.growth * np.maximum(signal - self.knee, 0)) / self.gain


def _classes(blocks: Blocks) -> list[Indices]:
    """For each class of brightness, each band's calmer blocks, as places in a (blocks, bands) array."""
    count, bands = blocks.means.shape
    order = np.argsort(blocks.means, 0) * bands + np.arange(bands)
    coarse, found = blocks.activity[:, None] / blocks.intact**8, []
    for members in np.array_split(order, np.clip(count // _PER_CLASS, 1, _MOST_CLASSES)):
        calm = np.argsort(coarse.take(members), 0)[: max(_PER_CLASS // 2, len(members) // 3)]
        found.append(np.take_along_axis(members, calm, 0))
    return found


def _variances(
    blocks: Blocks, classes: list[Indices], fine: Floats, middle: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each (classes, bands): the signal, the variance of the noise, and the error of its log. What the middle
    frequencies hold beyond the fine ones shows how much ground is in it."""
    found = []
    for calm in classes:
        signal, own, lower, intact = (
            each.take(calm).mean(0) for each in (blocks.means, fine, middle, blocks.intact)
        )
        ground = np.maximum(lower / own - 1, 0) / (_GROUND_RATIO - 1)
        sampling = 2 * blocks.overlap**0.5 / (len(calm) * blocks.fine.sum() * intact**4)
        found.append(
            [
                signal,
                own / (1 + ground),
                np.sqrt(sampling + (2 * ground) ** 2 + (2 - 2 * intact) ** 2 + _MISFIT**2),
            ]
        )
    signal, variance, error = np.array(found, float).swapaxes(0, 1)
    return signal, variance, error


def _most_probable(likelihood: Floats) -> Indices:
    """Of (ratios, bands). The prior is learnt from all bands, by EM from one that gives most of its weight to
    1."""
    start = np.append(2, np.full(len(_RATIOS) - 1, 1 / (len(_RATIOS) - 1)))[:, None]
    prior = start
    for _ in range(8):
        posterior = prior * likelihood
        posterior /= posterior.sum(0)
        others = posterior.sum(1, keepdims=True) - posterior
        prior = start + others * min(1, _INDEPENDENT / others.shape[1])
    return np.argmax(np.cumsum(posterior, 0) >= 0.5, 0)
