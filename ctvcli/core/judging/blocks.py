"""The tests that look at square blocks of a few neighbouring bands: for noise and spikes that remain, and for
texture and light that went."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.judging.pair import OUTSTANDING, VISIBLE, Concern, Pair, concern, known_mean
from ctvcli.core.matrices import unfold
from ctvcli.core.parallel import Workers, spans
from ctvcli.core.robust import NORMAL_MEDIAN, percentiles, spread_sample
from ctvcli.window import Window

# A block has this side, at most so many bands, and no detail along a side that is shorter than the third.
_SIDE, _BANDS, _LEAST_SIDE = 32, 16, 8
# Values that are looked at. In a large tile, each group of bands gets other blocks.
_VALUES = 1_500_000
# Noise under this share of a band's spread is rounding, and no one would look for it.
_LEAST_NOISE = 2e-3
# Detail is hardly quieter if what went is under this share of what is left. It is white if it is at most so
# many times stronger between pixels two apart, and independent between bands if regression leaves this.
_GONE, _WHITE, _INDEPENDENT = 0.4, 1.15, 0.9
# Noise under this share of the detail is lost in the ground's.
_SEEN = 0.33
# Optics spill 15% of a point's light, so a spike is this many times the range of its neighbours.
_UNSPILT = 6
# Fewer spikes than this, or than this share of the pixels, may be the ground's.
_LEAST_SPIKES, _LEAST_SHARE = 3, 3e-4
# Pixels this far apart share no noise, even if it was resampled. Their changes are alike in sign by the first
# figure if ground was removed, in the second share of the bands.
_LAGS, _ALIKE, _MANY = ((2, 3), (3, -2)), 0.12, 0.1


@dataclass(frozen=True)
class _Seen:
    """(blocks, bands). Sizes are over the noise, and 0 where nothing was seen."""

    noise: Floats  # (bands,), in stored units
    left: Floats
    spikes: Floats  # the highest
    struck: int  # the pixels with a spike in any band
    alike: Floats
    level: Floats  # (bands,)


@np.errstate(all="ignore")
def look_at_blocks(pair: Pair, workers: Workers) -> tuple[Floats, list[Concern]]:
    """Also the audit's own estimate of the noise. The pair's is 1 for each band that was cleaned."""
    (rows, columns, bands), noise = pair.before.shape, np.full(len(pair.noise), np.nan, np.float32)
    height = min(rows, _SIDE**2 // min(columns, _SIDE))
    width = min(columns, _SIDE**2 // height)
    tops, lefts = (
        np.linspace(0, size - side, round(size / side)).round().astype(int)
        for size, side in ((rows, height), (columns, width))
    )
    corners = np.add.outer(tops * columns, lefts).ravel()
    every = corners[:, None, None] + np.add.outer(np.arange(height) * columns, np.arange(width))
    middles = pair.at(every[:, 1 :: height // 2 or 1, ::8] if height > 1 else every[..., ::8], _any(pair))
    usable = np.flatnonzero(~np.isnan(middles[0]).all((1, 2)))
    if not usable.size or max(height, width) < _LEAST_SIDE:
        return noise, []
    groups = spans(bands, math.ceil(bands / math.ceil(bands / _BANDS)))
    count = max(2, _VALUES // (height * width * bands))
    chosen = [spread_sample(np.roll(usable, number), count) for number in range(len(groups))]
    found = workers.each(lambda n: _look(pair.at(every[chosen[n]], groups[n])), range(len(groups)))

    def joined(name: str) -> Floats:
        return np.concatenate([getattr(each, name) for each in found], -1)

    blocks = np.column_stack(
        [own for own, group in zip(chosen, groups, strict=True) for _ in range(bands)[group]]
    )

    def seen(kind: str, sizes: Floats) -> Iterator[Concern]:
        if (sizes > 0).any():
            pixels = every[np.unique(blocks[sizes > 0])]
            yield from concern(kind, sizes.max(0), Window.holding(*np.divmod(pixels, columns)))

    left, spikes, alike = joined("left"), joined("spikes"), known_mean(joined("alike"), 0)
    enough = sum(each.struck for each in found) >= max(
        _LEAST_SPIKES, _LEAST_SHARE * len(groups) * len(chosen[0]) * height * width
    )
    textured = (alike > _ALIKE) & (np.sum(alike > _ALIKE) > _MANY * np.isfinite(alike).sum())
    return joined("noise"), [
        *seen("noise", left * (np.count_nonzero(left) > 1)),
        *seen("spikes", spikes * enough),
        *concern("texture", np.sqrt(np.where(textured, alike, 0)), pair.whole),
        *concern("level", joined("level"), pair.whole),
    ]


def _any(pair: Pair) -> int:
    cleaned = np.flatnonzero(np.isfinite(pair.noise))
    return int(cleaned[len(cleaned) // 2])


@np.errstate(all="ignore")
def _look(both: Floats) -> _Seen:
    """Of (2, blocks, rows, columns, bands). The noise is what went at random and what is still there."""
    before, after = both
    change, raw = before - after, _detail(after, 2)
    unexplained = _regression(raw)
    left = _times(_detail(after, 1), unexplained), _times(raw, unexplained)
    gone = _detail(change, 1), _detail(change, 2)
    went, values = np.fmin(_deviation(change), _deviation(gone[1])), _sample(before)
    spread = _deviation(values - percentiles(values, [0.5]))
    least = np.maximum(_LEAST_NOISE * spread, _quantum(values) / 2)
    noise = np.maximum(np.hypot(went, np.nan_to_num(_deviation(left[0]))), least)
    noise = np.where(noise > 1e-30, noise, np.nan).astype(np.float32)

    fine, coarse, fine_gone, coarse_gone, seen = (
        known_mean(np.abs(each), (1, 2)) for each in (*left, *gone, raw)
    )
    white = (fine_gone < _GONE * fine) & (coarse < _WHITE * fine)
    apart = (coarse_gone < _GONE * coarse) & (coarse > _INDEPENDENT * seen)
    sizes = coarse * math.sqrt(math.pi / 2) / noise
    noisy = (white | apart & (apart.sum(1, keepdims=True) >= 3)) & (sizes > VISIBLE) & (coarse > _SEEN * seen)
    noisy &= (noisy.mean(0) > 0.5) | (noisy.mean(1, keepdims=True) > 0.5)

    spikes = _spikes(after / noise)
    return _Seen(
        noise,
        np.where(noisy, sizes, 0),
        spikes.max((1, 2)),
        int(spikes.any(3).sum()),
        np.where(went > noise / 2, _alike(np.sign(change), before), 0),
        _level(unfold(change) / noise),
    )


def _detail(values: Floats, lag: int) -> Floats:
    """Differences down and across, which keep the variance of white noise and leave out stripes."""
    for axis in (-3, -2):
        if values.shape[axis] >= _LEAST_SIDE:
            own = np.moveaxis(values, axis, 0)
            values = np.moveaxis(own[lag:] - own[:-lag], 0, axis) * np.float32(0.5**0.5)
    return values


def _sample(values: Floats) -> Floats:
    spectra = values.reshape(-1, values.shape[-1])
    return spectra[spread_sample(np.arange(len(spectra)), 2000)]


def _deviation(values: Floats) -> Floats:
    """By the median size; or the mean, where most values are 0. NaN if too few are known."""
    sizes = np.abs(_sample(values))
    known, median = np.isfinite(sizes).sum(0), percentiles(sizes, [0.5])[0] / NORMAL_MEDIAN
    mean = np.nansum(sizes, 0) / np.maximum(known, 1)
    return np.where(known < _SIDE, np.nan, np.where(np.sum(sizes == 0, 0) > 0.4 * known, mean, median))


def _quantum(sample: Floats) -> Floats:
    """The step between levels, if most values share theirs with others, as counts do."""
    steps = np.diff(np.sort(sample, 0), axis=0)
    return np.where(np.mean(steps == 0, 0) > 0.5, np.min(steps, 0, where=steps > 0, initial=1e30), 0) % 1e30


def _regression(detail: Floats) -> Floats:
    """The matrix that takes from each band what the others explain of it."""
    scale = np.fmax(_deviation(detail).astype(float), 1e-37)
    sample = np.nan_to_num(_sample(detail) / scale).clip(-4, 4)
    precision = np.linalg.inv(sample.T @ sample / len(sample) + 1e-3 * np.eye(len(scale)))
    return (precision / np.diag(precision) * scale / scale[:, None]).astype(np.float32)


def _times(values: Floats, matrix: Floats) -> Floats:
    """A missing value spoils its pixel, unless its band has none that is known."""
    empty = np.isnan(_sample(values)).all(0)
    spectra = values.reshape(-1, len(matrix))
    result = (np.where(empty, 0, spectra) if empty.any() else spectra) @ matrix
    result[:, empty] = np.nan
    return result.reshape(values.shape)


def _spikes(values: Floats) -> Floats:
    """How far each lone spike stands beyond all its neighbours."""
    _, rows, columns, _ = values.shape
    down, across = (range(3) if size >= _LEAST_SIDE else range(1) for size in (rows, columns))
    shifted = [values[:, y : rows - down[-1] + y, x : columns - across[-1] + x] for y in down for x in across]
    own = shifted.pop(len(shifted) // 2)
    low, high = reduce(np.minimum, shifted), reduce(np.maximum, shifted)
    height, spread = np.maximum(own - high, low - own), high - low
    if len(shifted) == 2:  # whose range is often small by chance
        spread = np.fmax(spread, known_mean(spread, (1, 2))[:, None, None])
    return np.where(height > OUTSTANDING + _UNSPILT * spread, height, 0)


def _alike(signs: Floats, recorded: Floats) -> Floats:
    """The least of two directions, as ground is alike in all. Repeated pixels do not count."""
    _, rows, columns, _ = signs.shape
    if min(rows, columns) < _LEAST_SIDE:
        return np.full(signs.shape[::3], np.nan, np.float32)
    for axis in (1, 2):  # what whole lines share is stripes
        signs -= np.nan_to_num(np.expand_dims(known_mean(signs, axis), axis))
    found = []
    for y, x in _LAGS:
        first, second = (
            np.s_[:, y:, max(x, 0) : columns + min(x, 0)],
            np.s_[:, :-y, max(-x, 0) : columns - max(x, 0)],
        )
        found.append(known_mean(signs[first] * signs[second] * (recorded[first] != recorded[second]), (1, 2)))
    return np.minimum(*found)


def _level(change: Floats) -> Floats:
    """Impulses move the mean and skewed noise the median; a shift of the whole band moves both."""
    sample = _sample(change)
    low, median, high = percentiles(sample, (0.16, 0.5, 0.84))
    sizes = np.minimum(
        np.abs(np.nansum(sample, 0)) / np.maximum(np.isfinite(sample).sum(0), 1), np.abs(median)
    )
    return np.where((sizes > VISIBLE) & (sizes > (high - low) / 4), sizes, 0)
