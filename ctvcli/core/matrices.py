"""A cube as a (pixels, bands) matrix, and threaded products with it."""

import math
import mmap
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ctvcli.arrays import Floats, Indices, Mask, Rows, Scalar, Stored, Values
from ctvcli.core.parallel import SERIAL, Workers, slabs

# With this mean square in a band, float32 rounds a moment by a tenth of its sampling error. That is foreseen
# from so many spectra.
_MOST_POWER, _FORESEEN = 30_000, 64
_FOLD = 16
# NumPy asks for them from this many bytes.
_HUGE_PAGES = 2**22
# From this size, solving for a few eigenvectors alone saves more time than SciPy takes to import.
_LARGE = 1000
# With twice the axes that are wanted, so many steps find those that stand above the rest.
_POWER_STEPS = 3
# Smaller blocks than this are multiplied together, zeros and all.
_LEAST_BLOCK = 128
# Sums of float32 products are off by up to about this share of the diagonal: a hundred roundings.
_ROUNDING = 1e-5


def unfold(cube: NDArray[Scalar]) -> NDArray[Scalar]:
    """The (pixels, bands) matrix of a cube; a view if the cube is C-ordered."""
    return cube.reshape(-1, cube.shape[-1])


@dataclass(frozen=True)
class SomePixels:
    """A cube that is 0 but for these rows of its matrix."""

    pixels: Indices
    values: Stored

    @classmethod
    def none(cls, bands: int) -> "SomePixels":
        return cls(np.zeros(0, np.intp), np.zeros((0, bands), np.float32))

    def where(self, chosen: Mask | slice) -> "SomePixels":
        return SomePixels(self.pixels[chosen], self.values[chosen])

    def parts(self) -> Iterator["SomePixels"]:
        return map(self.where, slabs(self.values.shape))


class BlockDiagonal:
    """A square matrix whose products pass over the zeros beside its blocks, so that their time is linear in
    the number of bands."""

    def __init__(self, matrix: Floats) -> None:
        size = len(matrix)
        reach = np.maximum.accumulate(size - np.argmax(((matrix != 0) | (matrix.T != 0))[:, ::-1], 1))
        cuts = [0]
        for stop in np.flatnonzero(reach == np.arange(1, size + 1)) + 1:
            cuts += [int(stop)] * bool(stop - cuts[-1] >= _LEAST_BLOCK or stop == size)
        self._blocks = [(slice(a, b), matrix[a:b, a:b].astype(np.float32)) for a, b in pairwise(cuts)]

    def inverse(self) -> "BlockDiagonal":
        other = copy(self)
        other._blocks = [(own, np.linalg.inv(block)) for own, block in self._blocks]
        return other

    def after(self, spectra: Floats) -> Floats:
        """spectra @ the matrix."""
        result = np.empty(spectra.shape, np.result_type(spectra, np.float32))
        for own, block in self._blocks:
            np.matmul(unfold(spectra)[:, own], block, out=unfold(result)[:, own])
        return result


def sparse_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Of which only the pages that are written take memory. NumPy would ask for huge pages, so that a few
    scattered rows would make the system clear them all."""
    if (size := np.dtype(dtype).itemsize * math.prod(shape)) < _HUGE_PAGES:
        return np.zeros(shape, dtype)
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype).reshape(shape)


def held(cube: Rows, workers: Workers) -> Values:
    """All its rows, in memory."""
    values = np.empty(cube.shape, np.float32)
    workers.each(lambda rows: np.copyto(values[rows], cube[rows]), slabs(cube.shape))
    return values


def project(cube: Rows, matrix: Floats, workers: Workers) -> Values:
    """Each spectrum times a matrix."""
    result = np.empty((*cube.shape[:2], matrix.shape[1]), np.float32)
    workers.each(
        lambda rows: np.matmul(unfold(cube[rows]), matrix, out=unfold(result[rows])), slabs(cube.shape)
    )
    return result


def second_moments(spectra: Floats, centre: Floats | float, workers: Workers = SERIAL) -> Floats:
    """Σ (x - centre)(x - centre)ᵀ in float64, as noise may be a millionth of the signal's variance."""

    def product(rows: slice) -> Floats:
        part = spectra[rows].astype(np.float64)
        part -= centre
        return part.T @ part

    return workers.sum(product, slabs(spectra.shape))


def leading_axes(moments: Floats, count: int) -> Floats:
    """The eigenvectors with the largest eigenvalues, the largest first."""
    if (size := len(moments)) < _LARGE:
        return np.linalg.eigh(moments)[1][:, : -count - 1 : -1]
    from scipy.linalg import eigh

    return eigh(moments, subset_by_index=(max(0, size - count), size - 1), check_finite=False)[1][:, ::-1]


def principal_axes(samples: Floats, count: int) -> Floats:
    """The leading ones, roughly, by subspace iteration from a few of the samples (Halko, Martinsson and
    Tropp, 2011). The time is linear in the bands."""
    centred = samples - samples.mean(0)
    axes = centred[np.linspace(0, len(samples) - 1, 2 * count).astype(int)].T
    for _ in range(_POWER_STEPS):
        axes = centred.T @ (centred @ np.linalg.qr(axes)[0])
    axes = np.linalg.qr(axes)[0]
    return axes @ leading_axes(second_moments(centred @ axes, 0), count).astype(np.float32)


def loaded(grams: Floats) -> Floats:
    """Gram matrices in float64, with each diagonal entry raised by more than rounding can have taken.

    Rounding errs by a share of √(Gᵢᵢ Gⱼⱼ), so collinear variables can make a Gram matrix indefinite, and no
    ridge of a fixed size mends that in all units.
    """
    return grams * (1 + _ROUNDING * np.eye(grams.shape[-1]))


def white_moments(spectra: Floats) -> Floats:
    """Σ x xᵀ for a slab whose noise is 1: in float32, unless the signal would drown the noise in rounding."""
    sample = spectra[:: len(spectra) // _FORESEEN + 1]
    if np.einsum("pb,pb->b", sample, sample).max(initial=0) < _MOST_POWER * len(sample):
        product = spectra.T @ spectra
        if product.diagonal().max() < _MOST_POWER * len(spectra):
            return product.astype(np.float64)
    exact = spectra.astype(np.float64)
    return exact.T @ exact


def by_band(reduction: np.ufunc, spectra: Floats) -> Floats:
    """A reduction over the pixels, in rows of several spectra, which is twice as quick."""
    whole, bands = len(spectra) // _FOLD * _FOLD, spectra.shape[1]
    if not whole or not spectra.flags.c_contiguous:
        return reduction.reduce(spectra)
    folded = reduction.reduce(spectra[:whole].reshape(-1, _FOLD * bands)).reshape(_FOLD, bands)
    return reduction.reduce(np.concatenate([folded, spectra[whole:]]))


def band_ranges(cube: Values, workers: Workers) -> tuple[Floats, Floats]:
    """The least and the greatest values, ignoring NaN."""

    def of_slab(rows: slice) -> list[Floats]:
        return [by_band(each, unfold(cube[rows])) for each in (np.fmin, np.fmax)]

    found = np.array(workers.each(of_slab, slabs(cube.shape)))
    return np.fmin.reduce(found[:, 0]), np.fmax.reduce(found[:, 1])
