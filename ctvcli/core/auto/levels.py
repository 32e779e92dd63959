"""The spatial filter under noise whose level differs by pixel."""

from collections.abc import Callable

import numpy as np

from ctvcli.arrays import Floats, Mask, Values

# From one pass to the next, the level falls by at most this factor.
_STEP = 4.5


def denoise_unevenly(
    images: Values, levels: Floats, valid: Mask, denoise: Callable[[Values], Values]
) -> Values:
    """`images` and the result are in units of each pixel's own level, and `denoise` expects a level of 1.

    The filter runs at the highest level first. In each later pass, a noisier pixel is mixed with its estimate
    so far by the ratio of the variances, which is a step of expectation-maximisation.
    """
    high, low = np.quantile(levels[valid], (0.98, 0.3))
    recorded, result = images * levels, None
    for level in np.geomspace(high, low, 1 + int(np.ceil(np.log(high / low + 1e-6) / np.log(_STEP)))).astype(
        np.float32
    ):
        mixed = (
            recorded if result is None else result + np.minimum(level / levels, 1) ** 2 * (recorded - result)
        )
        result = denoise(mixed / level) * level
    assert result is not None
    return result / levels
