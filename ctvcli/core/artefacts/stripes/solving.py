"""The two inner loops of the likelihood. Fields are (terms, channels, steps), and channels beyond the last
group belong to it."""

from itertools import combinations

import numpy as np

from ctvcli.arrays import Floats


def coupled(steps: Floats, coupling: Floats, back: bool) -> Floats:
    """Times a unit upper triangular (terms, terms, groups, steps) matrix; or `back`, its transpose."""
    result, last = steps.copy(), coupling.shape[2] - 1
    for upper, lower in combinations(range(len(steps)), 2):
        target, source = (lower, upper) if back else (upper, lower)
        for part in (slice(last), slice(last, None)):
            result[target, part] += coupling[upper, lower, part] * steps[source, part]
    return result


class Tridiagonal:
    """A positive definite matrix along the steps for each term and group, factored by cyclic reduction: the
    even steps are eliminated, which leaves a tridiagonal matrix of half the size in the odd ones."""

    def __init__(self, diagonal: Floats, beside: Floats) -> None:
        """Each is (terms, groups, steps); the last of `beside` is not used."""
        self._levels: list[tuple[Floats, ...]] = []
        diagonal, beside = (np.ascontiguousarray(each.transpose(2, 0, 1)) for each in (diagonal, beside))
        pivots, beside = [], beside[:-1]
        while len(diagonal):
            pivots.append(even := diagonal[::2])
            # The multipliers of the even step before each odd one, and of the one after it.
            before, after = beside[::2] / even[: len(diagonal) // 2], beside[1::2] / even[1:]
            self._levels.append(tuple(each.astype(np.float32) for each in (1 / even, before, after)))
            diagonal = diagonal[1::2] - before * beside[::2]
            diagonal[: len(after)] -= after * beside[1::2]
            beside = -after[: len(diagonal) - 1] * beside[2::2]
        if not (every := np.concatenate(pivots)).min() > 0:
            raise np.linalg.LinAlgError("The steps' covariance is not positive definite")
        self.log_determinants = np.log(every).sum(0)

    def solved(self, fields: Floats) -> Floats:
        terms, last = len(fields), self.log_determinants.shape[1] - 1
        result = np.empty_like(fields)
        for part in (slice(last), slice(last, None)):
            values = fields[:, part].transpose(2, 0, 1).copy()
            _substitute(values, [[each[:, :terms, part] for each in level] for level in self._levels])
            result[:, part] = values.transpose(1, 2, 0)
        return result


def _substitute(values: Floats, levels: list[list[Floats]]) -> None:
    (inverse, before, after), even, odd = levels[0], values[::2], values[1::2]
    if len(odd):
        odd -= before * even[: len(odd)]
        odd[: len(after)] -= after * even[1:]
        _substitute(odd, levels[1:])
    even *= inverse
    even[: len(odd)] -= before * odd
    even[1:] -= after * odd[: len(after)]
