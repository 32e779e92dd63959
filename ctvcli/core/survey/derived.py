"""Bands that a product copied or interpolated from their neighbours.

Such a band gives away its neighbours' noise, which regression would then take for signal. So it is set
aside, and afterwards changed as they were.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ctvcli.arrays import Floats, Mask, Values

# A band is derived if its neighbours give it to this share of its range, or to within rounding.
_EXACT, _ROUNDING = 1e-5, 0.4
_SAMPLE_PIXELS = 600


@dataclass(frozen=True)
class Derived:
    """band = weights · anchors + offset."""

    band: int
    anchors: list[int]
    weights: Floats
    offset: float


def find_derived(sample: Floats, active: Mask, span: Floats) -> tuple[Derived, ...]:
    """From (pixels, bands) values, with NaN for what is missing."""
    bands = np.flatnonzero(active)
    whole = sample[~np.isnan(sample[:, bands]).any(1)]
    whole = np.where(active, whole[:: len(whole) // _SAMPLE_PIXELS + 1], 0).astype(float)
    if len(whole) < 100 or len(bands) < 3:
        return ()
    covariance = np.cov(whole.T)
    # Rounding hides noise only in data of many levels; in 8 bits it may be all the noise there is.
    limit = np.maximum(_EXACT * span, _ROUNDING * ((whole == np.rint(whole)).all(0) & (span > 300)))

    def fit(band: int, anchors: list[int]) -> tuple[Floats, bool]:
        weights = np.linalg.lstsq(
            covariance[np.ix_(anchors, anchors)], covariance[anchors, band], rcond=None
        )[0]
        return weights, covariance[band, band] - weights @ covariance[anchors, band] < limit[band] ** 2

    order = bands.tolist()
    distinct = order[:1] + [band for before, band in pairwise(order) if not fit(band, [before])[1]]
    kept = [
        band
        for n, band in enumerate(distinct)
        if n in (0, len(distinct) - 1) or not fit(band, distinct[n - 1 : n + 2 : 2])[1]
    ]
    if len(kept) < len(order) / 4:  # a cube of very low rank with no noise, not a resampled one
        return ()
    derived = []
    for band in sorted(set(order) - set(kept)):
        place = int(np.searchsorted(kept, band))
        anchors = kept[place - 1 : place + 1]
        weights = fit(band, anchors)[0]
        derived.append(
            Derived(band, anchors, weights, float(np.mean(whole[:, band] - whole[:, anchors] @ weights)))
        )
    return tuple(derived)


def follow_anchors(derived: tuple[Derived, ...], before: Values, after: Values) -> None:
    """Change each derived band of `after` as its anchors changed. Where it was NaN, it is made from them."""
    for each in derived:
        anchors = after[..., each.anchors]
        changed = before[..., each.band] + np.nan_to_num((anchors - before[..., each.anchors]) @ each.weights)
        after[..., each.band] = np.where(np.isnan(changed), anchors @ each.weights + each.offset, changed)
