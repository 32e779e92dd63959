"""Accounts for the changes to a tile: undoes those that were not asked for, and flags the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ctvcli.arrays import Flags, Floats, Indices, Mask, Statuses, Stored, Values
from ctvcli.core.classify import Limits
from ctvcli.core.descriptions import describe
from ctvcli.core.filters import box_mean
from ctvcli.core.matrices import band_ranges, unfold
from ctvcli.core.parallel import Workers, slabs
from ctvcli.core.sensor import Sensor
from ctvcli.core.status import PASSED, PATTERN, RARE, Status, flags_of, last_filled
from ctvcli.core.survey import follow_anchors
from ctvcli.core.task import Findings, Settings
from ctvcli.window import Window

# A pattern is flagged where it is over this share of the noise.
_NOTABLE = 0.5
# About this share of a pattern cannot be told from the ground and stays, as trials on real scenes show.
_UNSEEN = 0.25
# A result that is nearer a limit than this share of its band's range is too near to overrule the recorded
# value.
_FAR_INSIDE = 0.15
# Noise hides more than this many deviations of a band's brightest value in one band of forty.
_BEYOND_RANGE = 2


@dataclass
class Account:
    """`settle` brings `status` and `corrected` into line with the result, and the rest are views of those."""

    recorded: Values
    prepared: Callable[[], Values]  # gives `corrected`, if it is needed
    status: Statuses
    bands: Indices  # that were cleaned
    window: Window
    sensor: Sensor
    settings: Settings
    findings: Findings

    @cached_property
    def corrected(self) -> Values:
        """Less the instrument's patterns, and NaN where a value said nothing."""
        return self.prepared()

    def settle(self, result: Values, workers: Workers) -> Values:
        """Every fault is kept out of the estimates, and only now put back if it is to stay."""
        settings, status, scene = self.settings, self.status, self.sensor.bands
        result = np.ascontiguousarray(result)
        self._keep_within_range(result, workers)
        self._keep_within_limits(result)
        self._release_noisy_limits(result)
        if not settings.noise_share or not {"stripes", "interference"} <= set(settings.remove):
            self._undo_patterns(result)
        if not settings.noise_share:
            np.copyto(result, self.corrected, where=status == Status.MEASURED)
        if "impulses" not in settings.remove:
            np.copyto(result, self.corrected, where=status == Status.IMPULSE)
        if self.bands.size:
            self._fill_constant_bands(result)
        for pixels in self._marked():
            self._put_back_unfilled(unfold(result), pixels)
        if self._derived.any():
            anchored = np.where(status == Status.MEASURED, self.recorded, np.float32(np.nan))
            anchored[..., ~self._derived] = self.recorded[..., ~self._derived]
            follow_anchors(scene.derived, anchored, result)
            np.copyto(result, self.recorded, where=self._derived & (status == Status.EXCLUDED))
        passed = ~self._derived & ~np.isin(np.arange(len(scene.bad)), self.bands)
        if passed.any():
            own = status[..., passed]
            own[own == Status.MEASURED] = Status.EXCLUDED
            status[..., passed] = own
        return result

    def _marked(self) -> list[Indices]:
        """The pixels that have any value other than a measured one, some at a time."""
        _, columns, bands = self.status.shape
        rows = np.flatnonzero(self.status.max((1, 2))).tolist()
        found = [row * columns + np.flatnonzero(self.status[row].max(1)) for row in rows]
        pixels = np.concatenate([np.zeros(0, np.intp), *found])
        return [pixels[part] for part in slabs((len(pixels), bands))]

    def _put_back_unfilled(self, result: Floats, pixels: Indices) -> None:
        status, own, settings = unfold(self.status)[pixels], result[pixels], self.settings
        unfilled = (status > last_filled(settings.inpaint)) | np.isnan(own) & ~self._derived
        if "dead" not in settings.remove:
            unfilled |= status == Status.LOST
        recorded = self.recorded[np.unravel_index(pixels, self.status.shape[:2])]
        result[pixels] = np.where(unfilled | (status == Status.ALONE_AT_LIMIT), recorded, own)
        if "impulses" not in settings.remove:
            unfilled |= status == Status.IMPULSE
        unfold(self.status)[pixels] = np.where(
            unfilled & (status != Status.AT_LIMIT), Status.EXCLUDED, status
        )

    @cached_property
    def _derived(self) -> Mask:
        """The bands that follow their anchors."""
        follow = (
            self.bands.size > 0
            and not np.isin([each.band for each in self.sensor.bands.derived], self.bands).any()
        )
        return self.sensor.bands.active & ~self.sensor.bands.independent & follow

    @property
    def _limits(self) -> list[Limits]:
        return [each for each in self.sensor.classifier.rules if isinstance(each, Limits)]

    def _keep_within_range(self, result: Values, workers: Workers) -> None:
        """The truth of a recorded value lies in its band's range, but for its noise and its pattern. A rare
        spectrum that is fitted by common ones may overshoot that, and so may an impulse's prediction."""
        if (diagnosis := self.findings.diagnosis) is None:
            return
        scene, margin = self.sensor.bands, _BEYOND_RANGE * diagnosis.noise
        least, most = band_ranges(result, workers)
        for way, own, ends, extreme in ((-1, least, scene.least, np.fmin), (1, most, scene.most, np.fmax)):
            excess = way * (own[self.bands] - ends[self.bands])
            for band in self.bands[excess > margin[self.bands]].tolist():
                end = extreme(ends[band], self.corrected[..., band]) + way * margin[band]
                beyond = (way * (result[..., band] - end) > 0) & (self.status[..., band] < Status.LOST)
                np.copyto(result[..., band], end, where=beyond, casting="same_kind")

    def _keep_within_limits(self, result: Values) -> None:
        """No result lies beyond a limit. So a value at one is an impulse only if predicted inside it."""
        bands = self.sensor.classifier.bands
        for limits in self._limits:
            floor, ceiling = np.full(
                (2, *limits.within(self.window).shape[1:3], result.shape[2]), np.nan, np.float32
            )
            floor[..., bands], ceiling[..., bands] = limits.within(self.window)
            if limits.levels.shape[1:3] == (1, 1):  # a line's own was seen in a part of it only
                np.copyto(result, floor, where=result < floor)
                np.copyto(result, ceiling, where=result > ceiling)
            beyond = (self.recorded == floor) & (result <= floor) | (self.recorded == ceiling) & (
                result >= ceiling
            )
            self.status[beyond & (self.status == Status.IMPULSE)] = Status.ALONE_AT_LIMIT

    def _release_noisy_limits(self, result: Values) -> None:
        """Where the result lies inside a limit by 2 to 8 times the noise, it was the noise that took a value
        there, unless several of those around it are there too."""
        if self.findings.diagnosis is None or not self._limits:
            return
        limited = (self.status == Status.AT_LIMIT) | (self.status == Status.ALONE_AT_LIMIT)
        if (bands := np.flatnonzero(limited.any((0, 1)))).size:
            at, status = limited[..., bands], self.status[..., bands]
            noise, apart = (
                self.findings.diagnosis.noise[bands],
                np.abs(result[..., bands] - self.corrected[..., bands]),
            )
            inside = (apart > np.maximum(2 * noise, _FAR_INSIDE * self.sensor.bands.span[bands])) & (
                apart < 8 * noise
            )
            status[at & inside & (box_mean(at, 1) < 2.5 / 9)] = Status.MEASURED
            self.status[..., bands] = status

    def _undo_patterns(self, result: Values) -> None:
        """Those that were not asked for."""
        asked = self.sensor.corrected(self.recorded, self.window, self.settings.remove)
        diagnosis = self.findings.diagnosis
        if not self.settings.noise_share and diagnosis and asked is not self.recorded:
            # A fit moves the bands in which it reports nothing too, but only by what their noise hides.
            found = describe(self.sensor, diagnosis.noise, self.settings.remove)
            named = [band for each in found if each.removed and each.size is not None for band in each.bands]
            faint = ~np.isin(np.arange(1, result.shape[2] + 1), named)
            asked[..., faint] = self.recorded[..., faint]
        with np.errstate(invalid="ignore"):
            result += np.nan_to_num(asked - self.corrected)
        self.corrected = np.where(np.isnan(self.corrected), np.float32(np.nan), asked)

    def _fill_constant_bands(self, result: Values) -> None:
        """A band that has one value in this tile was not cleaned, and its gaps get that value."""
        for band in np.setdiff1d(np.flatnonzero(~self.sensor.bands.bad & ~self._derived), self.bands):
            result[..., band] = np.fmin.reduce(self.corrected[..., band], None)

    def counts(self) -> tuple[dict[str, Stored], Floats]:
        """The values that were repaired and that were left at a limit, in each pixel; and in each band, after
        the number that were recorded."""
        shape, maps = self.status.shape, dict[str, Stored]()
        totals = np.outer([shape[0] * shape[1], 0, 0], np.ones(shape[2]))
        for pixels in self._marked():
            status, place = unfold(self.status)[pixels], np.unravel_index(pixels, shape[:2])
            repaired = (status >= Status.IMPULSE) & (status <= Status.KNOWN_BAD)
            limited = (status == Status.AT_LIMIT) | (status == Status.ALONE_AT_LIMIT)
            absent = np.isnan(self.recorded[place]) & ~repaired
            totals += [
                sign * each.sum(0, np.int32) for sign, each in ((-1, absent), (1, repaired), (1, limited))
            ]
            maps = maps or {name: np.zeros(shape[:2], np.uint16) for name in ("repaired", "limited")}
            maps["repaired"][place], maps["limited"][place] = (
                repaired.sum(1, np.uint16),
                limited.sum(1, np.uint16),
            )
        return maps, totals

    def further_cubes(self, workers: Workers) -> dict[str, Stored]:
        cubes: dict[str, Stored] = {}
        shape, cuts = self.status.shape, slabs(self.status.shape)
        if not (self.settings.flags or self.settings.uncertainty):
            return cubes
        corrected = self.corrected if self.sensor.patterns else None
        if self.settings.flags:
            cubes["flags"] = flags = np.empty(shape, np.uint8)
            workers.each(
                lambda rows: np.copyto(flags[rows], self._flags(rows, self._pattern(rows, corrected))), cuts
            )
        if self.settings.uncertainty:
            errors = self.findings.cubes.get("uncertainty")
            cubes["uncertainty"] = errors = np.full(shape, np.nan, np.float32) if errors is None else errors
            squares, counts = workers.sum(lambda rows: self._sums(self._pattern(rows, corrected)), cuts)
            unseen = (_UNSEEN * np.sqrt(squares / np.maximum(1, counts))).astype(np.float32)
            workers.each(lambda rows: self._complete_errors(errors[rows], rows, unseen), cuts)
        return cubes

    def _pattern(self, rows: slice, corrected: Values | None) -> Values | None:
        """The size of what the instrument's patterns added, if there were any."""
        if corrected is None:
            return None
        with np.errstate(invalid="ignore"):
            sizes = np.abs(self.recorded[rows] - corrected[rows])
        sizes[self.status[rows] == Status.AT_LIMIT] = np.nan
        return sizes

    def _flags(self, rows: slice, pattern: Values | None) -> Flags:
        status, diagnosis = self.status[rows], self.findings.diagnosis
        flags = flags_of(status)
        if (rare := self.findings.cubes.get("rare")) is not None:
            flags |= (rare[rows] & (flags <= PATTERN)) * np.uint8(RARE)
        if diagnosis and pattern is not None:
            striped = (pattern > (_NOTABLE * diagnosis.noise).astype(np.float32)) & (
                status != Status.ALONE_AT_LIMIT
            )
            flags &= ~(striped * np.uint8(PASSED))
            flags |= striped * np.uint8(PATTERN)
        for each in self.sensor.bands.derived if self._derived.any() else ():
            anchors = np.bitwise_or.reduce(flags[..., each.anchors], 2)
            np.copyto(flags[..., each.band], anchors, where=status[..., each.band] == Status.MEASURED)
        return flags

    def _sums(self, pattern: Values | None) -> Floats:
        """By band: the patterns' energy, and the values that it was taken from."""
        if pattern is None:
            return np.zeros((2, self.status.shape[2]))
        known = np.isfinite(pattern)
        return np.array([np.square(pattern, dtype=float).sum((0, 1), where=known), known.sum((0, 1))])

    def _complete_errors(self, errors: Values, rows: slice, unseen: Floats) -> None:
        if unseen.any():
            np.hypot(errors, unseen, out=errors)
        for each in self.sensor.bands.derived:
            errors[..., each.band] = errors[..., each.anchors] @ np.abs(each.weights)
        errors[flags_of(self.status[rows]) & PASSED > 0] = np.nan


def as_recorded(name: str, cube: Stored, recorded: Values, where: Mask) -> Stored:
    """One of a result's cubes, for values that never reached a tile."""
    rest: dict[str, Any] = {"values": recorded, "flags": np.uint8(PASSED), "uncertainty": np.float32(np.nan)}
    return np.where(where, rest[name], cube)
