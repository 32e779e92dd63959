"""Takes a scene through survey and tiles to a result that can be read like any other source."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, astuple, dataclass, replace
from functools import partial

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core.auto.noise_model import Noise
from ctvcli.core.denoise import METHODS, survey_noise
from ctvcli.core.parallel import stage, start_workers
from ctvcli.core.survey import Survey, survey
from ctvcli.core.task import Findings, Settings
from ctvcli.formats.cube import Window
from ctvcli.formats.source import Source
from ctvcli.pipeline import mosaic
from ctvcli.pipeline.memory import Budget
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.plan import Plan
from ctvcli.pipeline.sample import SAMPLE_PIXELS, read_sample, sample_windows
from ctvcli.pipeline.tile_store import TileStore
from ctvcli.pipeline.tiles import Runner, TileTask, TileWork, run_here
from ctvcli.pipeline.workspace import Workspace
from ctvcli.version import __version__


@dataclass(frozen=True)
class Solved:
    """`clean` can be read for as long as the workspace is open."""

    noisy: Source
    clean: Source
    scene: Survey
    findings: Mapping[Window, Findings]


def solve_scene(
    source: Source,
    settings: Settings,
    planned: Plan,
    budget: Budget,
    workspace: Workspace,
    monitor: Monitor,
    runner: Runner = run_here,
    *,
    resume: bool = False,
) -> Solved:
    """Survey a `measured` source once, so that its tiles agree, and solve those that are not done yet."""
    cube, tiles, checksum = source.cube, planned.tiles, 0
    if len(tiles) == 1:
        source = source.in_memory()

    def strips() -> Iterator[Array]:
        nonlocal checksum  # which tells a changed input better than a file's date does
        for window, values in source.strips():
            if len(tiles) > 1 or resume:
                checksum = zlib.crc32(np.ascontiguousarray(values).data, checksum)
            monitor(0.03 * window.row / cube.rows)
            yield values

    scene = survey(strips(), cube.shape, cube.good_bands, source.name)
    store = TileStore(workspace, source, tiles)
    manifest = {
        "version": __version__,
        "ram": budget.total,
        "input": [cube.shape, cube.good_bands, checksum],
        "settings": asdict(settings),
        "tiles": [astuple(tile) for tile in tiles],
    }
    store.begin(manifest, resume, monitor.announce)
    task = TileTask(scene, settings, _shared_noise(source, scene, settings, planned), planned.threads)
    pending = [number for number in range(len(tiles)) if number not in store.findings]
    runner(
        TileWork(task, pending, lambda number: source.read(tiles[number]), store.put),
        stage(monitor, 0.04, 0.94),
    )
    clean = replace(source, read=partial(mosaic.blend, cube, tiles, store.read))
    return Solved(source, clean, scene, {tile: store.findings[number] for number, tile in enumerate(tiles)})


def _shared_noise(source: Source, scene: Survey, settings: Settings, planned: Plan) -> Noise | None:
    if len(planned.tiles) == 1 or not METHODS[settings.method].estimate_noise:
        return None
    sample = read_sample(source, sample_windows(source, min(SAMPLE_PIXELS, planned.pixels)))
    with start_workers(planned.threads) as workers:
        return survey_noise(sample, scene, settings, workers)
