"""Denoises one tile with any method: corrects it, scales its bands, solves, and accounts for the changes."""

from dataclasses import replace

import numpy as np

from ctvcli.arrays import Mask, Values
from ctvcli.core import accounts
from ctvcli.core.flags import PASSED
from ctvcli.core.judging import audit, examine
from ctvcli.core.methods import METHODS, scaling_for
from ctvcli.core.parallel import Progress, Workers, stage
from ctvcli.core.sensor import Sensor
from ctvcli.core.survey import follow_anchors
from ctvcli.core.task import Cleaned, Findings, Settings, Task
from ctvcli.window import Window

# The shares of a tile's time at which the method begins, and the judging.
_SOLVING = 0.07, 0.94


def denoise_tile(
    tile: Values, window: Window, sensor: Sensor, settings: Settings, workers: Workers, progress: Progress
) -> Cleaned:
    """From a float32 cube with NaN for missing values, to one in the same units."""
    scene = sensor.bands
    if scene.fill is not None and (filled := tile == scene.fill).any():
        done = denoise_tile(np.where(filled, np.nan, tile), window, sensor, settings, workers, progress)
        note = (
            f"{scene.fill:g} looks like a fill value, so it is left out and unchanged. To declare it, add "
            f"--nodata {scene.fill:g}."
        )
        cubes = {name: accounts.as_recorded(name, cube, tile, filled) for name, cube in done.cubes.items()}
        return Cleaned(cubes, replace(done.findings, notes=(note, *done.findings.notes)))
    progress(0)
    corrected, lost, clipping = sensor.prepared(tile, window, workers)
    asked, settings = settings, replace(settings, flags=settings.flags or clipping is not None)
    scaling = scaling_for(corrected, scene, settings, workers)
    result, findings = corrected, Findings()
    if scaling.bands.size:
        # The scene's noise is of all its active bands; a tile that lacks one estimates its own.
        shared = sensor.noise if scaling.is_complete else None
        own_lost = None if lost is None else lost[..., scaling.bands]
        unwitnessed = None if clipping is None else clipping.censored.sum(2) > scaling.bands.size / 8
        task = Task(
            *scaling.scaled(), settings, workers, stage(progress, *_SOLVING), shared, own_lost, unwitnessed
        )
        clean, findings = METHODS[settings.method].run(task)
        result = scaling.restored(clean, _left_missing(task))
        diagnosis = findings.diagnosis and scaling.restored_diagnosis(findings.diagnosis)
        removal = examine(
            corrected, result, scaling.bands, diagnosis.noise if diagnosis else None, window, workers
        )
        if diagnosis:  # noise that pixels share has a pattern of its own
            expected = diagnosis.neighbours[1] + (
                0 if diagnosis.repeats is None else (1 - 1 / np.maximum(diagnosis.repeats, 1)) ** 2
            )
            removal = replace(removal, structure=removal.structure - expected)
        findings = replace(findings, diagnosis=diagnosis, removal=removal)
        del task, clean
    if lost is not None:
        np.copyto(result, tile, where=lost & np.isnan(result))  # a band that is lost all over the tile
    changes = accounts.Changes(
        tile,
        corrected,
        lost,
        scaling.widened(findings.flags, np.array(PASSED, np.uint8)) if settings.needs_flags else None,
        scaling.restored_errors(findings.uncertainty) if settings.uncertainty else None,
    )
    result, changes = accounts.only_what_is_asked(
        result, changes, window, sensor, settings, findings.diagnosis
    )
    if scaling.bands.size:
        follow_anchors(scaling.derived, tile, result, settings.inpaint)
    if settings.inpaint and (flat := np.flatnonzero(scaling.constant & ~scene.bad)).size:
        result = tile.copy() if result is tile else result
        result[..., flat] = scaling.least[flat]
    if clipping is not None:
        kept = clipping.kept(tile, result, changes.flags)
        np.copyto(result, tile, where=kept)
        changes, findings = replace(changes, kept=kept), replace(findings, limited=kept.sum(2, np.uint16))
    if findings.removal:
        findings = replace(
            findings, audit=audit(tile, result, scaling.bands, findings.removal.noise, window, workers)
        )
    further = accounts.further_cubes(result, changes, findings.diagnosis, scaling.derived, asked, workers)
    return Cleaned({"values": result, **further}, replace(findings, flags=None, uncertainty=None))


def _left_missing(task: Task) -> Mask | None:
    if task.settings.inpaint or task.missing is None:
        return None
    return task.missing if task.lost is None else task.missing & ~task.lost
