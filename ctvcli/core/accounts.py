"""Accounts for the changes to a tile: undoes those that were not asked for, and flags the rest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctvcli.arrays import Flags, Mask, Stored, Values
from ctvcli.core.flags import FILLED, IMPULSE, LIMIT, LOST, PASSED, PATTERN
from ctvcli.core.sensor import Sensor
from ctvcli.core.survey import Derived
from ctvcli.core.task import REMOVABLE, Diagnosis, Settings
from ctvcli.window import Window

# A pattern is flagged where it is over this share of the noise.
_NOTABLE = 0.5
# About this share of a pattern cannot be told from the ground and stays, as trials on real scenes show.
_UNSEEN = 0.25


@dataclass(frozen=True)
class Changes:
    recorded: Values
    corrected: Values  # less the instrument's patterns
    lost: Mask | None
    flags: Flags | None
    errors: Values | None
    kept: Mask | None = None  # at a limit, and as recorded


def only_what_is_asked(
    result: Values, changes: Changes, window: Window, sensor: Sensor, settings: Settings
) -> tuple[Values, Changes]:
    """Every fault is kept out of the estimates, and only afterwards put back if it is to stay."""
    if settings.noise_share and set(settings.remove) == set(REMOVABLE):
        return result, changes
    corrected, lost = sensor.corrected(changes.recorded, window, settings.remove)
    with np.errstate(invalid="ignore"):
        result = result + np.nan_to_num(corrected - changes.corrected)
    kept = np.zeros(result.shape, bool)
    if (flags := changes.flags) is not None:
        impulses = flags & IMPULSE > 0
        if "impulses" not in settings.remove:
            kept |= impulses
            flags[impulses] = PASSED
        if not settings.noise_share:
            kept |= ~impulses & ~np.isnan(changes.corrected)
    np.copyto(result, corrected, where=kept)
    if changes.lost is not None and lost is None:
        np.copyto(result, changes.recorded, where=changes.lost)
        if flags is not None:
            flags[changes.lost] = PASSED
        if changes.errors is not None:
            changes.errors[changes.lost] = np.nan
    return result, replace(changes, corrected=corrected, lost=lost)


def further_cubes(
    result: Values,
    changes: Changes,
    diagnosis: Diagnosis | None,
    derived: tuple[Derived, ...],
    settings: Settings,
) -> dict[str, Stored]:
    cubes: dict[str, Stored] = {}
    if not (settings.flags or settings.uncertainty):
        return cubes
    with np.errstate(invalid="ignore"):
        pattern = (
            None if changes.corrected is changes.recorded else np.abs(changes.recorded - changes.corrected)
        )
    if settings.flags and (flags := changes.flags) is not None:
        if pattern is not None:
            striped = pattern > _NOTABLE * (diagnosis.noise if diagnosis else 0)
            flags[striped] = flags[striped] & ~np.uint8(PASSED) | PATTERN
        if changes.lost is not None:
            flags[changes.lost] = LOST
        for each in derived:
            flags[..., each.band] = np.bitwise_or.reduce(flags[..., each.anchors], 2)
        flags[np.isnan(changes.recorded)] = FILLED
        flags[np.isnan(result)] = PASSED
        if changes.kept is not None:
            flags[changes.kept] = PASSED | LIMIT
        cubes["flags"] = flags
    if (errors := changes.errors) is not None:
        if changes.flags is not None:
            errors[(changes.flags == PASSED) & ~np.isnan(changes.recorded)] = np.nan
        if pattern is not None:
            np.nan_to_num(pattern, copy=False)
            usual = np.sqrt(
                np.einsum("yxb,yxb->b", pattern, pattern, dtype=float)
                / np.maximum(1, (errors >= 0).sum((0, 1)))
            )
            np.hypot(errors, (_UNSEEN * usual).astype(np.float32), out=errors)
        for each in derived:
            errors[..., each.band] = errors[..., each.anchors] @ np.abs(each.weights)
        errors[np.isnan(result)] = np.nan
        if changes.kept is not None:
            errors[changes.kept] = np.nan
        cubes["uncertainty"] = errors
    return cubes


def as_recorded(name: str, cube: Stored, recorded: Values, where: Mask) -> Stored:
    """One of a result's cubes, for values that take no part."""
    rest: dict[str, Any] = {"values": recorded, "flags": np.uint8(PASSED), "uncertainty": np.float32(np.nan)}
    return np.where(where, rest[name], cube)
