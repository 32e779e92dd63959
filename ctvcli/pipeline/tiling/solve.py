"""Takes a scene through survey and tiles to a result that can be read like any other source."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, astuple, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ctvcli.arrays import Statuses, Stored, Values
from ctvcli.core.artefacts import Detector, Referenced
from ctvcli.core.parallel import MOST_READERS, in_stages
from ctvcli.core.sensor import Sensor, survey
from ctvcli.core.survey import Undeclared, strip_windows
from ctvcli.core.task import Findings, Settings
from ctvcli.formats.source import Source
from ctvcli.pipeline.forecast import Forecast
from ctvcli.pipeline.memory import AMPLE, keep_freed_memory
from ctvcli.pipeline.outputs import Workspace
from ctvcli.pipeline.tiling import mosaic
from ctvcli.pipeline.tiling.planning import Plan
from ctvcli.pipeline.tiling.store import TileStore
from ctvcli.pipeline.tiling.tiles import Runner, TileTask, TileWork, run_here
from ctvcli.version import __version__
from ctvcli.window import Window


@dataclass(frozen=True)
class Solved:
    """`clean` can be read for as long as the workspace is open."""

    noisy: Source
    clean: Source
    sensor: Sensor
    findings: Mapping[Window, Findings]
    further: Mapping[str, Source]  # "flags" and "uncertainty", if they were asked for
    # The tiles' `Findings.maps` of a name, one at a time.
    maps: Callable[[str], Iterator[tuple[Window, Stored]]]


def solve_scene(
    source: Source,
    settings: Settings,
    planned: Plan,
    workspace: Workspace,
    forecast: Forecast,
    announce: Callable[[str], None],
    runner: Runner = run_here,
    *,
    resume: bool = False,
    detector: Detector | None = None,
    referenced: Referenced | None = None,
    declared: Callable[[Values, Window], Statuses | None] = lambda _values, _window: None,
) -> Solved:
    """Survey a `measured` source once, so that its tiles agree, and solve those that are not done yet."""
    cube, tiles = source.cube, planned.tiles
    loading, passing = in_stages(forecast.of("read"), (4 * (len(tiles) == 1), 1))
    if planned.budget.spare(source) > AMPLE:
        keep_freed_memory()
    if len(tiles) == 1:
        with planned.workers(MOST_READERS) as workers:
            source = source.in_memory(partial(workers.each, progress=loading))
    store, checksum, scene = TileStore(workspace, source, tiles), _Checksum(), Undeclared(source, declared)
    if referenced:
        referenced = replace(referenced, counts=Undeclared(referenced.counts, declared))

    resuming = resume and workspace.has_checkpoints

    def watch(window: Window, values: Values) -> None:
        if len(tiles) > 1 or resuming:
            checksum.add(values)
        passing((window.row + window.rows) / cube.rows)

    def manifest() -> dict[str, Any]:
        return {
            "version": __version__,
            "ram": planned.budget.total,
            "worker_ram": planned.worker_ram,
            "input": [cube.shape, cube.good_bands, checksum.value],
            "detector": detector and zlib.crc32(detector.offset.tobytes() + detector.gain.tobytes()),
            "settings": asdict(settings),
            "tiles": [astuple(tile) for tile in tiles],
        }

    sensor = None
    if resuming:
        for window in strip_windows(scene):
            watch(window, scene.read(window))
        sensor = store.resume(manifest(), announce)
    if sensor is None:
        checksum.value = 0
        tile_pixels = planned.pixels if len(tiles) > 1 else None
        with planned.workers() as workers:
            sensor = survey(
                scene,
                cube.good_bands,
                settings,
                workers,
                tile_pixels=tile_pixels,
                spare=planned.unused,
                watch=watch,
                detector=detector,
                referenced=referenced,
                expect=forecast.search_on,
            )
        store.begin(manifest(), sensor, announce)
    pending = [number for number in range(len(tiles)) if number not in store.findings]
    task = TileTask(sensor, settings, planned.threads, planned.overlapped)
    forecast.resume(len(pending) / len(tiles))
    (solving := forecast.of("tiles"))(0)
    runner.run(TileWork(task, pending, tiles, store.load, store.put, declared), solving)

    def joined(name: str) -> Source:
        join = mosaic.combine_flags if name == "flags" else mosaic.blend
        return replace(source, read=partial(join, cube, tiles, partial(store.read, name)))

    findings = {tile: store.findings[number] for number, tile in enumerate(tiles)}
    further = {name: joined(name) for name in ("flags", "uncertainty") if getattr(settings, name)}
    clean = joined("values")
    if sensor.bands.junk:
        clean = clean.with_metadata(good_bands=tuple((~sensor.bands.bad).tolist()))
    return Solved(source, clean, sensor, findings, further, store.maps)


class _Checksum:
    """Of the input's values, which tells a changed input better than a file's date does."""

    value = 0

    def add(self, values: Values) -> None:
        self.value = zlib.crc32(np.ascontiguousarray(values).data, self.value)
