"""Denoises one tile with any method: sets bands aside, scales the rest, solves, and undoes both."""

from dataclasses import replace

import numpy as np

from ctvcli.arrays import Values
from ctvcli.core.methods import METHODS, scaling_for
from ctvcli.core.parallel import Progress, Workers
from ctvcli.core.sensor import Sensor
from ctvcli.core.survey import follow_anchors
from ctvcli.core.task import Findings, Settings, Task
from ctvcli.window import Window


def denoise_tile(
    tile: Values,
    window: Window,
    sensor: Sensor,
    settings: Settings,
    workers: Workers,
    progress: Progress,
) -> tuple[Values, Findings]:
    """A float32 cube with NaN for missing values, cleaned, in the same units."""
    scene = sensor.bands
    if scene.fill is not None and (filled := tile == scene.fill).any():
        result, findings = denoise_tile(
            np.where(filled, np.nan, tile), window, sensor, settings, workers, progress
        )
        note = (
            f"{scene.fill:g} looks like a fill value, so it is left out and unchanged. To declare it, add "
            f"--nodata {scene.fill:g}."
        )
        return np.where(filled, tile, result), replace(findings, notes=(note, *findings.notes))
    corrected, lost = sensor.corrected(tile, window)
    scaling = scaling_for(corrected, scene, settings, workers)
    result, findings = corrected, Findings()
    if scaling.bands.size:
        # The scene's noise is of all its active bands; a tile that lacks one estimates its own.
        shared = sensor.noise if scaling.is_complete else None
        task = Task(
            *scaling.scaled(),
            settings,
            workers,
            progress,
            shared,
            None if lost is None else lost[..., scaling.bands],
        )
        clean, findings = METHODS[settings.method].run(task)
        kept_missing = (
            task.missing if task.lost is None or task.missing is None else task.missing & ~task.lost
        )
        result = scaling.restored(clean, None if settings.inpaint else kept_missing)
    if lost is not None:
        np.copyto(result, tile, where=lost & np.isnan(result))  # a band that is lost all over the tile
    if scaling.bands.size:
        follow_anchors(scaling.derived, tile, result, settings.inpaint)
        findings = replace(
            findings, diagnosis=findings.diagnosis and scaling.restored_diagnosis(findings.diagnosis)
        )
    if settings.inpaint and (flat := np.flatnonzero(scaling.constant & ~scene.bad)).size:
        result = tile.copy() if result is tile else result
        result[..., flat] = scaling.least[flat]
    return result, findings
