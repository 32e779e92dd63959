"""Picks the bands of a tile that can be cleaned and brings them to about [0, 1], and back."""

import math
from dataclasses import replace

import numpy as np

from ctvcli.arrays import Mask, Statuses, Stored, Values
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.matrices import band_ranges
from ctvcli.core.parallel import Workers, slabs
from ctvcli.core.survey.bands import SceneBands
from ctvcli.core.task import Findings

# Scaled values are clipped here: still plainly spikes, yet their squares cannot overflow float32.
_LARGEST_SCALED = 1e4


class Scaling:
    def __init__(
        self, tile: Values, scene: SceneBands, workers: Workers, *, by_band: bool, independent: bool
    ) -> None:
        """With `independent`, bands that were derived from their neighbours are set aside too."""
        self._tile, self._workers, self._slabs = tile, workers, slabs(tile.shape)
        # A band may also be empty or constant in this tile alone.
        least, most = band_ranges(tile, workers)
        wanted = scene.independent if independent else scene.active
        self.bands = np.flatnonzero(wanted & (least < most))
        self.is_complete = 0 < self.bands.size == wanted.sum()
        self._every_band = self.bands.size == tile.shape[2]
        low, span = scene.low[self.bands], scene.span[self.bands]
        if self.bands.size and not by_band:
            # One power of two for all bands changes no result, and keeps any units within float32's range.
            largest = (np.abs(scene.low) + scene.span)[scene.active].max()
            low, span = np.zeros_like(low), np.full_like(span, 2.0 ** min(127, round(math.log2(largest))))
        self._low, self._span = low.astype(np.float32), span.clip(1e-37, 3e38).astype(np.float32)
        furthest = np.maximum(most[self.bands] - low.astype(float), low.astype(float) - least[self.bands])
        self._clipped = bool((furthest / self._span > _LARGEST_SCALED).any())

    def chosen(self, status: Statuses) -> Statuses:
        return status if self._every_band else status.take(self.bands, 2)

    def scaled(self, *, overwrite: bool = False) -> Values:
        """With its gaps filled smoothly. It may `overwrite` the tile."""
        in_place = overwrite and self._every_band and not self._clipped
        scaled = self._tile if in_place else np.empty((*self._tile.shape[:2], self.bands.size), np.float32)

        def scale(rows: slice) -> bool:
            part = self._tile[rows] if self._every_band else self._tile[rows][..., self.bands]
            with np.errstate(over="ignore"):
                np.subtract(part, self._low, out=scaled[rows])
                scaled[rows] /= self._span
            if self._clipped:
                scaled[rows].clip(-_LARGEST_SCALED, _LARGEST_SCALED, out=scaled[rows])
            return bool(np.isnan(scaled[rows].min()))

        if self._workers.sum(scale, self._slabs):
            fill_gaps(scaled, np.isnan(scaled))
        return scaled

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

    def restored_findings(self, findings: Findings) -> Findings:
        """In the tile's units, with an entry for every band: no noise and no error if it passed through."""
        cubes, diagnosis = dict(findings.cubes), findings.diagnosis
        if "uncertainty" in cubes:
            cubes["uncertainty"] *= self._span
        if diagnosis:
            noise = np.zeros(self._tile.shape[2], np.float32)
            noise[self.bands] = diagnosis.noise * self._span
            diagnosis = replace(diagnosis, noise=noise)
        return replace(
            findings, diagnosis=diagnosis, cubes={name: self._widened(each) for name, each in cubes.items()}
        )

    def _widened(self, cube: Stored) -> Stored:
        if self._every_band:
            return cube
        result = np.full(self._tile.shape, np.nan if cube.dtype.kind == "f" else 0, cube.dtype)
        result[..., self.bands] = cube
        return result
