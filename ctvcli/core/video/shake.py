"""Measures a camera's shake as a shift of each frame, and takes whole pixels of it out."""

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.parallel import Workers
from ctvcli.core.robust import NORMAL_MEDIAN

# Shifts are measured in the middle of the frame, on at most this many pixels a side.
_LARGEST_SIDE = 256
# A shift of more than this share of the frame is not shake.
_MOST_SHIFT = 0.1


def measure_shifts(grey: Floats, workers: Workers) -> Floats:
    """(frames, 2): how far each frame's content lies down and to the right, by phase correlation."""
    from scipy import fft

    count, rows, columns = grey.shape
    if min(rows, columns) < 24:
        return np.zeros((count, 2))
    height, width = (fft.prev_fast_len(min(side, _LARGEST_SIDE), real=True) for side in (rows, columns))
    middle = grey[:, (rows - height) // 2 :, (columns - width) // 2 :][:, :height, :width]
    window = np.outer(np.hanning(height), np.hanning(width)).astype(np.float32)
    # The blur keeps noise at high frequencies from outvoting the picture.
    blur = np.exp(-8 * np.add.outer(fft.fftfreq(height) ** 2, fft.rfftfreq(width) ** 2)).astype(np.float32)
    down, across = (
        np.arange(-reach, reach + 1)
        for reach in (int(_MOST_SHIFT * height) + 1, int(_MOST_SHIFT * width) + 1)
    )

    def phases(frame: Values) -> Floats:
        spectrum = fft.rfft2((frame - frame.mean()) * window)
        return spectrum / (np.abs(spectrum) + 1e-3)

    # Moving objects are not in the median, so they cannot drag the estimate along.
    reference = np.conj(phases(np.median(middle[:: max(1, count // 15)], axis=0))) * blur

    def shift(frame: Values) -> tuple[float, float]:
        peaks = fft.irfft2(phases(frame) * reference, (height, width))[np.ix_(down, across)]
        inner = peaks[1:-1, 1:-1]
        i, j = np.add(np.unravel_index(inner.argmax(), inner.shape), 1)
        if (
            peaks[i, j] < 8 * np.median(np.abs(peaks)) / NORMAL_MEDIAN or peaks[i, j] <= 0
        ):  # too plain a scene to tell
            return 0, 0
        return down[i] + _vertex(peaks[i - 1 : i + 2, j]), across[j] + _vertex(peaks[i, j - 1 : j + 2])

    shifts = np.array(list(workers.map(shift, middle)))
    return shifts - np.median(shifts, axis=0)


def _vertex(three: Floats) -> float:
    """Where a parabola through three values peaks, from the middle one."""
    return float(
        np.clip((three[2] - three[0]) / max(2 * (2 * three[1] - three[0] - three[2]), 1e-12), -0.5, 0.5)
    )


def shift_frames(frames: Values | Mask, shifts: Floats) -> None:
    """Move each frame's content by whole pixels, in place, repeating the edge."""
    for frame, (down, across) in zip(frames, shifts, strict=True):
        if down or across:
            rows, columns = (
                (np.arange(size) - by).clip(0, size - 1)
                for size, by in zip(frame.shape, (down, across), strict=False)
            )
            frame[...] = frame[rows][:, columns]
