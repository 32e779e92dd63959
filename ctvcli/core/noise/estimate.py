"""Estimates the noise of a cube from the cube itself, for any number of bands. `docs/method.md` has the
equations."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.matrices import BlockDiagonal, second_moments, unfold
from ctvcli.core.noise.between_bands import banded_covariance, independent_variances
from ctvcli.core.noise.between_pixels import WIDEST, autocorrelation, noise_share, power_of
from ctvcli.core.noise.blocks import Blocks
from ctvcli.core.noise.law import VarianceLaw
from ctvcli.core.noise.levels import LevelProbes, weight_of_levels
from ctvcli.core.noise.model import Noise
from ctvcli.core.parallel import SERIAL, Workers
from ctvcli.core.robust import LEAST_NOISE, spread_sample

# Bands are fitted in groups of at most this many, so that the time is linear; and with this many samples
# each.
_MOST_BANDS, _SAMPLES_PER_BAND = 256, 5
# So many probes give a pixel's variance to a quarter.
_MOST_PROBES = 32
# A colour camera has fewer channels than this, and less than so many times the noise in its brightness.
_CAMERA_CHANNELS, _CAMERA_RATIO = 8, 100
# A band may have a texture that no other shows, which would pass for its noise, if there are fewer than about
# this.
_OWN_TEXTURE = 10
# With few bands even the weakest direction holds ground, which would pass for noise of a long reach.
_WIDEST_OF_FEW = 0.75
# A repair carries the burden of proof, so the prior is no noise. It has the weight of this many values.
_PRIOR_VALUES = 600
# With a smaller weight than this, the levels would differ from 1 by too little to be worth finding.
_LEAST_WEIGHT = 0.1


@dataclass(frozen=True)
class _Group:
    """Some neighbouring bands."""

    bands: slice
    detail: Floats  # the covariance of the calm detail
    noise: Floats  # the noise's part of that
    weakest: Floats  # (bands, n): directions with the least ground, in which `noise` is 1
    strongest: Floats  # the one with the most
    ratio: float  # `detail` over `noise`, along that


@dataclass(frozen=True)
class NoisySample:
    """A cube with no gross errors, and the first fit of its bands, which takes the noise to be white."""

    cube: Values
    valid: Mask
    replaced: Values | None = None  # how far each value was filled in
    workers: Workers = SERIAL

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of(self.cube, self.valid, self.replaced, self.workers)

    @cached_property
    def groups(self) -> list[_Group]:
        return _groups(self.blocks, power_of(self.blocks, None), self.workers, banded=False)

    @cached_property
    def lags(self) -> Floats | None:
        return _autocorrelation(self.blocks, self.groups)


def estimate_law(sample: NoisySample) -> VarianceLaw:
    blocks, workers = sample.blocks, sample.workers
    unexplained = np.zeros((blocks.detail.shape[2],) * 2, np.float32)
    for group in sample.groups:
        own = blocks.detail[..., group.bands]
        precision = np.linalg.inv(_loaded(second_moments(unfold(own), 0, workers) / own[..., 0].size))
        unexplained[group.bands, group.bands] = precision / np.diag(precision)
    chosen = np.array([blocks.fine, ~blocks.fine | blocks.fine.all()])
    powers = blocks.mean_squares(chosen, power_of(blocks, sample.lags), BlockDiagonal(unexplained).after)
    return VarianceLaw.fit(blocks, *(powers / blocks.intact + LEAST_NOISE**2))


def finest_deviations(sample: NoisySample) -> Floats:
    """Of each band's calm detail, if the noise is white."""
    return np.maximum(np.concatenate([np.diag(group.noise) for group in sample.groups]) ** 0.5, LEAST_NOISE)


def estimate_noise(sample: NoisySample) -> Noise:
    """Of a cube whose noise does not depend on its signal. The first fit shows the directions with the least
    ground. Those show how the noise varies between pixels, and with that the bands are fitted again."""
    cube, valid, replaced = sample.cube, sample.valid, sample.replaced
    blocks, lags, weakest = sample.blocks, sample.lags, _weakest(sample.groups)
    power = power_of(blocks, lags)
    weight = weight_of_levels(blocks, blocks.detail @ weakest / np.sqrt(power, dtype=np.float32)[:, None])
    probes = None
    if weight > _LEAST_WEIGHT:
        intact = 1 if replaced is None else np.maximum(np.mean((1 - replaced) ** 2, 2), 0.05)
        probes, variances = LevelProbes.calibrated(weakest, weight, cube @ weakest, valid, intact)
        blocks = blocks.over(variances)
    groups = _groups(blocks, power, sample.workers, banded=True)
    first, colours = _with_colours(blocks, groups[0], lags)
    sigma, mixing = _factored([first, *(group.noise for group in groups[1:])])
    root = (np.diag(sigma) if mixing is None else mixing * sigma)[:, groups[0].bands]
    sigma /= math.sqrt(1 + (_PRIOR_VALUES / (valid.sum() * cube.shape[2])) ** 2)
    sigma = np.maximum(sigma, LEAST_NOISE).astype(np.float32)
    return Noise(sigma, mixing, lags, probes, tuple((root @ each, own) for each, own in colours))


