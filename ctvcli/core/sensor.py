"""The survey: one picture of the instrument, from the whole scene, which every tile then applies."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ctvcli.arrays import Mask, Values
from ctvcli.core import kernels
from ctvcli.core.artefacts import Detector, Limits, Pattern, Recording, Referenced, find_patterns, is_chosen
from ctvcli.core.clipping import Clipping, find_clipping
from ctvcli.core.methods import METHODS, survey_noise
from ctvcli.core.noise import Noise
from ctvcli.core.parallel import SERIAL, Workers, no_progress, spans
from ctvcli.core.survey import (
    SAMPLE_PIXELS,
    STRIP_VALUES,
    RepeatCounter,
    Scene,
    SceneBands,
    sample_windows,
    strip_windows,
    survey_bands,
)
from ctvcli.core.task import REMOVABLE, Settings
from ctvcli.window import Window


@dataclass(frozen=True)
class Sensor:
    """Small enough to save for --resume, and to send with every tile to a cluster's workers."""

    bands: SceneBands
    noise: Noise | None = None  # None leaves it to the one tile that holds the whole scene
    patterns: tuple[Pattern, ...] = ()  # to be taken out of every tile
    limits: tuple[Limits, ...] = ()

    def corrected(
        self, tile: Values, window: Window, names: Collection[str] = REMOVABLE, workers: Workers = SERIAL
    ) -> tuple[Values, Mask | None]:
        """The tile less the patterns, with NaN for the values that were lost; and where those are."""
        patterns = [
            each for each in self.patterns if is_chosen(each.found, names) and not each.found.doubtful
        ]
        if not patterns:
            return tile, None
        bands = self.bands.independent
        values = np.empty(tile.shape, tile.dtype)

        def correct(rows: slice) -> None:
            values[rows] = tile[rows]
            part = values[rows] if bands.all() else tile[rows].compress(bands, 2)
            for pattern in patterns:
                pattern.correct(part, Window(window.row + rows.start, window.column, *part.shape[:2]))
            if not bands.all():
                values[rows][..., bands] = part

        workers.each(correct, spans(len(tile), STRIP_VALUES // tile[0].size))
        if not any(pattern.found.values for pattern in patterns):
            return values, None
        lost = np.isnan(values) & ~np.isnan(tile)
        return values, lost if lost.any() else None

    def prepared(
        self, tile: Values, window: Window, workers: Workers = SERIAL
    ) -> tuple[Values, Mask | None, Clipping | None]:
        """As `corrected`, and with NaN for the censored values too."""
        values, lost = self.corrected(tile, window, workers=workers)
        clipping = find_clipping(tile, values, window, self.bands, self.limits)
        if clipping is not None:
            values = np.where(clipping.censored, np.float32(np.nan), values)
        return values, lost, clipping


def survey(
    scene: Scene,
    good_bands: Sequence[bool] | None,
    settings: Settings,
    workers: Workers,
    tile_pixels: int | None = None,
    watch: Callable[[Window, Values], None] | None = None,
    detector: Detector | None = None,
    referenced: Referenced | None = None,
    expect: Callable[[float], None] = no_progress,
) -> Sensor:
    """It holds no more than a tile of `tile_pixels`. `watch` is shown each strip of the first pass."""

    kernels.warm_up()
    counter = RepeatCounter(scene.shape)

    def strips() -> Iterator[Values]:
        windows = list(strip_windows(scene))
        for window, values in zip(windows, workers.stream(scene.read, windows), strict=True):
            if watch:
                watch(window, values)
            with workers.beside(partial(counter.add, values)) if settings.method == "auto" else nullcontext():
                yield values

    bands = survey_bands(strips(), scene.shape, good_bands)
    # An undeclared fill repeats too, and is known only now.
    counted = counter.found.of_bands(np.flatnonzero(bands.independent)) if bands.fill is None else None
    pixels = tile_pixels or scene.shape[0] * scene.shape[1]
    room = int(4 * (METHODS[settings.method].copies - 1) * pixels * scene.shape[2])
    recording = Recording(scene, bands, workers, counted=counted, room=room, expect=expect)
    expect(0)
    if settings.method == "auto":
        recording = find_patterns(recording, detector, referenced)
    sensor = Sensor(bands, None, recording.patterns, recording.limits)
    if tile_pixels is None or not METHODS[settings.method].estimate_noise:
        return sensor
    windows = sample_windows(scene, min(SAMPLE_PIXELS, tile_pixels))
    sample = np.concatenate([sensor.prepared(scene.read(window), window)[0] for window in windows], axis=1)
    return replace(sensor, noise=survey_noise(sample, bands, settings, workers))
