"""Accounts for the changes to a tile: undoes those that were not asked for, and flags the rest."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ctvcli.arrays import Flags, Floats, Mask, Stored, Values
from ctvcli.core.flags import FILLED, IMPULSE, LIMIT, LOST, PASSED, PATTERN
from ctvcli.core.judging import describe
from ctvcli.core.parallel import Workers, slabs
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

    def __getitem__(self, rows: slice) -> "Changes":
        recorded = self.recorded[rows]
        corrected = recorded if self.corrected is self.recorded else self.corrected[rows]
        rest: list[Any] = [
            None if each is None else each[rows] for each in (self.lost, self.flags, self.errors, self.kept)
        ]
        return Changes(recorded, corrected, *rest)

    @property
    def pattern(self) -> Values | None:
        """The size of what the instrument's patterns added, if there were any."""
        if self.corrected is self.recorded:
            return None
        with np.errstate(invalid="ignore"):
            difference = self.recorded - self.corrected
        return np.abs(difference, out=difference)


def only_what_is_asked(
    result: Values,
    changes: Changes,
    window: Window,
    sensor: Sensor,
    settings: Settings,
    diagnosis: Diagnosis | None,
) -> tuple[Values, Changes]:
    """Every fault is kept out of the estimates, and only afterwards put back if it is to stay."""
    if settings.noise_share and set(settings.remove) == set(REMOVABLE):
        return result, changes
    corrected, lost = sensor.corrected(changes.recorded, window, settings.remove)
    if not settings.noise_share and diagnosis and corrected is not changes.recorded:
        faint = _faintly_changed(sensor, settings, diagnosis.noise)
        corrected[..., faint] = np.where(
            np.isnan(corrected[..., faint]), np.nan, changes.recorded[..., faint]
        )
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


def _faintly_changed(sensor: Sensor, settings: Settings, noise: Floats) -> Mask:
    """The bands that no pattern is reported in. A fit moves them too, but only by what their noise hides."""
    found = describe(sensor, noise, settings.remove)
    named = [band for each in found if each.removed and each.size is not None for band in each.bands]
    return ~np.isin(np.arange(1, len(noise) + 1), named)


def further_cubes(
    result: Values,
    changes: Changes,
    diagnosis: Diagnosis | None,
    derived: tuple[Derived, ...],
    settings: Settings,
    workers: Workers,
) -> dict[str, Stored]:
    cubes: dict[str, Stored] = {}
    cuts = slabs(result.shape)
    if settings.flags and changes.flags is not None:
        notable = np.asarray(_NOTABLE * (diagnosis.noise if diagnosis else 0), np.float32)
        workers.each(lambda rows: _flag(result[rows], changes[rows], notable, derived), cuts)
        cubes["flags"] = changes.flags
    if changes.errors is not None:
        squares, counts = workers.sum(lambda rows: _pattern_sums(changes[rows]), cuts)
        unseen = (_UNSEEN * np.sqrt(squares / np.maximum(1, counts))).astype(np.float32)
        workers.each(lambda rows: _complete_errors(result[rows], changes[rows], unseen, derived), cuts)
        cubes["uncertainty"] = changes.errors
    return cubes


def _flag(result: Values, changes: Changes, notable: Floats, derived: tuple[Derived, ...]) -> None:
    flags = cast(Flags, changes.flags)
    if (pattern := changes.pattern) is not None:
        striped = (pattern > notable).view(np.uint8)
        flags &= ~(striped * np.uint8(PASSED))
        flags |= striped * np.uint8(PATTERN)
    if changes.lost is not None:
        flags[changes.lost] = LOST
    for each in derived:
        flags[..., each.band] = np.bitwise_or.reduce(flags[..., each.anchors], 2)
    flags[np.isnan(changes.recorded)] = FILLED
    flags[np.isnan(result)] = PASSED
    if changes.kept is not None:
        flags[changes.kept] = PASSED | LIMIT


def _pattern_sums(changes: Changes) -> Floats:
    """By band: the patterns' energy, and the values that have an error. Passed ones lose theirs."""
    errors = cast(Values, changes.errors)
    if changes.flags is not None:
        errors[(changes.flags == PASSED) & ~np.isnan(changes.recorded)] = np.nan
    if (pattern := changes.pattern) is None:
        return np.zeros((2, errors.shape[2]))
    np.nan_to_num(pattern, copy=False)
    return np.array([np.einsum("yxb,yxb->b", pattern, pattern, dtype=float), (errors >= 0).sum((0, 1))])


def _complete_errors(result: Values, changes: Changes, unseen: Floats, derived: tuple[Derived, ...]) -> None:
    errors = cast(Values, changes.errors)
    if unseen.any():
        np.hypot(errors, unseen, out=errors)
    for each in derived:
        errors[..., each.band] = errors[..., each.anchors] @ np.abs(each.weights)
    errors[np.isnan(result)] = np.nan
    if changes.kept is not None:
        errors[changes.kept] = np.nan


def as_recorded(name: str, cube: Stored, recorded: Values, where: Mask) -> Stored:
    """One of a result's cubes, for values that take no part."""
    rest: dict[str, Any] = {"values": recorded, "flags": np.uint8(PASSED), "uncertainty": np.float32(np.nan)}
    return np.where(where, rest[name], cube)
