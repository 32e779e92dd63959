"""What noise alone reaches: in the eigenvalues of a covariance, and in a sum of squares."""

import numpy as np

from ctvcli.arrays import Floats


def noise_edge(pixels: float, bands: int) -> float:
    """The largest eigenvalue that unit noise reaches: the Marchenko-Pastur edge and two Tracy-Widom units."""
    root = 1 + (bands / pixels) ** 0.5
    return root**2 + 2 * root * (pixels**-0.5 + max(bands, 1) ** -0.5) ** (1 / 3) / pixels**0.5


def chi_squared_beyond(degrees: int, chances: list[float]) -> Floats:
    """The values that χ² passes with these chances. Its density is summed on the scale of the cube root, on
    which it is smooth and nearly normal. This spares a small job the import of SciPy."""
    middle, reach = degrees ** (1 / 3), 5 * degrees ** (-1 / 6)
    edges = np.linspace(middle + reach, max(0, middle - reach), 1001)
    roots = (edges[1:] + edges[:-1]) / 2
    logs = (1.5 * degrees - 1) * np.log(roots) - roots**3 / 2
    tail = np.cumsum(np.exp(logs - logs.max()))
    return np.interp(np.log(chances), np.log(tail / tail[-1]), edges[1:]) ** 3
