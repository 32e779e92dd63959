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


def tridiagonal_solve(errors: Floats, diagonal: Floats, beside: Floats) -> Floats:
    """Along the steps, from the (terms, groups, steps) factors D and L of L D Lᵀ. Each `beside` ends in 0."""
    from scipy.linalg.lapack import spttrs

    result, (_, groups, _) = np.empty_like(errors), diagonal.shape
    diagonal, beside = diagonal.astype(np.float32), beside.astype(np.float32)
    alone = groups - (errors.shape[1] > groups)
    if alone:  # these are solved end to end
        own = diagonal[:, :alone].ravel(), beside[:, :alone].ravel()[:-1], errors[:, :alone].ravel()
        result[:, :alone] = spttrs(*own)[0].reshape(result[:, :alone].shape)
    for term in range(len(errors)) if alone < groups else ():
        result[term, alone:] = spttrs(diagonal[term, -1], beside[term, -1, :-1], errors[term, alone:].T)[0].T
    return result
