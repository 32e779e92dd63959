"""The tests that look at the result's 2-D spectrum: for periodic banding, and for stripes on a slant."""

import math
from collections.abc import Iterator

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.filters import box_mean
from ctvcli.core.judging.lines import look_along_lines
from ctvcli.core.judging.pair import VISIBLE, Concern, Pair, concern
from ctvcli.core.parallel import spans
from ctvcli.core.robust import spread_sample
from ctvcli.window import Window

# The spectrum is of the middle of a tile, with at most and at least this side, in this many bands.
_SIDE, _LEAST_SIDE, _BANDS = 256, 32, 8
# A wave comes round this often, and has this many times the power of the frequencies within the third figure.
_LEAST_CYCLES, _PEAK, _AROUND = 6, 30, 4
# Waves on the sea and rows of crops are not as strong as this in each quarter, beside the strongest.
_EVEN = 0.5
# So many of the highest peaks are tried.
_TRIED = 6


def look_at_spectrum(pair: Pair) -> Iterator[Concern]:
    rows, columns = (min(size, _SIDE) for size in pair.before.shape[:2])
    if min(rows, columns) < _LEAST_SIDE:
        return
    window = Window((pair.whole.rows - rows) // 2, (pair.whole.columns - columns) // 2, rows, columns)
    bands = spread_sample(np.flatnonzero(np.isfinite(pair.noise)), _BANDS).tolist()
    images = np.dstack([_centred(pair, window, slice(band, band + 1)) for band in bands])
    taper = np.outer(_hann(rows), _hann(columns)).astype(np.float32)[..., None]
    # In units in which a wave's peak is its root mean square.
    logs = np.log(2 * np.abs(np.fft.fftshift(np.fft.fft2(images * taper, axes=(0, 1)), (0, 1))) ** 2 + 1e-12)
    down, across = (np.fft.fftshift(np.fft.fftfreq(size)) for size in (rows, columns))
    peaks = logs - box_mean(logs, _AROUND) / box_mean(np.ones_like(logs[..., :1]), _AROUND)
    cycles = np.hypot(down[:, None] * rows, across * columns)
    wanted = ((cycles >= _LEAST_CYCLES) & (across <= 0))[..., None] & (peaks > math.log(_PEAK))
    places = np.argwhere(wanted & (logs > 2 * math.log(VISIBLE)))
    for y, x, band in places[np.argsort(-logs[*places.T])[:_TRIED]].tolist():
        if _wave(images[..., band : band + 1], down[y], across[x]).any():
            parts = (_centred(pair, window, part) for part in spans(len(pair.noise), _BANDS))
            sizes = np.concatenate([_wave(part, down[y], across[x]) for part in parts])
            angle = (90 - math.degrees(math.atan2(down[y], across[x]))) % 180
            yield from concern("banding", sizes, pair.whole, angle, 1 / math.hypot(down[y], across[x]))
            break
    turned, slope = _most_lined(images, logs)
    if abs(slope) * min(rows, columns) > 2:
        yield from look_along_lines(pair, window, turned, slope)


def _centred(pair: Pair, window: Window, bands: slice) -> Floats:
    after = pair.at(pair.pixels(window), bands)[1]
    mean = np.nansum(after, (0, 1)) / np.maximum(np.isfinite(after).sum((0, 1)), 1)
    return np.nan_to_num(after - mean.astype(np.float32)).clip(-1e6, 1e6)


def _hann(length: int) -> Floats:
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    return taper / taper.sum()


def _wave(images: Floats, down: float, across: float) -> Floats:
    """By band, the root mean square of the wave of these frequencies, if it is visible and even."""

    def halves(length: int, frequency: float) -> Floats:
        wave = _hann(length // 2) * np.exp(2j * np.pi * frequency * np.arange(length // 2))
        return np.array([np.pad(wave, (0, length - len(wave))), np.pad(wave, (length - len(wave), 0))])

    first, second = halves(images.shape[0], down), halves(images.shape[1], across)
    quarters = 2**0.5 * np.abs(second @ np.tensordot(first, images, 1)).reshape(4, -1)
    return quarters.mean(0) * (quarters.min(0) > np.maximum(_EVEN * quarters.max(0), VISIBLE / 2))


def _most_lined(images: Floats, logs: Floats) -> tuple[bool, float]:
    """Lines make a ray across their direction. Those along the rows and columns are tested anyway."""
    rows, columns, _ = logs.shape
    angles: Floats = np.linspace(0, np.pi, 4 * max(rows, columns), endpoint=False)
    radii = np.linspace(0.15, 0.45, 32)
    y, x = (
        np.rint(np.outer(each, radii) * size).astype(int) + size // 2
        for each, size in ((np.sin(angles), rows), (np.cos(angles), columns))
    )
    rays = logs[y, x].mean(1)
    place, band = divmod(int((rays - np.median(rays, 0)).argmax()), rays.shape[1])
    angle = float(angles[place])
    turned = abs(math.sin(angle)) > abs(math.cos(angle))
    steps = np.diff(images[..., band].T if turned else images[..., band], axis=1)
    along, across = np.arange(len(steps))[:, None], np.arange(steps.shape[1])

    def sharpness(slope: float) -> float:
        lines = across - np.rint(slope * (along - len(steps) / 2)).astype(int)
        return float(np.sum(np.bincount((lines - lines.min()).ravel(), steps.ravel()) ** 2))

    slopes = -math.tan(math.pi / 2 - angle if turned else angle) + np.linspace(-1.5, 1.5, 9) / len(steps)
    return turned, max(slopes.tolist(), key=sharpness)
