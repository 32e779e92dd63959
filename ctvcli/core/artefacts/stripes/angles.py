"""Finds the slant of stripes in a scene that was put on a map grid."""

from dataclasses import replace
from functools import partial

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.artefacts.glance import Glance
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.artefacts.stripes.geometry import Direction, Panel, moved
from ctvcli.core.parallel import MOST_READERS, Workers, spans
from ctvcli.core.robust import robust_deviation

# A ray is worth a closer look if its power is this many times the usual all along it, on some component.
# Roads and field edges reach about half that.
_RAY, _MOST_RAYS = 12, 2
# Or if, pooled over the faint components, it stands this many deviations over the other angles.
_POOLED = 8
# Rays are followed between these frequencies, in cycles a pixel: the ground fills the lowest.
_LOWEST, _HIGHEST = 0.06, 0.45
# Lines that move fewer pixels than this from end to end are more likely a runway beside straight stripes.
_SLIGHT = 3
# Rays are told apart if their lines part by this many pixels over the block.
_APART = 12
# The largest tenth of Gaussian steps hold 0.44 of their energy, and that of a road or a few edges over this.
_CONCENTRATED = 0.65
# The slant is refined on up to this many components, and over the whole scene in a band of this many lines.
_COMPONENTS, _LINES = 10, 96


def rays(recording: Recording) -> list[Direction]:
    """The directions in which the scene is most lined, strongest first. A slope that is slight becomes 0."""
    if (glance := recording.glance) is None:
        return []
    side = min(glance.valid.shape)
    angles = np.linspace(0, np.pi, 3 * side, endpoint=False)
    strength = _rays(glance.power, angles)
    pooled = _rays(glance.faint[..., None], angles)[:, 0]
    pooled = (pooled - np.median(pooled)) / robust_deviation((pooled - np.median(pooled))[:, None])[0]
    best = np.maximum(
        strength.max(1) / (_RAY / np.interp(recording.shape[2], (10, 16), (1.6, 1))), pooled / _POOLED
    )
    reach = int(_APART / side / (np.pi / len(angles)))
    # The shoulder of a strong ray is no ray.
    best[best < np.max([np.roll(best, shift) for shift in range(-reach, reach + 1)], 0)] = 0
    found: list[Direction] = []
    for _ in range(_MOST_RAYS + 2):
        if best[place := int(best.argmax())] < 1 or sum(bool(each.slope) for each in found) == _MOST_RAYS:
            break
        best[place] = 0
        # The lines run across the ray.
        down, across = np.sin(angles[place]), np.cos(angles[place])
        direction = (
            Direction(True, -across / down) if abs(down) > abs(across) else Direction(False, -down / across)
        )
        components = np.argsort(-strength[place])[:_COMPONENTS]
        components = components[strength[place, components] > strength[place].max() / 3]
        images = np.where(glance.valid[..., None], glance.images[..., components], np.nan)
        direction = _sharpest(
            direction,
            direction.view(images),
            np.zeros(direction.extent(images.shape)[0]),
            2 / side,
            recording.workers,
        )
        if _is_concentrated(_line_steps(direction, images)):
            continue
        direction = _over_the_scene(recording, glance, direction, glance.weights[:, components])
        slanted = abs(direction.slope) * direction.extent(recording.shape)[0] > _SLIGHT
        found.append(direction if slanted else replace(direction, slope=0))
    return found


