"""Measures a camera's shake as a shift of each frame, and takes whole pixels of it out."""

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.parallel import Workers
from ctvcli.core.robust import LEAST_NOISE, NORMAL_MEDIAN

# Shifts are measured in the middle of the frame, on at most this many pixels a side.
_LARGEST_SIDE = 256
# A shift of more than this share of the frame is not shake.
_MOST_SHIFT = 0.1
# The share of frames whose shift may go untold before a sharper reference is tried.
_MOST_UNTOLD = 0.1
# A peak of the correlation counts from this many standard deviations; so many are tried, for the scene and
# the largest things that move.
_CLEAR, _MOST_PEAKS = 8, 4


def measure_shifts(grey: Floats, workers: Workers) -> Floats:
    """(frames, 2): how far each frame's content lies down and to the right, by phase correlation."""
    # Moving objects are not in the median, so they cannot drag the estimate along.
    few = grey[:: max(1, len(grey) // 15)]
    shifts = shifts_from(np.median(few, axis=0), grey, workers)
    if np.mean(~shifts.any(1)) > _MOST_UNTOLD:
        # Shake blurs the median, so the frames are first lined up with one of them.
        few = few.copy()
        shift_frames(few, -np.rint(shifts_from(few[len(few) // 2], few, workers)).astype(int))
        shifts = shifts_from(np.median(few, axis=0), grey, workers)
    return shifts - np.median(shifts, axis=0)


def shifts_from(picture: Floats, grey: Floats, workers: Workers) -> Floats:
    from scipy import fft

    count, rows, columns = grey.shape
    if min(rows, columns) < 24:
        return np.zeros((count, 2))
    height, width = (fft.prev_fast_len(min(side, _LARGEST_SIDE), real=True) for side in (rows, columns))
    top, left = (rows - height) // 2, (columns - width) // 2
    window = np.outer(np.hanning(height), np.hanning(width)).astype(np.float32)
    # The blur keeps noise at high frequencies from outvoting the picture.
    blur = np.exp(-8 * np.add.outer(fft.fftfreq(height) ** 2, fft.rfftfreq(width) ** 2)).astype(np.float32)
    down, across = (
        np.arange(-reach, reach + 1)
        for reach in (int(_MOST_SHIFT * height) + 1, int(_MOST_SHIFT * width) + 1)
    )

    def phases(frame: Values) -> Floats:
        middle = frame[top : top + height, left : left + width]
        spectrum = fft.rfft2((middle - middle.mean()) * window)
        return spectrum / (np.abs(spectrum) + 1e-3)

    reference = np.conj(phases(picture)) * blur

    def apart(frame: Values, by_rows: int, by_columns: int) -> Floats:
        a = slice(top + down[-1], top + height - down[-1], 2)
        b = slice(left + across[-1], left + width - across[-1], 2)
        moved = frame[
            a.start + by_rows : a.stop + by_rows : 2, b.start + by_columns : b.stop + by_columns : 2
        ]
        return np.abs(moved - picture[a, b] - np.median(moved - picture[a, b]))

    def shift(frame: Values) -> tuple[float, float]:
        peaks = fft.irfft2(phases(frame) * reference, (height, width))[np.ix_(down, across)]
        found, still = _clear_peaks(peaks), (len(down) // 2, len(across) // 2)
        if not found:  # too plain a scene to tell
            return 0, 0
        i, j = found[0]
        if (i, j) != still:
            # One sharp object can make the highest peak, but only the camera's shift fits most pixels.
            tried = [still, *found]
            i, j = tried[_best_fit(np.stack([apart(frame, down[a], across[b]).ravel() for a, b in tried]))]
            if (i, j) not in found and max(abs(i - found[0][0]), abs(j - found[0][1])) > 1:
                return 0, 0
        return down[i] + _vertex(peaks[i - 1 : i + 2, j]), across[j] + _vertex(peaks[i, j - 1 : j + 2])

    return np.array(workers.each(shift, grey), float)


def _clear_peaks(surface: Floats) -> list[tuple[int, int]]:
    """The highest local maxima that stand clear of the rest, highest first."""
    from scipy.ndimage import maximum_filter

    least = _CLEAR * np.median(np.abs(surface)) / NORMAL_MEDIAN
    peaks = np.argwhere(((surface == maximum_filter(surface, 3)) & (surface > least))[1:-1, 1:-1]) + 1
    return sorted(((i, j) for i, j in peaks), key=lambda at: -surface[at])[:_MOST_PEAKS]


def _best_fit(differences: Floats) -> int:
    """The likeliest row of absolute differences under a Cauchy law, in which a few large ones count little."""
    scale = max(float(np.median(differences, 1).min()), LEAST_NOISE)
    return int(np.log1p((differences / scale) ** 2).sum(1).argmin())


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
