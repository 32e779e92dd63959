"""Measures a camera's shake as a shift of each frame, and takes whole pixels of it out."""

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.parallel import Workers
from ctvcli.core.robust import LEAST_NOISE, NORMAL_MEDIAN
from ctvcli.core.video.shapes import slopes

# Shifts are measured in the middle of the frame, on at most this many pixels a side.
_LARGEST_SIDE = 256
# A shift of more than this share of the frame is not shake.
_MOST_SHIFT = 0.1
# The share of frames whose shift may go untold before a sharper reference is tried.
_MOST_UNTOLD = 0.1
# A peak of the correlation counts from this many standard deviations; so many are tried, for the scene and
# the largest things that move.
_CLEAR, _MOST_PEAKS = 8, 4
# The robust regression starts within a pixel, so it settles in this many steps.
_REWEIGHTINGS = 3


def measure_shifts(grey: Floats, workers: Workers) -> Floats:
    """(frames, 2): how far each frame's content lies down and to the right, by phase correlation and then
    regression."""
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

    def seen(frame: Floats, at: tuple[int, int]) -> Floats:
        """Every other pixel of the middle, moved back by the shift at this place of the correlation."""
        part = frame[top + at[0] :, left + at[1] :]
        return part[: height - len(down) + 1 : 2, : width - len(across) + 1 : 2].ravel()

    still = len(down) // 2, len(across) // 2
    expected = seen(picture, still)
    gradient = [-seen(slope[0], still) for slope in slopes(picture[None])]
    terms = np.column_stack([*gradient, expected, np.ones_like(expected)]).astype(float)

    def shift(frame: Values) -> Floats:
        found = _clear_peaks(fft.irfft2(phases(frame) * reference, (height, width))[np.ix_(down, across)])
        if not found:  # too plain a scene to tell
            return np.zeros(2)
        # One sharp object can make the highest peak, but only the camera's shift fits most pixels.
        tried = [still, *(at for at in found if at != still)]
        differences = np.stack([seen(frame, at) - expected for at in tried])
        differences -= np.median(differences, 1, keepdims=True)
        scale = max(float(np.median(np.abs(differences), 1).min()), LEAST_NOISE)
        best = int(np.log1p((differences / scale) ** 2).sum(1).argmin())
        return np.subtract(tried[best], still) + _fraction(differences[best], terms, scale)

    return np.array(workers.each(shift, grey), float)


def _clear_peaks(surface: Floats) -> list[tuple[int, int]]:
    """The highest local maxima that stand clear of the rest, highest first."""
    from scipy.ndimage import maximum_filter

    least = _CLEAR * np.median(np.abs(surface)) / NORMAL_MEDIAN
    peaks = np.argwhere(((surface == maximum_filter(surface, 3)) & (surface > least))[1:-1, 1:-1]) + 1
    return sorted(((i, j) for i, j in peaks), key=lambda at: -surface[at])[:_MOST_PEAKS]


def _fraction(difference: Floats, terms: Floats, scale: float) -> Floats:
    """The rest of a shift, by Lucas and Kanade's regression on the `terms`: the two slopes, gain and offset.

    Its errors have a Cauchy law of this `scale`, so that what moves counts for little.
    """
    mix: Floats = np.zeros(terms.shape[1])
    for _ in range(_REWEIGHTINGS):
        weighted = terms.T / (1 + ((difference - terms @ mix) / (2 * scale)) ** 2)
        # The ridge is a prior of about a pixel, which settles the direction along a lone edge.
        mix = np.linalg.solve(weighted @ terms + scale**2 * np.eye(len(mix)), weighted @ difference)
    return mix[:2].clip(-1, 1)


def shift_frames(frames: Values | Mask, shifts: Floats) -> None:
    """Move each frame's content by whole pixels, in place, repeating the edge."""
    for frame, (down, across) in zip(frames, shifts, strict=True):
        if down or across:
            rows, columns = (
                (np.arange(size) - by).clip(0, size - 1)
                for size, by in zip(frame.shape, (down, across), strict=False)
            )
            frame[...] = frame[rows][:, columns]
