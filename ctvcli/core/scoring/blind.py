"""Judges a cube without a clean reference. Each figure is per band, and NaN where it cannot be told."""

import math

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.auto import stages, too_small
from ctvcli.core.classify import first_pass
from ctvcli.core.grids import find_grids
from ctvcli.core.matrices import unfold
from ctvcli.core.methods import check_shape
from ctvcli.core.parallel import Workers, no_progress
from ctvcli.core.robust import percentiles
from ctvcli.core.scoring.noise_kind import NoiseKind, noise_kind
from ctvcli.core.sensor import Sensor, classified
from ctvcli.core.solve import solve
from ctvcli.core.survey import HeldScene, Scene
from ctvcli.core.task import Findings, Settings, Task
from ctvcli.window import Window

_WORST_BANDS = 5
# Of a band's range. Rounding to 12 bits alone leaves about as much.
_QUIETEST = 1e-4


def decibels(signal: Floats, noise: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 20 * np.log10(np.abs(signal) / noise)


def median(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else math.nan


def worst_bands(badness: Floats) -> tuple[int, ...]:
    """Numbered from 1, the worst first."""
    order = np.argsort(-badness)[: min(_WORST_BANDS, np.count_nonzero(~np.isnan(badness)))]
    return tuple((order + 1).tolist())


def noise_and_snr(cube: Values, workers: Workers) -> tuple[dict[str, Floats], NoiseKind | None]:
    """The noise as the default method estimates it, so without gross errors, and the mean over that;
    then its kind. A band whose pixels are repeated is measured on its own grid."""
    check_shape(cube.shape, "The cube")
    settings, sample = Settings(seek_fill=False), HeldScene(cube)
    seen, photons = classified(sample, None, settings, workers)
    sensor, window = Sensor(seen.ranges, seen.classifier, find_grids(seen)), Window(0, 0, *sample.shape[:2])
    prepared = sensor.prepared(sample.values, window)
    findings = solve(_diagnose, *prepared, window, sensor, settings, workers, no_progress)[2]
    noise, kind = np.full(cube.shape[2], np.nan), None
    if (found := findings.diagnosis) and found.noise.any():
        levels = [findings.maps["levels"]] if "levels" in findings.maps else []
        noise, kind = (
            np.where(found.noise > 0, found.noise, noise),
            noise_kind([found], levels, photons=photons),
        )
    return {"noise": noise, "snr_db": decibels(seen.ranges.mean, noise)}, kind


def on_whole_cells(scene: Scene, windows: list[Window], workers: Workers) -> list[Window]:
    """A sample's blocks, moved and trimmed so that any grid of repeated pixels runs on across their seams."""
    if len(windows) == 1:
        return windows
    middle = windows[len(windows) // 2]
    grid = find_grids(first_pass(HeldScene(scene.read(middle)), None, workers, count=True))[-1]

    def snapped(start: int, length: int, edge: int, limit: int) -> tuple[int, int]:
        first = edge % grid.size
        start = max(first, start - (start - first) % grid.size)
        return start, min(length, limit - first) // grid.size * grid.size

    def moved(window: Window) -> Window:
        row, rows = snapped(window.row, window.rows, middle.row + grid.row, scene.shape[0])
        column, columns = snapped(window.column, window.columns, middle.column + grid.column, scene.shape[1])
        return Window(row, column, rows, columns)

    return [moved(window) for window in windows]


def _diagnose(task: Task) -> tuple[Values, Findings]:
    """The default method, as far as its diagnosis of the noise."""
    if too_small(task):
        return task.cube, Findings()
    return task.cube, stages.mend_and_measure(task, task.progress).findings


def is_noiseless(cube: Values, noise: Floats) -> bool:
    """Whether regression leaves less of the median band than any instrument does."""
    low, high = percentiles(unfold(cube), (0.01, 0.99)).astype(float)
    return median(noise / np.where(high > low, high - low, np.nan)) < _QUIETEST


def keep_what_both_hold(noisy: Values, clean: Values) -> None:
    """In place: what is missing in one, and a band that is constant in `noisy`, is missing in both."""
    spectra = unfold(noisy)
    missing = np.isnan(noisy) | np.isnan(clean) | (np.fmin.reduce(spectra) == np.fmax.reduce(spectra))
    noisy[missing] = clean[missing] = np.nan


def removal(noisy: Values, clean: Values) -> dict[str, Floats]:
    """The size of what was removed, and its structure: the correlation of diagonal neighbours.

    Noise, impulses, stripes and dead lines all give about 0; fields, roads and other ground give up to 1.
    """
    removed = noisy - clean
    known = ~np.isnan(removed)
    np.copyto(removed, 0, where=~known)

    def mean(first: Floats, second: Floats, valid: Mask) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.einsum("yxb,yxb->b", first, second, dtype=float) / valid.sum((0, 1))

    size = np.sqrt(mean(removed, removed, known))
    with np.errstate(invalid="ignore"):
        removed -= (mean(removed, known, known) * known).astype(np.float32)
        pairs = ((np.s_[1:, 1:], np.s_[:-1, :-1]), (np.s_[1:, :-1], np.s_[:-1, 1:]))
        covariance = sum(mean(removed[a], removed[b], known[a] & known[b]) for a, b in pairs) / 2
        return {"removed": size, "structure": np.maximum(covariance / mean(removed, removed, known), 0)}