def _is_concentrated(energies: Floats) -> bool:
    """Whether a few steps hold most of the energy, as a road's do."""
    return bool(np.sort(energies)[-len(energies) // 10 :].sum() > _CONCENTRATED * energies.sum())


def _line_steps(direction: Direction, images: Values) -> Floats:
    """The energy of each line's summed step to the next."""
    steps = np.nan_to_num(np.diff(direction.view(images), axis=1))
    steps /= np.sqrt(np.mean(steps**2, (0, 1))) + 1e-30
    lines = np.add.outer(direction.shifts(slice(0, len(steps)))[0], np.arange(steps.shape[1])).ravel()
    sums = [np.bincount(lines - lines.min(), each.ravel()) for each in np.moveaxis(steps, 2, 0)]
    counts = np.bincount(lines - lines.min(), steps.any(2).ravel())
    return np.sum(np.square(sums), 0)[counts > counts.max() / 2]


def _rays(power: Values, angles: Floats) -> Floats:
    """(angles, components): the geometric mean of the power along each ray, which no single peak can lift."""
    height, width = len(power), 2 * (power.shape[1] - 1)
    radii = np.linspace(_LOWEST, _HIGHEST, min(height, width) // 3)
    signs = np.where(np.cos(angles) < 0, -1, 1)
    rows = np.rint(np.outer(signs * np.sin(angles), radii) * height).astype(int) % height
    columns = np.rint(np.outer(signs * np.cos(angles), radii) * width).astype(int)
    return np.exp(np.log1p(power[rows, columns]).mean(1))


def _sharpest(
    direction: Direction, images: Values, shifts: Floats, reach: float, workers: Workers
) -> Direction:
    """The slope within `reach` at which the lines' means hold most, of rows that were moved by `shifts`."""
    length, width, _ = images.shape
    steps = np.diff(images, axis=1)
    spread = np.sqrt(np.nanmean(steps**2, (0, 1))) + 1e-30 if np.isfinite(steps).any() else 1
    steps = np.nan_to_num((steps / spread).clip(-3, 3))
    size = 2 * (width + int(reach * length) + (0 if shifts.any() else int(abs(direction.slope) * length)))
    spectra = np.fft.rfft(steps, size, axis=1).transpose(1, 0, 2)[:: max(1, size // 200)]
    waves, along = (
        np.arange(size // 2 + 1)[:: max(1, size // 200), None] * 2 * np.pi / size,
        np.arange(length),
    )

    def energy(slope: float) -> float:
        angles = (waves * (slope * along + shifts)).astype(np.float32)
        turns = np.cos(angles) + 1j * np.sin(angles)  # several times quicker than the complex exponential
        return float(np.sum(np.abs(turns[:, None] @ spectra) ** 2))

    slope, step = direction.slope, 0.5 / length
    for count in (int(reach / step) + 1, 3, 3):
        slopes = (slope + step * np.arange(-count, count + 1)).tolist()
        slope = slopes[int(np.argmax(workers.each(energy, slopes, MOST_READERS)))]
        step /= 4
    return replace(direction, slope=slope)


def _over_the_scene(recording: Recording, glance: Glance, direction: Direction, weights: Floats) -> Direction:
    """A slope that is right to a pixel over the block is off by many at the ends of a long line."""

    def seen_in(panel: Panel, part: slice) -> Values:
        block = panel.read(recording, part, panel.lines) - recording.mean
        if not np.isnan(block.min()):
            return block @ weights
        return np.where(np.isnan(block).all(2, keepdims=True), np.nan, np.nan_to_num(block) @ weights)

    length, _ = direction.extent(recording.shape)
    along, across = direction.slices(glance.window)
    seen = along.stop - along.start
    middle = (along.start + along.stop) // 2
    while seen < length:
        reach, seen = 0.5 / seen, min(length, 4 * seen)
        span = moved(slice(0, seen), min(max(0, middle - seen // 2), length - seen))
        line = (across.start + across.stop) // 2 + int(direction.shifts(slice(middle, middle + 1))[0][0])
        panel = Panel(direction, span, slice(line - _LINES // 2, line + _LINES // 2), slice(0, len(weights)))
        parts = (moved(part, span.start) for part in spans(seen, _LINES // 2))
        images = np.concatenate(recording.workers.each(partial(seen_in, panel), parts, MOST_READERS))
        direction = _sharpest(
            direction, images, direction.shifts(span)[0].astype(float), reach, recording.workers
        )
    return direction
