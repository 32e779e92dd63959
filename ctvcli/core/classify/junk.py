"""Junk bands, which hold no measurement. Where the air lets no light through, a product divides noise by next
to nothing and clips the quotient, so the values flip between its two limits."""

import numpy as np

from ctvcli.arrays import Mask
from ctvcli.core.classify.measured import Measured
from ctvcli.core.survey import read_sample, sample_windows

# Up to this share of a band at its two extremes may be salt and pepper, which the rest can mend.
_MOST_AT_LIMITS = 0.8
# The rarer limit holds this share at least, and lies so many of the data's levels from the other. A band of a
# few photons has mostly zeros too, and a greatest count of one or two.
_LEAST_SHARE, _LEAST_LEVELS = 0.01, 16
# Opposite limits lie side by side at this share of the rate of chance, or more. Clouds and lakes do not.
_FLIPPING = 0.5
_SAMPLE_PIXELS = 4096


def find_junk(scene: Measured) -> Mask:
    """Of the scene's bands."""
    shares = scene.ranges.ties[:, scene.bands] / scene.ranges.valid[scene.bands]
    junk = (shares.sum(0) > _MOST_AT_LIMITS) & (shares.min(0) > _LEAST_SHARE)
    if not junk.any():
        return junk
    sample, (least, most) = read_sample(scene, sample_windows(scene, _SAMPLE_PIXELS)), scene.extremes
    level = np.min(sample - least, initial=np.inf, where=sample > least)
    side = (sample == most).astype(np.int8) - (sample == least)
    flips = sum(np.sum(np.abs(np.diff(side, axis=axis)) == 2, (0, 1)) for axis in (0, 1))
    pairs = sum(np.sum(~np.isnan(np.diff(sample, axis=axis)), (0, 1)) for axis in (0, 1))
    return junk & (most - least > _LEAST_LEVELS * level) & (flips > _FLIPPING * 2 * shares.prod(0) * pairs)
