"""`ctv separate` on a hyperspectral cube: its low-rank and sparse parts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.descriptions import survey_notes
from ctvcli.core.matrices import unfold
from ctvcli.core.methods import METHODS, check_shape
from ctvcli.core.parallel import in_stages
from ctvcli.core.robust import robust_deviation
from ctvcli.core.survey import read_sample, sample_windows
from ctvcli.core.task import Settings
from ctvcli.formats.source import ReadOptions, Source, WriteOptions
from ctvcli.pipeline.forecast import Forecast
from ctvcli.pipeline.history import with_step
from ctvcli.pipeline.measured import measured
from ctvcli.pipeline.memory import Budget
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import Workspace, for_role, prepare, residual, write_cube
from ctvcli.pipeline.tiling import plan, solve_scene
from ctvcli.window import Window

# The score is the sparse part over this many of its usual sizes, so that the mask is where it passes 1.
_DEVIATIONS = 5
# No band's usual size is taken to be under this share of its range: the sparse part is often mostly zeros.
_LEAST_DEVIATION = 0.005


def separate_cube(
    stored: Source,
    workspaces: Mapping[str, Workspace],
    method: str,
    read: ReadOptions,
    write: WriteOptions,
    budget: Budget,
    threads: int | None,
    monitor: Monitor,
) -> tuple[int, tuple[str, ...]]:
    """Return the number of tiles, and notes."""
    check_shape(stored.cube.shape, stored.name)
    planned, first = plan(stored, METHODS[method], budget, threads), next(iter(workspaces.values()))
    first.resumable = False
    write = prepare(stored, first.files[0], np.float32, write, budget, monitor, planned.held(stored.cube))
    seconds = planned.area * METHODS[method].seconds(stored.cube.bands)
    forecast = Forecast(monitor, stored.cube, planned.threads, tiles=seconds, cubes=len(workspaces))
    solved = solve_scene(
        measured(stored, read)[0],
        Settings(method, seek_fill=read.nodata is None and not read.ignore_nodata),
        planned,
        first,
        forecast,
        monitor.announce,
    )
    low_rank = solved.clean.with_metadata(history=with_step(stored.cube.history, "separate", method=method))
    sparse = residual(solved.noisy, low_rank)
    usual = robust_deviation(unfold(read_sample(sparse, sample_windows(sparse, 4000))))
    unit = (_DEVIATIONS * np.maximum(usual, _LEAST_DEVIATION * solved.sensor.bands.span)).astype(np.float32)

    def score(window: Window) -> Floats:
        return np.abs(sparse.read(window)) / unit

    parts = {
        "background": low_rank,
        "foreground": sparse,
        "score": replace(sparse, read=score),
        "mask": replace(
            sparse.with_metadata(dtype=np.dtype(np.uint8)), read=lambda w: (score(w) > 1) * np.uint8(255)
        ),
    }
    notes = solved.noisy.notes + solved.noisy.noticed() + survey_notes(solved.sensor, ())
    notes += tuple(note for found in solved.findings.values() for note in found.notes)
    writing = in_stages(forecast.of("write"), [1] * len(workspaces))
    for (role, workspace), progress in zip(workspaces.items(), writing, strict=True):
        part = for_role(parts[role], role)
        notes += write_cube(workspace, part, write.dtype or part.cube.dtype, write, progress)[1]
    return len(planned.tiles), tuple(dict.fromkeys(notes))