def _groups(blocks: Blocks, power: Floats, workers: Workers, *, banded: bool) -> list[_Group]:
    bands = blocks.detail.shape[2]
    most = min(_MOST_BANDS, blocks.detail[..., 0].size / blocks.overlap / _SAMPLES_PER_BAND)
    cuts = np.array_split(np.arange(bands), min(bands, math.ceil(bands / most)))
    calm = blocks.calm(power, len(cuts[0]))
    detail, weights = blocks.detail[calm], calm @ power
    samples = weights.sum() ** 2 / np.sum(calm @ power**2) / blocks.overlap
    ceiling, slow = blocks.ceiling(power), unfold(blocks.detail[:, blocks.slowest])
    intact = weights @ blocks.intact / weights.sum()

    def fit(own: slice) -> _Group:
        covariance = _loaded(second_moments(detail[:, own], 0, workers) / weights.sum())
        # Values that were filled in have no noise of their own.
        covariance += np.diag((1 / intact[own] - 1) / np.diag(np.linalg.inv(covariance)))
        variances = independent_variances(covariance, samples)
        variances = np.clip(ceiling[own], variances * -math.expm1(-((bands / _OWN_TEXTURE) ** 2)), variances)
        coarse = second_moments(unfold(blocks.coarse[..., own]), 0, workers) / blocks.coarse[..., 0].size
        noise = (
            banded_covariance(covariance, second_moments(slow[:, own], 0), variances, samples)
            if banded
            else np.diag(variances)
        )
        whitening = np.linalg.inv(np.linalg.cholesky(noise)).T
        # The coarse detail shows faint ground, where the calm detail tells the directions more exactly.
        both = covariance + coarse * min(1, blocks.coarse[..., 0].size / len(noise) / 100)
        values, axes = np.linalg.eigh(whitening.T @ both @ whitening)
        count = max(1, len(values) // 3, np.sum(values < values[len(values) // 3] * 1.3) * (len(values) > 8))
        weakest, strongest = whitening @ axes[:, :count], whitening @ axes[:, -1]
        return _Group(own, covariance, noise, weakest, strongest, strongest @ covariance @ strongest)

    return workers.each(fit, [slice(cut[0], cut[-1] + 1) for cut in cuts])


def _loaded(covariance: Floats) -> Floats:
    return covariance + np.eye(len(covariance)) * (LEAST_NOISE**2 + 1e-12 * np.trace(covariance))


def _weakest(groups: list[_Group]) -> Floats:
    bands = groups[-1].bands.stop
    padded = [np.pad(each.weakest, ((each.bands.start, bands - each.bands.stop), (0, 0))) for each in groups]
    every = np.hstack(padded).astype(np.float32)
    return every[:, spread_sample(np.arange(every.shape[1]), _MOST_PROBES)]


def _autocorrelation(blocks: Blocks, groups: list[_Group]) -> Floats | None:
    weakest, noise = (
        blocks.detail @ _weakest(groups),
        np.concatenate([np.diag(each.noise) for each in groups]),
    )
    share = noise_share(blocks, weakest, float(np.median(blocks.variances() / noise)), len(noise))
    widest = float(np.interp(len(noise), (4, 16), (_WIDEST_OF_FEW, WIDEST)))
    return autocorrelation(blocks, weakest, max(share, _share_of_strongest(blocks, groups[0])), widest)


def _share_of_strongest(blocks: Blocks, group: _Group) -> float:
    """If even the direction with the most ground shows noise alone in the calmest blocks, so do all."""
    direction = np.zeros((blocks.detail.shape[2], 1), np.float32)
    direction[group.bands, 0] = group.strongest
    return noise_share(
        blocks, blocks.detail @ direction, blocks.variances(direction)[0], min(len(group.noise), 3)
    )


def _with_colours(
    blocks: Blocks, group: _Group, lags: Floats | None
) -> tuple[Floats, list[tuple[Floats, Floats]]]:
    """Demosaicing spreads noise over the channels too, so that most lies in the brightness, where it looks
    like a factor; and it leaves the colours' noise coarser than that. Returns the covariance, and the
    directions in which it is diagonal, each with its own autocorrelation."""
    power, bands = power_of(blocks, lags), len(group.noise)
    share = _share_of_strongest(blocks, group) * (1 - power.min() / power.max()) ** 2
    share *= math.exp(-((bands / _CAMERA_CHANNELS) ** 4)) / (1 + (group.ratio / _CAMERA_RATIO) ** 4)
    if lags is None or share < 0.01:
        return group.noise, []
    whitening = np.linalg.inv(np.linalg.cholesky(group.noise + share * (group.detail - group.noise))).T
    detail, calm = blocks.detail[..., group.bands], blocks.calm(power, bands).sum(0)
    slow = unfold(detail[blocks.calmest][:, blocks.slowest])
    directions, colours = whitening @ np.linalg.eigh(second_moments(slow @ whitening, 0))[1], []
    for direction in directions.T:
        own = autocorrelation(blocks, detail @ direction[:, None], 1)
        own = lags if own is None else lags + share * (own - lags)
        direction *= math.sqrt((calm @ power_of(blocks, own)) / (calm @ power))
        colours.append((direction, own))
    return np.linalg.inv(directions @ directions.T), colours


def _factored(covariances: list[Floats]) -> tuple[Floats, Floats | None]:
    """Of a block diagonal covariance: the deviations, and the symmetric root of any correlation."""
    sigma = np.sqrt(np.concatenate([np.diag(each) for each in covariances]))
    if all(np.count_nonzero(each) == len(each) for each in covariances):
        return sigma, None
    mixing, start = np.zeros((len(sigma),) * 2, np.float32), 0
    for covariance in covariances:
        own = slice(start, start := start + len(covariance))
        values, axes = np.linalg.eigh(covariance / np.outer(sigma[own], sigma[own]))
        mixing[own, own] = (axes * np.maximum(values, 1e-3) ** 0.5) @ axes.T
    return sigma, mixing
