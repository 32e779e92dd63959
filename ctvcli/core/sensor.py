"""The survey: one picture of the instrument, from the whole scene, which every tile then applies."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Statuses, Values
from ctvcli.core import artefacts, classify
from ctvcli.core.artefacts import Detector, Pattern, Recording, Referenced
from ctvcli.core.classify import Classifier, Fill, Limits, Measured
from ctvcli.core.failures import safety_net
from ctvcli.core.found import Found
from ctvcli.core.grids import Grid, find_grids
from ctvcli.core.methods import METHODS, survey_model
from ctvcli.core.model import SceneModel
from ctvcli.core.parallel import SERIAL, Workers, no_progress, spans
from ctvcli.core.status import Status
from ctvcli.core.survey import SAMPLE_PIXELS, STRIP_VALUES, Scene, SceneBands, sample_windows
from ctvcli.core.task import REMOVABLE, Settings
from ctvcli.window import Window

# With few bands, the model's sample has this many values. A scene that fits in one tile is its own sample,
# unless it is so many times larger.
_SAMPLE_VALUES, _SAMPLED_FROM = 500_000, 2.5


@dataclass(frozen=True)
class Sensor:
    """Small enough to save for --resume, and to send with every tile to a cluster's workers."""

    bands: SceneBands
    classifier: Classifier
    grids: tuple[Grid, ...]
    patterns: tuple[Pattern, ...] = ()  # to be taken out of every tile
    models: tuple[
        SceneModel | None, ...
    ] = ()  # of each grid; none leaves it to the one tile that holds the scene
    failed: tuple[str, ...] = ()  # searches that the safety net caught
    photons: bool = False  # the values are counts of a few

    @property
    def found(self) -> list[Found]:
        return self.classifier.found + [each.found for each in self.patterns]

    def corrected(
        self, tile: Values, window: Window, names: Collection[str] = REMOVABLE, workers: Workers = SERIAL
    ) -> Values:
        """The tile less the patterns; the tile itself if there are none."""
        patterns = [each for each in self.patterns if each.found.is_chosen(names) and not each.found.doubtful]
        if not patterns:
            return tile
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
        return values

    def prepared(
        self, tile: Values, window: Window, declared: Statuses | None = None, workers: Workers = SERIAL
    ) -> tuple[Values, Statuses]:
        """The corrected tile, with NaN for values that say nothing of the ground; and each value's status."""
        status = self.classifier.classify(tile, window, declared)
        values = self.corrected(tile, window, workers=workers)
        if limits := [each for each in self.classifier.rules if isinstance(each, Limits)]:
            striped = values is not tile and not any(each.in_counts for each in limits)
            middle = self.bands.least / 2 + self.bands.most / 2
            classify.release(status, tile, values if striped else None, middle, self.bands.span)
        if status.any():
            void = (status >= Status.LOST) & (status != Status.MISSING) & (status != Status.AT_LIMIT)
            values = np.where(void, np.float32(np.nan), values) if void.any() else values
        return values, status


def classified(
    scene: Scene,
    good_bands: Sequence[bool] | None,
    settings: Settings,
    workers: Workers,
    *,
    fills: tuple[Fill, ...] = (),
    watch: Callable[[Window, Values], None] | None = None,
    referenced: Referenced | None = None,
) -> tuple[Measured, bool]:
    """With the rules that the method heeds: fill and junk bands for any, painted regions for one that
    measures the noise, and faults for the default. Also whether the values are a few photons."""
    default, markers, counts = settings.method == "auto", settings.seek_fill, None
    if referenced:
        counts = classify.first_pass(referenced.counts, good_bands, workers, markers=markers)
        fills, markers = artefacts.carried_fills(counts, referenced), False
    measures_noise = METHODS[settings.method].fit_model is not None
    seen = classify.first_pass(
        scene, good_bands, workers, fills=fills, markers=markers, count=measures_noise, watch=watch
    )
    photons = default and classify.has_few_photons(counts or seen)
    if default and counts and referenced:
        seen = artefacts.carried_over(seen, counts, referenced, photons=photons)
    elif default:
        seen = classify.with_faults(seen, photons=photons)
    return classify.with_painted(seen) if measures_noise and not photons else seen, photons


def survey(
    scene: Scene,
    good_bands: Sequence[bool] | None,
    settings: Settings,
    workers: Workers,
    *,
    tile_pixels: int | None = None,
    spare: int = 0,
    fills: tuple[Fill, ...] = (),
    watch: Callable[[Window, Values], None] | None = None,
    detector: Detector | None = None,
    referenced: Referenced | None = None,
    expect: Callable[[float], None] = no_progress,
) -> Sensor:
    """It holds no more than a tile of `tile_pixels` does, and `spare` bytes. `watch` is shown each strip of
    the first pass."""
    method, default = METHODS[settings.method], settings.method == "auto"
    seen, photons = classified(
        scene, good_bands, settings, workers, fills=fills, watch=watch, referenced=referenced
    )
    grids = find_grids(seen) if default else (Grid.of_pixels(scene.shape[2]),)
    pixels = tile_pixels or scene.shape[0] * scene.shape[1]
    room = spare + int(4 * (method.copies - 1) * pixels * scene.shape[2])
    sensor, seen = (
        Sensor(seen.ranges, seen.classifier, grids, failed=seen.failed, photons=photons),
        replace(seen, counted=None),
    )
    expect(0)
    if default and not photons:
        failed = list(seen.failed)
        with safety_net("stripes and interference", failed):
            found = artefacts.find_patterns(
                Recording.of(seen, room=room, expect=expect), detector, referenced
            )
            sensor, failed = replace(sensor, patterns=found.patterns), list(found.failed)
        sensor = replace(sensor, failed=tuple(failed))
    wanted = max(SAMPLE_PIXELS, _SAMPLE_VALUES // scene.shape[2])
    if not method.fit_model or (tile_pixels is None and pixels <= _SAMPLED_FROM * wanted):
        return sensor
    models = (
        survey_model(
            *sample_on(grid, scene, sensor, min(wanted, pixels)),
            sensor.bands.only(grid.bands),
            settings,
            workers,
        )
        for grid in grids
    )
    return replace(sensor, models=tuple(models))


def sample_on(grid: Grid, scene: Scene, sensor: Sensor, pixels: int) -> tuple[Values, Statuses]:
    """Prepared blocks from all over the scene, side by side."""
    blocks = [
        grid.reduced(*sensor.prepared(scene.read(window), window), window)
        for window in sample_windows(scene, pixels)
    ]
    rows = min(len(values) for values, _ in blocks)
    values, status = (np.concatenate([part[:rows] for part in each], 1) for each in zip(*blocks, strict=True))
    return values, status
