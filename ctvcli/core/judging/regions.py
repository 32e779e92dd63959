"""The test for ground that was erased, whatever its shape: pixels that lie together and moved one way."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.core.filters import labelled
from ctvcli.core.judging.pair import OUTSTANDING, Concern, Pair, concern
from ctvcli.core.parallel import Workers, aligned_slabs
from ctvcli.core.robust import percentiles, spread_sample
from ctvcli.window import Window

# A value was painted over if its change is this share of its contrast with the rest of the band.
_ERASED = 0.15
# A region holds a square that impulses would fill with less than this chance, in the whole tile.
_CHANCE = 0.003
# A stripe is this many times as long as it is wide, and runs through half the tile.
_STRAIGHT = 4
# An outline shows in a band if the steps across it are this many times those just outside.
_SHOWN = 2.5
# These bound the time: bands of each kind, regions in each, and pixels of a region.
_MOST_BANDS, _MOST_REGIONS, _MOST_PIXELS = 3, 8, 400
# Noise that pixels share makes blotches of about this many, so a region so small must stand out twice as far.
_BLOTCH = 8
# Pixels around a region that show the usual change there.
_AROUND = 4
# A digitiser with a bad code spoils one level, so its errors cover whole fields. Then over this share of the
# other pixels of that level are spoilt too, with so many sound ones added as a prior.
_OF_THE_LEVEL, _PRIOR_PIXELS = 0.25, 20


def look_for_regions(pair: Pair, workers: Workers) -> Iterator[Concern]:
    if min(pair.before.shape[:2]) < 2:
        return
    for band in _suspects(pair, workers):
        before, after = pair.at(pair.pixels(pair.whole), band)
        for region in _regions(before, before - after, len(pair.noise)):
            pixels = spread_sample(np.flatnonzero(region), _MOST_PIXELS)
            recorded, cleaned = pair.at(pixels)
            sizes = np.abs(np.nan_to_num(percentiles(recorded - cleaned, [0.5])[0]))
            moved = (sizes > OUTSTANDING) | (np.arange(len(sizes)) == band)
            if np.ptp(before[region]) or _is_ground(pair, region, band, moved):
                yield from concern("erased", sizes * moved, Window.holding(*np.nonzero(region)))
                break


def _suspects(pair: Pair, workers: Workers) -> list[int]:
    """The bands in which squares of 2 x 2 pixels moved furthest: those whose values vary, and those whose do
    not, which are mostly lost data. Each such square has a corner in an even row and column."""
    (rows, columns, bands), limit = pair.before.shape, OUTSTANDING * pair.noise
    before, after = pair.before.reshape(-1), pair.after.reshape(-1)

    @np.errstate(all="ignore")
    def furthest(part: slice) -> Floats:
        change = pair.before[part][::2, ::2] - pair.after[part][::2, ::2]
        y, x, band = np.unravel_index(np.flatnonzero(np.abs(change) > limit), change.shape)
        y, x, signs = 2 * y + part.start, 2 * x, np.sign(change[y, x, band]) / limit[band]
        first, most = (y * columns + x) * bands + band, np.zeros((2, bands), np.float32)
        for down, across in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            own = np.flatnonzero((y + down) % (rows + 1) < rows)
            own = own[(x[own] + across) % (columns + 1) < columns]
            for step in (down * columns, across, down * columns + across):
                places = first[own] + step * bands
                own = own[(before[places] - after[places]) * signs[own] > 1]
                own = own if pair.ignored is None else own[~pair.ignored.reshape(-1)[first[own]]]
            flat = before[first[own]] == before[first[own] + (down * columns + across) * bands]
            np.add.at(
                most, (flat.astype(int), band[own]), (before[first[own]] - after[first[own]]) * signs[own]
            )
        return most

    totals = workers.sum(furthest, aligned_slabs(pair.before.shape, 2))
    return list({int(band): 0 for own in totals for band in np.argsort(-own)[:_MOST_BANDS] if own[band] > 0})


def _regions(recorded: Floats, change: Floats, bands: int) -> Iterator[Mask]:
    """Of one band, the furthest moved first. Stripes are none, nor is noise where it is strong."""
    limit = np.maximum(OUTSTANDING, _ERASED * np.abs(recorded - np.nanmedian(recorded[::2, ::2])))
    for sign in (1, -1):
        large = sign * change > limit
        for side in (2, 3, 4, 5):
            cores = _in_squares(np.logical_and, large, side)
            lone = np.mean(large & ~_in_squares(np.logical_or, cores, side + 1))
            if lone ** (side**2) * large.size * bands < _CHANCE:
                break
        if not cores.any():
            continue
        labels, count = labelled(large & _in_squares(np.logical_or, cores, side + 1 - side % 2))
        sums = np.bincount(labels.ravel(), np.nan_to_num(sign * change).ravel(), count + 1)[1:]
        for label in np.argsort(-sums)[:_MOST_REGIONS] + 1:
            region = labels == label
            level = np.median(recorded[region])
            if np.mean(recorded[region] == level) > 0.5:  # impulses that touch lost data are no part of it
                region &= recorded == level
            places = np.nonzero(region)
            if _rate_at_level(recorded - change, region, large, labels > 0) > _OF_THE_LEVEL:
                continue
            width, length = np.linalg.eigvalsh(np.cov(places, bias=True) + np.eye(2) / 12)
            box = Window.holding(*places)
            if (
                length > _STRAIGHT**2 * width
                and max(box.rows / len(large), box.columns / large.shape[1]) > 0.5
            ):
                continue
            near = box.widened(_AROUND, large.shape).slices
            around = np.abs(change[near][~region[near]])
            usual = np.quantile(around[around >= 0], 0.75) / 1.15 if (around >= 0).any() else np.inf
            if np.median(sign * change[region]) > OUTSTANDING * usual * (1 + _BLOTCH / len(places[0])):
                yield region


def _rate_at_level(cleaned: Floats, region: Mask, large: Mask, in_regions: Mask) -> float:
    """The share of `large` changes among pixels that lie in no region, and have this one's cleaned level."""
    low, high = np.quantile(cleaned[region], (0.25, 0.75))
    alike = (cleaned > low - 1) & (cleaned < high + 1) & ~in_regions
    return float(np.sum(alike & large) / (alike.sum() + _PRIOR_PIXELS))


