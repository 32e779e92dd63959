"""A sample as cosine transforms of small blocks. The ground is sparse in those, and noise is not."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.parallel import Workers, slabs
from ctvcli.core.robust import LEAST_NOISE, quantile, spread_sample

# Small enough to fit between edges. In a scene of few rows or columns, a block is longer the other way.
_SIDE, _LONGEST = 8, 16
# More blocks than this, or more values in them, change the estimates by under a percent.
_MOST_BLOCKS, _MOST_VALUES = 4000, 6_000_000
# Frequencies are shares of Nyquist's. Those up to the first are mostly ground; those from the second, noise.
_COARSE, _FINE = 0.26, 0.6
# The power of natural ground falls about as this power of the frequency.
_FALL = 2
# The share of the coefficients that is taken for calm, and how many of them each band needs for an error of
# 2%.
_CALM, _PER_BAND = 0.15, 40
# Such a ceiling is raised by this factor, so that it seldom binds by chance.
_MARGIN = 1.15


def cosines(length: int) -> Floats:
    """The orthonormal DCT-II, a frequency to a row."""
    basis = np.cos(np.pi * np.outer(np.arange(length), np.arange(length) + 0.5) / length)
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)


@dataclass(frozen=True)
class Blocks:
    """`detail` leaves out the coarsest frequencies, and those that are constant along rows or columns, which
    hold any stripes."""

    shape: tuple[int, int]
    pixels: tuple[Indices, Indices]  # rows and columns, which broadcast to (blocks, *shape)
    means: Floats  # (blocks, bands)
    coarse: Floats  # (blocks, frequencies, bands)
    detail: Floats
    kept: Mask  # of a block's shape: the frequencies in `detail`
    intact: Floats  # (blocks, bands): the share of the noise that gaps and repairs have left
    overlap: float  # how many blocks a pixel is in
    workers: Workers

    @classmethod
    def of(cls, cube: Values, valid: Mask, replaced: Values | None, workers: Workers) -> "Blocks":
        rows, columns, bands = cube.shape
        height = min(rows, _SIDE if columns >= _SIDE else _LONGEST)
        width = min(columns, _SIDE if rows >= _SIDE else _LONGEST)
        most = min(_MOST_BLOCKS, _MOST_VALUES // (height * width * bands))
        halves = 4 * valid.sum() <= most * height * width
        starts = (
            np.linspace(0, size - side, math.ceil((size - side) / side * (1 + halves)) + 1)
            .round()
            .astype(int)
            for size, side in ((rows, height), (columns, width))
        )
        top, left = (each.ravel() for each in np.meshgrid(*starts, indexing="ij"))
        y, x = top[:, None, None] + np.arange(height)[:, None], left[:, None, None] + np.arange(width)
        share = valid[y, x].mean((1, 2))
        chosen = spread_sample(np.flatnonzero(share >= 0.8 * np.quantile(share[share > 0], 0.7)), most)
        y, x = y[chosen], x[chosen]
        transform, radius = np.kron(cosines(height), cosines(width)), _radius((height, width))
        coarse = (radius > 0) & (radius <= max(_COARSE, np.partition(radius.ravel(), 1)[1]))
        kept = ~coarse & (radius > 0)
        kept[0] &= height < _SIDE
        kept[:, 0] &= width < _SIDE
        means, intact = np.empty((2, len(chosen), bands), np.float32)
        slow, detail = (np.empty((len(chosen), each.sum(), bands), np.float32) for each in (coarse, kept))

        def fill(part: slice) -> None:
            pixels = y[part], x[part]
            values = cube[pixels].reshape(-1, height * width, bands)
            means[part], intact[part] = values.mean(1), share[chosen[part], None]
            values -= means[part, None]
            np.matmul(transform[coarse.ravel()], values, out=slow[part])
            np.matmul(transform[kept.ravel()], values, out=detail[part])
            if replaced is not None:
                left = (1 - replaced[pixels]) * valid[pixels][..., None]
                intact[part] = np.einsum("nyxb,nyxb->nb", left, left) / (height * width)

        workers.each(fill, slabs((len(chosen), height * width, bands)))
        overlap = max(1, share[chosen].sum() * height * width / valid.sum())
        return cls((height, width), (y, x), means, slow, detail, kept, intact.clip(0.05), overlap, workers)

    def mean_squares(
        self, chosen: Mask, power: Floats, of: Callable[[Floats], Floats] = np.asarray
    ) -> Floats:
        """(sets, blocks, bands): of the detail or a function `of` it, over the noise's `power`, in each of
        some (sets, frequencies)."""
        weights = (chosen / power / np.maximum(chosen.sum(1, keepdims=True), 1)).astype(np.float32)
        parts = self.workers.each(lambda own: weights @ of(self.detail[own]) ** 2, slabs(self.detail.shape))
        return np.concatenate(parts).swapaxes(0, 1)

    def variances(self, directions: Floats | None = None) -> Floats:
        """Of the whole picture, in each band or along some directions; but for the frequencies that are left
        out."""
        means, coarse, detail = (
            each if directions is None else each @ directions
            for each in (self.means, self.coarse, self.detail)
        )
        within = sum(np.einsum("nfb,nfb->b", each, each) for each in (coarse, detail))
        return means.var(0) + within / (len(means) * math.prod(self.shape)) + 1e-30

    def over(self, variances: Floats) -> "Blocks":
        """In units of the level of their pixels' noise."""
        level = np.sqrt(variances[self.pixels].mean((1, 2)))[:, None, None]
        return replace(self, coarse=self.coarse / level, detail=self.detail / level)

    @cached_property
    def radius(self) -> Floats:
        """The frequencies of `detail`."""
        return _radius(self.shape)[self.kept]

    @cached_property
    def fine(self) -> Mask:
        return self.radius >= min(_FINE, float(np.median(self.radius)))

    @cached_property
    def slowest(self) -> Mask:
        return self.radius <= np.quantile(self.radius, 0.1)

    @cached_property
    def activity(self) -> Floats:
        """How much ground each block has, as its coarse energy shows. In noise that is independent of the
        detail, so choosing blocks by it biases nothing."""
        energy = np.mean(self.coarse**2, 1) + LEAST_NOISE**2
        scale = quantile(np.einsum("nfb,nfb->nb", self.detail, self.detail).T, 0.1) + LEAST_NOISE**2
        return np.mean(energy / scale, 1) / self.intact.mean(1) ** 8

    def calm(self, power: Floats, bands: int) -> Mask:
        """(blocks, frequencies): the detail in which the least ground is expected beside noise of this
        `power`, and enough of it for a covariance of so many bands."""
        expected = np.outer(self.activity, self.radius**-_FALL / power)
        needed = (_PER_BAND * bands + 300) * self.overlap / expected.size
        return expected <= np.quantile(expected, min(1, max(_CALM, needed)))

    def ceiling(self, power: Floats) -> Floats:
        """For each band, the most variance that its noise can have: that of its finest detail, in the blocks
        where the band is most like noise, or in the calmest. Others may have a texture that no other band
        shows."""
        usable = power >= _CALM * power.max()  # where the noise is weak, so is its model
        finest = usable & (self.radius >= np.quantile(self.radius[usable], 0.8))
        chosen = np.array([finest, ~self.fine, usable & ~finest])
        fine, middle, rest = self.mean_squares(chosen, power).astype(float) + LEAST_NOISE**2
        ratios = (middle + np.mean(self.coarse**2, 1) / power.max()) / rest
        own = ratios <= quantile(ratios.T, min(1, max(_CALM, 16 / len(ratios))))
        error = np.std(fine, 0, where=own) * np.sqrt(self.overlap / own.sum(0))
        calm = np.mean((fine / self.intact)[self.calmest], 0)
        return np.minimum(np.mean(fine / self.intact, 0, where=own), calm) * _MARGIN + 2 * error

    @cached_property
    def calmest(self) -> Mask:
        """A quarter of the blocks, or more if they are few."""
        return self.activity <= np.quantile(self.activity, min(1, max(0.25, 16 / len(self.activity))))

    def unevenness(self, energies: Floats, degrees: float) -> float:
        """The standard deviation of the log of the calmest blocks' energies, beyond what their brightness and
        so many `degrees` of freedom explain. It is near 0 for noise, and near 1 for ground."""
        logs, brightness = np.log(energies[self.calmest] + 1e-30), self.means[self.calmest].mean(1)
        terms = np.vander(brightness - brightness.mean(), 3)
        misfit = logs - terms @ np.linalg.lstsq(terms, logs, rcond=1e-6)[0]
        variance = (misfit @ misfit + 1) / max(1, len(logs) - 3)  # as if one more block had been ground
        return math.sqrt(max(variance - 2 / degrees, 0.2 / degrees))


def _radius(shape: tuple[int, int]) -> Floats:
    return np.hypot(np.arange(shape[0])[:, None] / shape[0], np.arange(shape[1]) / shape[1])
