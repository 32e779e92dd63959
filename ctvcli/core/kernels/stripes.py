"""Twins for the stripes' likelihood. Fields are (terms, channels, steps), and channels beyond the last group
belong to it."""

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.kernels.compiling import In3, In4, Out3, Whole, compiled

__all__ = ["coupled", "tridiagonal_solve"]

# Each step of a solve waits for the last, so this many channels are solved in turn to fill the wait.
_ABREAST = 8


def coupled(steps: Floats, coupling: Floats, back: bool) -> Floats:
    result = np.array(steps, np.float32, order="C")
    _couple(np.ascontiguousarray(coupling, np.float32), back, result)
    return result


@compiled
def _couple(coupling: In4, back: Whole, field: Out3) -> None:
    terms, channels, steps = field.shape
    for channel in range(channels):
        group = min(channel, coupling.shape[2] - 1)
        # In this order a term is added to others before anything is added to it.
        for turn in range(1, terms):
            source = terms - 1 - turn if back else turn
            for target in range(source + 1, terms) if back else range(source):
                factors = coupling[min(source, target), max(source, target), group]
                own, other = field[target, channel], field[source, channel]
                for n in range(steps):
                    own[n] += factors[n] * other[n]


def tridiagonal_solve(errors: Floats, diagonal: Floats, beside: Floats) -> Floats:
    result = np.array(errors, np.float32, order="C")
    _solve(np.ascontiguousarray(diagonal, np.float32), np.ascontiguousarray(beside, np.float32), result)
    return result


@compiled
def _solve(diagonal: In3, beside: In3, field: Out3) -> None:
    terms, channels, steps = field.shape
    last = np.uintp(diagonal.shape[1] - 1)
    for term in range(terms):
        own, factors, scales = field[term], beside[term], diagonal[term]
        for first in range(0, channels, _ABREAST):
            some = range(np.uintp(first), np.uintp(min(channels, first + _ABREAST)))
            for n in range(steps - 1):
                for channel in some:
                    own[channel, n + 1] -= own[channel, n] * factors[min(channel, last), n]
            for channel in some:
                for n in range(steps):
                    own[channel, n] /= scales[min(channel, last), n]
            for n in range(steps - 2, -1, -1):
                for channel in some:
                    own[channel, n] -= own[channel, n + 1] * factors[min(channel, last), n]
