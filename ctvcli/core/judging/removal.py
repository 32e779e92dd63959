"""Looks in what was removed from a tile for things that are not noise: ground, and compact objects."""

from functools import reduce

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.filters import box_mean
from ctvcli.core.matrices import unfold
from ctvcli.core.noise import Regression
from ctvcli.core.parallel import SERIAL, Workers, slabs
from ctvcli.core.robust import LEAST_NOISE, robust_deviation, spread_sample
from ctvcli.core.scoring import blind
from ctvcli.core.task import Place, Removal
from ctvcli.window import Window

# Structure is measured on about this many values, in pairs of rows.
_SAMPLE_VALUES, _NOISE_PIXELS = 400_000, 1500
# Objects are sought in this many parts of the spectrum, each by this many bands.
_PARTS, _BANDS = 3, 8
# A pixel is changed if those bands moved one way by this many deviations on average, each counting for at
# most the second figure, so that an impulse or two cannot do it.
_CHANGED, _CLIPPED = 3, 4
# Changed pixels with two like them beside make objects, if there are this many times more than chance gives.
_BEYOND_CHANCE = 3
_PLACES, _APART = 3, 6


def examine(
    before: Values,
    after: Values,
    bands: Indices,
    noise: Floats | None,
    window: Window,
    workers: Workers = SERIAL,
) -> Removal:
    """`bands` are those that were cleaned. If the method found no `noise`, regression gives a rough one."""
    noise = _rough_noise(before, bands) if noise is None else noise
    size, structure = np.full((2, before.shape[2]), np.nan)
    starts = spread_sample(np.arange(max(1, len(before) - 1)), max(4, _SAMPLE_VALUES // (2 * before[0].size)))
    pairs = np.minimum(starts[:, None] + (0, 1), len(before) - 1)
    # Side by side, so that no diagonal joins one pair to the next.
    found = blind.removal(*(np.hstack(cube[pairs][..., bands]) for cube in (before, after)))
    size[bands], structure[bands] = found["removed"], found["structure"] * (len(before) > 1)
    bands = bands[noise[bands] > 0]
    parts = np.array_split(bands, min(_PARTS, max(1, len(bands) // _BANDS))) if len(bands) else []
    chosen = [spread_sample(part, _BANDS) for part in parts]
    moves = np.empty((len(chosen), *before.shape[:2]), np.float32)

    def measure(rows: slice) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            change = before[rows] - after[rows]
            for own, target in zip(chosen, moves, strict=True):
                target[rows] = _moved(change.take(own, 2) / noise[own].astype(np.float32))

    def look(moved: Floats) -> tuple[int, Floats]:
        return sum(_object_pixels(sign * moved > _CHANGED) for sign in (1, -1)), np.abs(box_mean(moved, 1))

    workers.each(measure, slabs(before.shape))
    objects, sizes = zip((0, np.zeros(before.shape[:2], np.float32)), *workers.each(look, moves), strict=True)
    return Removal(noise, size, structure, max(objects), _places(reduce(np.maximum, sizes), window))


def _moved(removed: Values) -> Floats:
    """How far each pixel's bands moved together."""
    if not np.isfinite(removed).all():
        removed = np.nan_to_num(removed)
    share = np.full(removed.shape[2], 1 / removed.shape[2], np.float32)
    moved = np.dot(unfold(removed.clip(-_CLIPPED, _CLIPPED)), share).reshape(removed.shape[:2])
    if (whole := np.abs(moved) > _CHANGED).any():
        moved[whole] = np.median(removed[whole], 1).clip(-1e9, 1e9)
    return moved


def _object_pixels(changed: Mask) -> int:
    if not (share := float(changed.mean())):
        return 0
    count = int(np.count_nonzero(changed & (box_mean(changed, 1) > 2.5 / 9)))
    chance = changed.size * share * min(1 / _BEYOND_CHANCE / 2, 28 * share**2)
    return count if count > _BEYOND_CHANCE * chance + 2 else 0


def _places(sizes: Floats, window: Window) -> tuple[Place, ...]:
    places: list[Place] = []
    while len(places) < _PLACES and sizes.max() > 0:
        row, column = divmod(int(sizes.argmax()), sizes.shape[1])
        places.append(Place(window.row + row, window.column + column, float(sizes[row, column])))
        sizes[max(0, row - _APART) : row + _APART + 1, max(0, column - _APART) : column + _APART + 1] = 0
    return tuple(places)


def _rough_noise(cube: Values, bands: Indices) -> Floats:
    """From second differences along the rows, less what the other bands explain of them."""
    noise, spectra = np.zeros(cube.shape[2]), unfold(cube)
    pixels = spread_sample(np.arange(1, len(spectra) - 1), max(_NOISE_PIXELS, 6 * len(bands)))
    with np.errstate(over="ignore", invalid="ignore"):
        detail = ((spectra[pixels - 1] + spectra[pixels + 1]).astype(float) - 2 * spectra[pixels])[
            :, bands
        ] / 6**0.5
    detail = np.nan_to_num(detail[np.isfinite(detail).mean(1) > 0.5], posinf=0, neginf=0)
    if len(detail) > 20:
        scale = np.median(np.abs(detail), 0) + LEAST_NOISE * np.abs(detail).mean(0) + 1e-37
        detail = (detail / scale).clip(-1e3, 1e3).astype(np.float32)
        model = Regression.fit(detail)
        noise[bands] = robust_deviation(model.residuals(detail)) * scale / np.sqrt(model.overfit)
    return noise
