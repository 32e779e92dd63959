"""Takes cast shadows out of a mask.

A shadow darkens all three colours alike and adds no edges inside its outline. So may a plain grey coat, which
is why grey video is left alone, and why a shadow must lie beside something that casts it or be as deep as
those that do.
"""

import math

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.parallel import Workers, spans
from ctvcli.core.video.shapes import (
    dilated,
    enlarged,
    eroded,
    filled,
    grain,
    largest_channel,
    regions,
    shrunk,
    slopes,
)

# Ratios are taken over this much added to black, as a share of the range, which quietens dark places.
_DARK = 0.03
# As logarithms of the ratio to the background: the deepest shadow, the faintest, how far one colour may stray
# from the others, and the step between neighbouring pixels that is an edge.
_DEEPEST, _FAINTEST, _TINT, _EDGE = math.log(0.38), 0.05, 0.08, 0.1
# Something casts a region's shadow if it is this share of the region.
_CASTER = 0.2
# Shadows with no caster in view go if this share of the mask is shadow with one, and their depths are this
# close.
_COMMON, _SAME_DEPTH = 0.1, 0.15
# Channels that differ by less than this share of the range, nearly everywhere, are grey.
_GREY = 0.01
_SHADOW_SCORE = 0.5


def leave_out(
    frames: Values, background: Values, black: float, score: Floats, mask: Mask, workers: Workers
) -> None:
    """In place: clear the `mask` on shadows, and lower the `score` there to under 1."""
    sample = frames[:: len(frames) // 16 + 1, ::4, ::4]
    if frames.shape[3] < 3 or np.quantile(np.ptp(sample, axis=3), 0.999) < _GREY:
        return
    factor, parts = grain(frames), spans(len(frames), 2**19 // frames[0].size)
    corners = np.s_[:, ::factor, ::factor]
    cast, depths = np.zeros(mask[corners].shape, bool), np.zeros(mask[corners].shape, np.float32)

    def find(part: slice) -> None:
        seen, behind = (
            np.maximum(shrunk(each[part], factor) - black, 0) + _DARK for each in (frames, background)
        )
        cast[part], depths[part] = _shadows(np.log(seen / behind), mask[part][corners])

    workers.each(find, parts)
    if np.count_nonzero(cast) > _COMMON * np.count_nonzero(mask[corners]):
        usual = np.median(depths[cast])
        cast |= (depths != 0) & (np.abs(depths - usual) < _SAME_DEPTH)

    def clear(part: slice) -> None:
        # A shadow's fringe, which the reduced mask misses, goes with it.
        fringe = dilated(cast[part], 1) & ~mask[part][corners]
        shade = enlarged(cast[part] | fringe, factor, mask.shape[1:])
        mask[part] &= ~shade
        score[part][shade] = np.minimum(score[part][shade], _SHADOW_SCORE)

    workers.each(clear, parts)


def _shadows(ratios: Values, mask: Mask) -> tuple[Mask, Floats]:
    """Where shadows lie beside their casters; and the depth of every shadow, or 0 off them."""
    gain = (ratios[..., 0] + ratios[..., 1] + ratios[..., 2]) / 3
    tint = largest_channel(np.abs(ratios - gain[..., None]))
    edges = np.hypot(*slopes(gain))
    inner = eroded(np.pad(mask, ((0, 0), (2, 2), (2, 2))), 2)[:, 2:-2, 2:-2]
    solid = mask & ((gain < _DEEPEST) | (gain > _FAINTEST) | (tint > _TINT) | (inner & (edges > _EDGE)))
    solid = filled(dilated(eroded(filled(solid, 1), 1), 2), 2)
    labels, count = regions(mask)
    area = np.maximum(np.bincount(labels[mask], minlength=count), 1)
    has_caster = np.bincount(labels[mask & solid], minlength=count) > _CASTER * area
    shade = mask & ~solid
    labels_of_shade, count = regions(shade)
    core = eroded(shade, 1)
    size = np.bincount(labels_of_shade[core], minlength=count)
    depth = np.bincount(labels_of_shade[core], gain[core], count) / np.maximum(size, 1)
    depths = depth.astype(np.float32)[labels_of_shade]
    return (depths < 0) & has_caster[labels], depths
