"""Denoises one tile with any method: classifies and corrects it, solves, and accounts for the changes."""

from dataclasses import replace

import numpy as np

from ctvcli.arrays import Indices, Statuses, Values
from ctvcli.core import accounts
from ctvcli.core.judging import audit, examine
from ctvcli.core.methods import METHODS
from ctvcli.core.parallel import Progress, Workers, stage
from ctvcli.core.sensor import Sensor
from ctvcli.core.solve import solve
from ctvcli.core.task import Cleaned, Diagnosis, Removal, Settings
from ctvcli.window import Window

# The shares of a tile's time at which the method begins, and the judging.
_SOLVING = 0.07, 0.94


def denoise_tile(
    tile: Values,
    window: Window,
    sensor: Sensor,
    settings: Settings,
    workers: Workers,
    progress: Progress,
    declared: Statuses | None = None,
) -> Cleaned:
    """From a float32 cube with NaN for missing values, to one in the same units. `declared` is what the
    analyst's masks say."""
    progress(0)
    corrected, status = sensor.prepared(tile, window, declared, workers)
    run, solving = METHODS[settings.method].run, stage(progress, *_SOLVING)
    result, bands, findings = solve(run, corrected, status, window, sensor, settings, workers, solving)
    account = accounts.Account(tile, corrected, status, bands, window, sensor, settings, findings)
    result = account.settle(result)
    removal = (
        _removal(account.denoised, result, bands, findings.diagnosis, window, workers) if bands.size else None
    )
    concerns = audit(tile, result, bands, removal.noise, window, workers) if removal else ()
    cubes, maps = account.further_cubes(workers), {**findings.maps, **account.counts()}
    return Cleaned(
        {"values": result, **cubes}, replace(findings, removal=removal, audit=concerns, maps=maps, cubes={})
    )


def _removal(
    before: Values,
    after: Values,
    bands: Indices,
    diagnosis: Diagnosis | None,
    window: Window,
    workers: Workers,
) -> Removal:
    removal = examine(before, after, bands, diagnosis.noise if diagnosis else None, window, workers)
    if diagnosis is None:
        return removal
    # Noise that pixels share has a pattern of its own.
    repeats = 1 if diagnosis.repeats is None else np.maximum(diagnosis.repeats, 1)
    return replace(
        removal, structure=removal.structure - diagnosis.neighbours[1] - (1 - 1 / np.asarray(repeats)) ** 2
    )
