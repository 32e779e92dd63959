"""Picks the bands of a tile that can be cleaned and brings them to about [0, 1], and back."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ctvcli.arrays import Floats, Mask, Stored, Values
from ctvcli.core import matrices
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.matrices import unfold
from ctvcli.core.parallel import Workers, slabs
from ctvcli.core.survey.bands import SceneBands
from ctvcli.core.task import Diagnosis

# Scaled values are clipped here: still plainly spikes, yet their squares cannot overflow float32.
_LARGEST_SCALED = 1e4


def _extremes(tile: Values, workers: Workers) -> tuple[Floats, Floats]:
    def of_slab(rows: slice) -> list[Floats]:
        return [matrices.by_band(each, unfold(tile[rows])) for each in (np.fmin, np.fmax)]

    found = np.array(workers.each(of_slab, slabs(tile.shape)))
    return np.fmin.reduce(found[:, 0]), np.fmax.reduce(found[:, 1])


class Scaling:
    def __init__(
        self, tile: Values, scene: SceneBands, workers: Workers, *, by_band: bool, independent: bool
    ) -> None:
        """With `independent`, bands that were derived from their neighbours are set aside too."""
        self._tile, self._workers, self._slabs = tile, workers, slabs(tile.shape)
        # A band may also be empty or constant in this tile alone.
        self.least, most = _extremes(tile, workers)
        self.constant = self.least == most
        self.derived = scene.derived if independent else ()
        wanted = scene.independent if self.derived else scene.active
        self.bands = np.flatnonzero(wanted & (self.least < most))
        self.is_complete = 0 < self.bands.size == wanted.sum()
        self._clipped = False
        self._every_band = self.bands.size == tile.shape[2]
        low, span = scene.low[self.bands], scene.span[self.bands]
        if self.bands.size and not by_band:
            # One power of two for all bands changes no result, and keeps any units within float32's range.
            largest = (np.abs(scene.low) + scene.span)[scene.active].max()
            low, span = np.zeros_like(low), np.full_like(span, 2.0 ** min(127, round(math.log2(largest))))
        self._low, self._span = low.astype(np.float32), span.clip(1e-37, 3e38).astype(np.float32)

    def scaled(self) -> tuple[Values, Mask | None]:
        """The cube with its gaps filled smoothly, and where those are."""
        scaled = np.empty((*self._tile.shape[:2], self.bands.size), np.float32)

        def scale(rows: slice) -> bool:
            part = self._tile[rows] if self._every_band else self._tile[rows][..., self.bands]
            with np.errstate(over="ignore"):
                np.subtract(part, self._low, out=scaled[rows])
                scaled[rows] /= self._span
            if not -_LARGEST_SCALED < (lowest := scaled[rows].min()) <= scaled[rows].max() < _LARGEST_SCALED:
                scaled[rows].clip(-_LARGEST_SCALED, _LARGEST_SCALED, out=scaled[rows])
                self._clipped = True
            return bool(np.isnan(lowest))

        if not self._workers.sum(scale, self._slabs):
            return scaled, None
        missing = np.isnan(scaled)
        fill_gaps(scaled, missing)
        return scaled, missing

    def restored(self, clean: Values, missing: Mask | None) -> Values:
        result = clean if self._every_band else self._tile.copy()

        def restore(rows: slice) -> None:
            # What is still near the clip was no spike, and keeps its recorded size.
            huge = np.abs(clean[rows]) > _LARGEST_SCALED / 2 if self._clipped else None
            clean[rows] *= self._span
            clean[rows] += self._low
            if huge is not None:
                np.copyto(clean[rows], self._tile[rows][..., self.bands], where=huge)
            if missing is not None:
                np.copyto(clean[rows], np.nan, where=missing[rows])
            if result is not clean:
                result[rows][..., self.bands] = clean[rows]

        self._workers.each(restore, self._slabs)
        return result

    def widened(self, cube: Stored | None, rest: Stored) -> Stored:
        """A cube of the chosen bands among all the tile's; `rest` is the value of the others."""
        if cube is not None and self._every_band:
            return cube
        result = np.full(self._tile.shape, rest)
        if cube is not None:
            result[..., self.bands] = cube
        return result

    def restored_errors(self, errors: Values | None) -> Values:
        if errors is not None:
            errors *= self._span
        return self.widened(errors, np.array(np.nan, np.float32))

    def restored_diagnosis(self, diagnosis: Diagnosis) -> Diagnosis:
        """In the tile's units, with an entry for every band: 0 for those that passed through."""
        widened: dict[str, Any] = {}
        for name in ("noise", "repaired", "repeats"):
            if (values := getattr(diagnosis, name)) is None:
                continue
            widened[name] = np.zeros((*values.shape[:-1], self._tile.shape[2]), values.dtype)
            widened[name][..., self.bands] = values * self._span if name == "noise" else values
        return replace(diagnosis, **widened)
