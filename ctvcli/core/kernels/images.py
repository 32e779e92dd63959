"""Twins for the spatial filter. Inner loops run over a view from 0, which the compiler vectorises."""

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.kernels.compiling import Doubles3, In2, In4, Out2, Out3, Whole, compiled

__all__ = ["box_mean", "invert_roots", "overlapped"]


def box_mean(cube: Values | Mask, radius: int) -> Floats:
    values = np.ascontiguousarray(cube, np.float32)
    means = np.empty_like(values)
    if values.size:
        _box_mean(values.reshape(len(values), -1), values[0, 0].size, radius, means.reshape(len(values), -1))
    return means


@compiled
def _box_mean(rows: In2, depth: Whole, radius: Whole, means: Out2) -> None:
    length, reach = rows.shape[1], radius * depth
    padded = np.zeros(length + 2 * reach, np.float32)
    down, area = padded[reach : reach + length], np.float32((2 * radius + 1) ** 2)
    for row in range(len(rows)):
        own, target = rows[row], means[row]
        for n in range(length):
            down[n] = own[n]
        for shift in range(1, radius + 1):
            for other in (row - shift, row + shift):
                if 0 <= other < len(rows):
                    own = rows[other]
                    for n in range(length):
                        down[n] += own[n]
        for n in range(length):
            target[n] = down[n]
        for shift in range(depth, reach + 1, depth):
            left, right = padded[reach - shift :], padded[reach + shift :]
            for n in range(length):
                target[n] = target[n] + left[n] + right[n]
        for n in range(length):
            target[n] /= area


def invert_roots(matrices: Floats) -> None:
    own = np.ascontiguousarray(matrices, np.float64)
    _invert_roots(own)
    matrices[...] = own


@compiled
def _invert_roots(matrices: Doubles3) -> None:
    """Gaussian elimination in place. Left of the pivot a row holds the inverse factor so far, and right of it
    the Schur complement."""
    size = matrices.shape[1]
    pivot = np.empty(size)
    for matrix in matrices:
        for k in range(size):
            scale = 1 / np.sqrt(matrix[k, k])
            matrix[k, k] = 1
            for j in range(size):
                pivot[j] = matrix[k, j] * scale
                matrix[k, j] = pivot[j] if j <= k else 0
            for i in range(k + 1, size):
                factor = pivot[i]
                matrix[i, k] = 0
                for j in range(size):
                    matrix[i, j] -= factor * pivot[j]


def overlapped(patches: Floats) -> Floats:
    rows, columns, size, width, depth = patches.shape
    total = np.zeros((rows + size - 1, columns + width - 1, depth), np.float32)
    _overlap(np.ascontiguousarray(patches, np.float32).reshape(rows, columns, size, -1), total)
    return total


@compiled
def _overlap(patches: In4, total: Out3) -> None:
    rows, columns, size, run = patches.shape
    lines, depth = total.reshape(len(total), -1), total.shape[2]
    for row in range(rows):
        for column in range(columns):
            for i in range(size):
                target = lines[row + i, column * depth :]
                for n in range(run):
                    target[n] += patches[row, column, i, n]
