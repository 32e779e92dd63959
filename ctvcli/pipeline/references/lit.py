"""Where a white reference shows the panel.

Optics dim the edges of the view smoothly, and dust dims a few columns. A panel that is narrower than the view
ends in an abrupt fall, beyond which nothing is bright again.
"""

import numpy as np

from ctvcli.arrays import Floats, Mask

# A place that gets under this share of the light has over thirty times the noise.
_UNLIT = 0.03
# A fall is abrupt if it is by this factor, within this share of the width. Fewer columns cannot show that.
_FALL, _WITHIN, _LEAST_COLUMNS = 1.4, 0.02, 16
# Pixels on the panel's blurred edge count while they keep this share of its light.
_ON_PANEL = 0.95
# Without light, white is under dark in half of a band's elements. With as much light as noise, in a sixth.
_UNDER_DARK = 0.25


def lit_pixels(light: Floats) -> Mask:
    """Of a (rows, columns) picture of white less dark. A line camera's has one row."""
    light = np.nan_to_num(light)
    lit = light > _UNLIT * np.quantile(light, 0.99)
    lit &= _between_edges(np.quantile(light, 0.95, axis=1))[:, None]
    return lit & np.array([_between_edges(row) for row in light])


def lit_bands(under_dark: Floats, measured: Floats) -> Mask:
    """From each band's number of elements that are no brighter than dark, and of all that have a value."""
    return (under_dark <= _UNDER_DARK * measured) | (measured < _LEAST_COLUMNS)


def _between_edges(profile: Floats) -> Mask:
    if len(profile) < _LEAST_COLUMNS:
        return np.ones(len(profile), bool)
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(profile, 1, "edge"), 3), 1)
    peak, span = int(smooth.argmax()), max(2, round(_WITHIN * len(profile)))
    away = np.arange(len(profile)) - peak
    return (-_reach(smooth[peak::-1], span) < away) & (away < _reach(smooth[peak:], span))


def _reach(outward: Floats, span: int) -> int:
    """How many of these columns, from the brightest outwards, lie before the panel's edge."""
    inner = outward[np.maximum(np.arange(len(outward)) - span, 0)]
    beyond = np.maximum.accumulate(outward[::-1])[::-1]
    # Past dust the light comes back by more than a third of its fall, on a logarithmic scale.
    fallen = (_FALL * beyond < inner) & (beyond**3 < inner * np.maximum(outward, _UNLIT * inner) ** 2)
    if not fallen.any():
        return len(outward)
    edge = int(fallen.argmax())
    return 1 + int(np.flatnonzero(outward[:edge] >= _ON_PANEL * inner[edge]).max(initial=0))
