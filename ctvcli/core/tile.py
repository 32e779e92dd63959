"""Denoises one tile with any method: classifies and corrects it, solves, and accounts for the changes."""

from collections.abc import Collection
from dataclasses import replace

from ctvcli.arrays import Statuses, Values
from ctvcli.core import accounts
from ctvcli.core.descriptions import failures
from ctvcli.core.judging import Asked, Verdict, audit, judge
from ctvcli.core.methods import METHODS
from ctvcli.core.parallel import Progress, Workers, stage
from ctvcli.core.sensor import Sensor
from ctvcli.core.solve import solve
from ctvcli.core.status import Status
from ctvcli.core.task import Cleaned, Findings, Settings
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
    # A large scene's corrected copy is quicker to make again, if it is needed, than to keep.
    overwrite = corrected is not tile and bool(sensor.patterns and sensor.models)
    result, bands, findings = solve(
        run, corrected, status, window, sensor, settings, workers, solving, overwrite=overwrite
    )

    def prepared() -> Values:
        return sensor.prepared(tile, window, declared, workers)[0] if overwrite else corrected

    ignored = status >= Status.KNOWN_BAD if status.max() >= Status.KNOWN_BAD else None
    account = accounts.Account(tile, prepared, status, bands, window, sensor, settings, findings)
    result = account.settle(result, workers)
    concerns = audit(tile, result, bands, window, ignored, workers) if bands.size else ()
    cubes, (maps, by_band) = account.further_cubes(workers), account.counts()
    findings = replace(findings, audit=concerns, by_band=by_band, maps={**findings.maps, **maps}, cubes={})
    return Cleaned({"values": result, **cubes}, findings)


def verdict_on(
    tiles: Collection[Findings], shape: tuple[int, ...], sensor: Sensor, settings: Settings
) -> Verdict:
    return judge(
        (each for tile in tiles for each in tile.audit),
        shape,
        Asked(settings.method == "auto", settings.remove, settings.noise_share == 1),
        failures(sensor, tiles),
        all(tile.converged for tile in tiles),
    )