def _in_squares(which: np.ufunc, mask: Mask, side: int) -> Mask:
    """Whether all, or any, are set in the square around each pixel."""
    mask = np.pad(mask, (side // 2, (side - 1) // 2))
    for _ in range(2):
        mask = reduce(which, (mask[n : len(mask) - side + 1 + n] for n in range(side))).T
    return mask


def _is_ground(pair: Pair, region: Mask, band: int, moved: Mask) -> bool:
    """Of a region of one value. Lost data has no outline in the bands that did not move, and the values
    around do not lead up to it."""
    steps = []
    for axis, stride in enumerate((region.shape[1], 1)):
        for way in (1, -1):
            inside, places = region.swapaxes(0, axis)[::way], pair.pixels(pair.whole).swapaxes(0, axis)[::way]
            edge = spread_sample(places[:-2][inside[:-2] & ~inside[1:-1] & ~inside[2:]], _MOST_PIXELS)
            steps.append(np.diff(pair.at(edge + way * stride * np.arange(3)[:, None])[0], axis=0))
    every = np.concatenate(steps, 1)
    if not every.size:
        return False
    (across, outside), (first, second) = (
        (percentiles(each, [0.5])[0] for each in np.abs(every)),
        every[..., band],
    )
    others = ~moved & np.isfinite(across + outside)
    leading = np.mean(second * np.sign(first) > np.maximum(np.abs(first) / 2, OUTSTANDING)) > 0.3
    return bool(leading or np.sum((across > _SHOWN * outside) & others) > others.sum() / 4)
