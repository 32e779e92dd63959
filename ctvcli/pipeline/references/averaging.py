"""The mean of a reference's lines, without those that show something else and without spikes.

A column keeps the lines whose brightness lies near its usual one: the median for a dark, and the highest
plateau for a white, whose panel may fill only some of the lines. A value is then a spike if it lies far from
the median of its element. Both limits are wide, so that on a sound reference this is the plain mean.
"""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.pipeline.references.frames import Frames

# A lamp's flicker stays within this share of its light, and noise within this many standard deviations.
_FLICKER, _LINE_NOISES = 0.15, 5
# The panel must fill one line in this many.
_PLATEAU = 10
# A spike lies this many standard deviations from the median, plus this share of it, plus this many counts.
_SPIKE_NOISES, _SPIKE_SHARE, _SPIKE_COUNTS = 8, 0.02, 2
# That median is of this many lines at most, and takes three to have a majority.
_SAMPLED, _LEAST_LINES = 9, 3
# Quantiles of |x|, for x standard normal: the median, and the ninth decile.
_MEDIAN, _NINTH_DECILE = 0.6745, 1.645


@dataclass(frozen=True)
class Average:
    mean: Floats  # (columns, bands) of the whole file, as stored; NaN where never measured
    brightness: Floats  # (lines, columns), in physical units
    kept: Mask  # (lines, columns)
    spikes: int

    @property
    def by_column(self) -> Floats:
        """The brightness of the lines that were kept."""
        return _quantile(np.where(self.kept, self.brightness, np.nan), 0.5)


def average(frames: Frames, dark_level: float | None) -> Average:
    """`dark_level` is given for a white, and is the brightness of no light."""
    brightness = frames.brightness()
    kept = _steady(brightness - (dark_level or 0), highest=dark_level is not None)
    median, limit = _spike_limits(frames, kept)
    total, seen, spikes = np.zeros(median.shape), np.zeros(median.shape, int), 0
    for rows, values in frames.strips():
        used = kept[rows, :, None] & ~np.isnan(values)
        struck = used & (np.abs(values - median) > limit)
        used &= ~struck
        total += values.sum(0, where=used)
        seen += used.sum(0)
        spikes += int(struck.sum())
    return Average(total / np.where(seen > 0, seen, np.nan), brightness, kept, spikes)


def _quantile(values: Floats | Values, share: float | Floats) -> Floats:
    """Along the first axis, of what is not NaN; the lower of two neighbours."""
    rank = (share * np.maximum((~np.isnan(values)).sum(0) - 1, 0)).astype(int)
    return np.take_along_axis(np.sort(values, 0), rank[None], 0)[0]


def _steady(brightness: Floats, *, highest: bool) -> Mask:
    # Differences both ways leave neither the columns' own levels nor a change in a whole line.
    steps = np.abs(np.diff(np.diff(brightness, axis=0), axis=1)).reshape(-1, 1)
    noise = np.nan_to_num(_quantile(steps, 0.5)[0]) / _MEDIAN / 2 if steps.size else 0

    def tolerance(level: Floats) -> Floats:
        return np.maximum(_FLICKER * np.abs(level), _LINE_NOISES * noise)

    candidates = brightness
    if highest:
        top = _quantile(brightness, 1 - 1 / _PLATEAU if len(brightness) >= _LEAST_LINES else 1)
        candidates = np.where(brightness >= top - tolerance(top), brightness, np.nan)
    elif (
        len(brightness) < _LEAST_LINES or not noise
    ):  # nothing says which is right, or how far they may differ
        return ~np.isnan(brightness)
    usual = _quantile(candidates, 0.5)
    return np.abs(brightness - usual) <= tolerance(usual)


def _spike_limits(frames: Frames, kept: Mask) -> tuple[Floats, Floats]:
    """Each element's median, and how far from it a value may lie."""
    cube, counts = frames.source.cube, kept.sum(0)
    size = min(_SAMPLED, cube.rows)
    slots = np.where(kept, (kept.cumsum(0) - 1) * size // np.maximum(counts, size), -1)
    sample = np.full((size, cube.columns, cube.bands), np.nan, np.float32)
    for rows, values in frames.strips() if size >= _LEAST_LINES else ():
        for slot, line in zip(slots[rows], values, strict=True):
            sample[slot[slot >= 0], slot >= 0] = line[slot >= 0].clip(-1e38, 1e38)
    median, limit = np.empty((2, cube.columns, cube.bands))
    for band in range(cube.bands):
        lines = sample[..., band]
        steps = np.abs(np.diff(lines, axis=0, append=np.nan)).reshape(-1, 1)
        median[:, band] = _quantile(lines, 0.5)
        limit[:, band] = _SPIKE_NOISES * _quantile(steps, 0.9) / _NINTH_DECILE / np.sqrt(2)
    limit += _SPIKE_SHARE * np.abs(median) + _SPIKE_COUNTS * (cube.dtype.kind != "f")
    return median, np.where((~np.isnan(sample)).sum(0) >= _LEAST_LINES, limit, np.inf)
