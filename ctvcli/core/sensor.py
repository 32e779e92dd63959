"""The survey: one picture of the instrument, from the whole scene, which every tile then applies."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ctvcli.arrays import Values
from ctvcli.core.methods import METHODS, survey_noise
from ctvcli.core.noise import Noise
from ctvcli.core.parallel import Workers
from ctvcli.core.survey import (
    SAMPLE_PIXELS,
    Scene,
    SceneBands,
    read_sample,
    sample_windows,
    strip_windows,
    survey_bands,
)
from ctvcli.core.task import Settings
from ctvcli.window import Window


@dataclass(frozen=True)
class Sensor:
    """Small enough to save for --resume, and to send with every tile to a cluster's workers."""

    bands: SceneBands
    noise: Noise | None = None  # None leaves it to the one tile that holds the whole scene


def survey(
    scene: Scene,
    name: str,
    good_bands: Sequence[bool] | None,
    settings: Settings,
    workers: Workers,
    tile_pixels: int | None = None,
    watch: Callable[[Window, Values], None] | None = None,
) -> Sensor:
    """It holds no more than a tile of `tile_pixels`. `watch` is shown each strip of the first pass."""

    def strips() -> Iterator[Values]:
        for window in strip_windows(scene):
            values = scene.read(window)
            if watch:
                watch(window, values)
            yield values

    bands = survey_bands(strips(), scene.shape, good_bands, name)
    if tile_pixels is None or not METHODS[settings.method].estimate_noise:
        return Sensor(bands)
    sample = read_sample(scene, sample_windows(scene, min(SAMPLE_PIXELS, tile_pixels)))
    return Sensor(bands, survey_noise(sample, bands, settings, workers))
