"""What sampling alone does to the eigenvalues of a covariance."""


def noise_edge(pixels: float, bands: int) -> float:
    """The largest eigenvalue that unit noise reaches: the Marchenko-Pastur edge and two Tracy-Widom units."""
    root = 1 + (bands / pixels) ** 0.5
    return root**2 + 2 * root * (pixels**-0.5 + max(bands, 1) ** -0.5) ** (1 / 3) / pixels**0.5
