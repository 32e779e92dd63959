"""Morphology and local means on (frames, rows, columns) arrays."""

import numpy as np
from numpy.typing import NDArray

from ctvcli.arrays import Floats, Indices, Mask, Scalar, Values
from ctvcli.core.filters import box_mean
from ctvcli.core.parallel import spans

_WITHIN_FRAME = np.pad([[[0, 1, 0], [1, 1, 1], [0, 1, 0]]], ((1, 1), (0, 0), (0, 0)))


def regions(mask: Mask) -> tuple[Indices, int]:
    """A label for each connected region of each frame, with 0 for the rest; and the number of labels."""
    from scipy.ndimage import label

    labels, count = label(mask, _WITHIN_FRAME)
    return labels, count + 1


def dilated(mask: Mask, radius: int) -> Mask:
    for axis in (1, 2):
        source, mask = mask.swapaxes(0, axis), mask.copy()
        target = mask.swapaxes(0, axis)
        for shift in range(1, radius + 1):
            target[shift:] |= source[:-shift]
            target[:-shift] |= source[shift:]
    return mask


def local_mean(frames: Values, radius: int) -> Floats:
    """Over a square around each pixel, or the part of it that is in the frame."""
    down, across = (box_mean(np.ones((size, 1), np.float32), radius) for size in frames.shape[1:])
    inside = down * across.T * (2 * radius + 1) ** 2
    means = np.empty(frames.shape, np.float32)
    for frame, mean in zip(frames, means, strict=True):
        np.divide(box_mean(frame, radius), inside, out=mean)
    return means


def frame_slabs(frames: Values | Mask) -> list[slice]:
    return spans(len(frames), 2**17 // frames[0].size + 1)


def row_slabs(frames: Values) -> list[slice]:
    return spans(frames.shape[1], 2**18 // frames[:, 0].size + 1)


def eroded(mask: Mask, radius: int) -> Mask:
    return ~dilated(~mask, radius)


def filled(mask: Mask, reach: int) -> Mask:
    """With its cracks closed and its holes filled."""
    labels, count = regions(~eroded(dilated(mask, reach), reach))
    outside = np.zeros(count, bool)
    for edge in (labels[:, 0], labels[:, -1], labels[:, :, 0], labels[:, :, -1]):
        outside[edge] = True
    outside[0] = False
    return ~outside[labels]


def largest_channel(values: Values) -> Floats:
    result = values[..., 0].copy()
    for channel in range(1, values.shape[-1]):
        np.maximum(result, values[..., channel], out=result)
    return result


def shrunk(frames: Values, factor: int) -> Values:
    """Means over squares, for frames of any type and with channels. The last row and column are repeated."""
    rows, columns = (np.arange(-(-size // factor) * factor).clip(0, size - 1) for size in frames.shape[1:3])
    total = np.zeros((len(frames), len(rows) // factor, len(columns) // factor, frames.shape[3]), np.float32)
    for frame, target in zip(frames, total, strict=True):
        down = sum(frame[rows[n::factor]].astype(np.float32) for n in range(factor))
        target += sum(np.take(down, columns[n::factor], 1) for n in range(factor))
    total /= factor**2
    return total


def enlarged(small: NDArray[Scalar], factor: int, shape: tuple[int, ...]) -> NDArray[Scalar]:
    return small.repeat(factor, 1)[:, : shape[0]].repeat(factor, 2)[:, :, : shape[1]]


def grey(frames: Values) -> Floats:
    """Luminance, by the weights of ITU-R BT.601."""
    return frames[..., 0] if frames.shape[-1] == 1 else frames @ np.array([0.299, 0.587, 0.114], np.float32)


def scene_range(picture: Values) -> float:
    """Its range, or twice that of its middle nine tenths if a lamp or a ghost has stretched it further."""
    least, low, high, most = np.quantile(picture, (0.001, 0.05, 0.95, 0.999))
    return float(min(most - least, 2 * (high - low)))


def grain(frames: Values | Mask) -> int:
    """The radius in pixels of the smallest detail that counts in frames of this size."""
    return max(1, round(min(frames.shape[1:3]) / 160))


def slopes(images: Values) -> tuple[Values, Values]:
    """Down and across, by central differences."""
    padded = np.pad(images, [(0, 0), (1, 1), (1, 1)] + [(0, 0)] * (images.ndim - 3), "edge")
    return (padded[:, 2:, 1:-1] - padded[:, :-2, 1:-1]) / 2, (padded[:, 1:-1, 2:] - padded[:, 1:-1, :-2]) / 2
