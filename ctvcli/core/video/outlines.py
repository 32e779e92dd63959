"""Where two pictures of a scene differ, and which of them holds the thing that makes them differ."""

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.video.shapes import dilated, eroded, filled, largest_channel, regions, slopes

# A pixel differs beyond this share of the range, and this many times its noise.
_DIFFERS, _DEVIATIONS = 0.08, 3
# An outline belongs to the picture in which it is this many times stronger, for a region of this many pixels.
OWNS, _LEAST_AREA = 1.5, 40


def differs(frames: Values, plate: Values, noise: Floats) -> Mask:
    return largest_channel(np.abs(frames - plate)) > np.hypot(_DIFFERS, _DEVIATIONS * noise)


def outlines(frames: Values, plate: Values, noise: Floats) -> tuple[Indices, Floats]:
    """The regions that differ from the plate; and for each, its outline's strength in the frame over that in
    the plate, or 1 if it is too small to tell."""
    different = dilated(eroded(filled(differs(frames, plate, noise), 1), 1), 1)
    labels, count = regions(different)
    # It reaches a pixel outwards, since shake makes an edge too noisy to differ.
    outline = dilated(different, 1) & ~eroded(different, 1)
    owners = _spread(labels)[outline]
    own, other = (
        np.bincount(owners, np.broadcast_to(_edges(each), outline.shape)[outline], count)
        for each in (frames, plate)
    )
    large = np.bincount(labels[different], minlength=count) >= _LEAST_AREA
    large[0] = False
    return labels, np.where(large, (own + 1e-3) / (other + 1e-3), 1)


def _spread(labels: Indices) -> Indices:
    padded = np.pad(labels, ((0, 0), (1, 1), (1, 1)))
    rows = np.maximum(np.maximum(padded[:, :-2], padded[:, 2:]), padded[:, 1:-1])
    return np.maximum(np.maximum(rows[..., :-2], rows[..., 2:]), rows[..., 1:-1])


def _edges(images: Values) -> Floats:
    down, across = slopes(images)
    return np.sqrt(largest_channel(down**2 + across**2))
