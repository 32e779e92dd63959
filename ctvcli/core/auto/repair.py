"""Finds and mends gross errors: dead lines, stripes and impulses. Sound values are left as they are."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core import admm, convex, models
from ctvcli.core.admm_state import Measures
from ctvcli.core.auto import lines
from ctvcli.core.auto.coverage import seed_partial_bands
from ctvcli.core.auto.impulses import ImpulseModel, least_deviation, looks_gaussian, stuck_values
from ctvcli.core.auto.noise import FEW_BANDS, sample_size
from ctvcli.core.auto.regression import Regression
from ctvcli.core.auto.shapes import spare_scene_bound, stands_alone
from ctvcli.core.filters import from_neighbours
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.operators import unfold
from ctvcli.core.parallel import slabs, stage
from ctvcli.core.robust import robust_deviation, spread_sample
from ctvcli.core.task import Task

# The pilot need only be robust, not accurate, so its penalty starts high and climbs fast.
_PILOT = admm.Schedule(tolerance=2e-3, max_iterations=12, start=0.8, growth=1.6)
# In so few iterations it cannot bring down values much beyond a scaled band, so it sees them clipped.
_PILOT_RANGE = (-5, 6)
# Prediction from neighbours fails along every edge, so patches of doubt excuse no residual this large.
_GROSS_SPATIAL = 0.22
_MOST_ROUNDS = 6
# Rounds end when the sound values' residuals shrink by less than this.
_SETTLED = 0.06
# Values from which the impulse model is fitted.
_IMPULSE_SAMPLE = 400_000


@dataclass(frozen=True)
class Repaired:
    """`doubt` is 0 for a value as recorded and 1 for one replaced. `stripes` (offsets) and `dead` are
    (lines, bands) arrays, for the columns and for the rows. `valid` marks the pixels that were measured."""

    cube: Array
    doubt: Array | None
    valid: Array
    stripes: tuple[Array, Array]
    dead: tuple[Array, Array]
    history: tuple[Measures, ...]  # of the pilot


def repair(task: Task) -> Repaired:
    cube = task.cube
    dead = (lines.dead_lines(cube, task.missing), lines.dead_lines(_turned(cube), _turned(task.missing)))
    unknown = task.missing
    if dead[0].any() or dead[1].any():
        unknown = dead[0] | dead[1][:, None] | (False if unknown is None else unknown)
        fill_gaps(cube, unknown)
    mender = _Mender(task, unknown)
    mender.seed(cube)
    history: tuple[Measures, ...] = ()
    mender.predict()
    if mender.errors_are_dense():
        history = mender.start_from_pilot()
    for number in range(_MOST_ROUNDS):
        if number <= 2:
            mender.mark_stuck_values()
        changed = not mender.from_pilot and mender.destripe()
        improved = mender.judge_values()
        if mender.doubt is None and not changed:
            break
        mender.predict()
        task.progress(0.5 + 0.5 * (number + 1) / _MOST_ROUNDS)
        if number >= 1 and not improved and (not changed or mender.destripings >= 2):
            break
    return Repaired(mender.mended, mender.doubt, mender.valid, mender.stripes, dead, history)


def _upright(cube: Any) -> Any:
    return cube


def _turned(cube: Any) -> Any:
    """Rows for columns; None stays None."""
    return cube if cube is None else cube.transpose(1, 0, 2)


class _Mender:
    """Alternates between predicting each value from the rest and judging it by its residual."""

    def __init__(self, task: Task, unknown: Array | None) -> None:
        self.task, self.cube, self.unknown, self.workers = task, task.cube, unknown, task.workers
        rows, columns, bands = self.cube.shape
        self.valid: Array = np.ones((rows, columns), bool) if unknown is None else np.asarray(~unknown.all(2))
        self.slabs = slabs((rows * columns, bands))
        self.sample = spread_sample(np.flatnonzero(self.valid), sample_size(bands))
        self.small_sample = spread_sample(self.sample, max(2000, _IMPULSE_SAMPLE // bands))
        self.least = least_deviation(
            np.where(self._known(self.small_sample), unfold(self.cube)[self.small_sample], np.nan)
        )
        self.spatial = bands <= FEW_BANDS
        self.mended, self.residuals = self.cube, np.zeros(self.cube.shape, np.float32)
        self.doubt: Array | None = None
        self.impulses: ImpulseModel | None = None
        self.stripes = (np.zeros((columns, bands), np.float32), np.zeros((rows, bands), np.float32))
        self.spread, self.destripings = np.inf, 0
        self.from_pilot = False  # its residuals hold some of the scene, so patterns in them prove nothing

    def _known(self, pixels: Array) -> Array:
        if self.unknown is None:
            return np.ones((len(pixels), self.cube.shape[2]), bool)
        return ~unfold(self.unknown)[pixels]

    def seed(self, cube: Array) -> None:
        if self.unknown is not None:
            seed_partial_bands(cube, self.unknown, self.valid)

    def predict(self) -> None:
        """Set the residuals, and move each doubted value towards its prediction."""
        values, residuals = unfold(self.cube), unfold(self.residuals)
        # With few bands it is the difference from the neighbouring pixels that is predicted.
        around = unfold(from_neighbours(self.mended)) if self.spatial else None
        sample = unfold(self.mended)[self.sample] - (0 if around is None else around[self.sample])
        lost: Array | float = 0
        if self.doubt is not None:
            trust = 1 - unfold(self.doubt)[self.small_sample]
            sound = (trust * residuals[self.small_sample] ** 2).sum(0) / np.maximum(trust.sum(0), 1)
            lost = (1 - (trust**2).mean(0)) * np.minimum(
                sound, 4 * robust_deviation(residuals[self.small_sample]) ** 2
            )
        model = Regression.fit(sample, lost, self.workers)
        self.from_pilot = False

        def update(rows: slice) -> None:
            part = values[rows] if around is None else values[rows] - around[rows]
            if self.doubt is None:
                residuals[rows] = model.residuals(part)
                return
            doubt = unfold(self.doubt)[rows]
            corrections = model.corrections(part, doubt, -residuals[rows])
            np.negative(corrections, out=residuals[rows])
            corrections *= doubt
            np.add(values[rows], corrections, out=unfold(self.mended)[rows])

        self.workers.each(update, self.slabs)

    def errors_are_dense(self) -> bool:
        known = self._known(self.small_sample)
        residuals = np.where(known, unfold(self.residuals)[self.small_sample], np.nan)
        return not looks_gaussian(residuals) or bool(known.mean() < 0.9)

    def start_from_pilot(self) -> tuple[Measures, ...]:
        """3DCTV-RPCA withstands gross errors in half the values, which would ruin a regression."""
        task = replace(self.task, missing=self.unknown, progress=stage(self.task.progress, 0, 0.5))
        if self.cube.min() < _PILOT_RANGE[0] or self.cube.max() > _PILOT_RANGE[1]:
            task = replace(task, cube=self.cube.clip(*_PILOT_RANGE))
        pilot, findings = convex.run(task, models.ctv(convex.lambda_for(task)), _PILOT)
        self.seed(pilot)
        # With few bands the pilot follows the noise, and its residuals would make the noise look tiny.
        np.subtract(self.cube, from_neighbours(pilot) if self.spatial else pilot, out=self.residuals)
        self.mended, self.from_pilot = pilot, True
        return findings.history

    def mark_stuck_values(self) -> None:
        few = self.small_sample
        stuck = stuck_values(unfold(self.cube), unfold(self.residuals), few, self._known(few), self.least)
        if stuck is not None:
            self.unknown = stuck.reshape(self.cube.shape) | (False if self.unknown is None else self.unknown)

    def destripe(self) -> bool:
        """Take stripes out of the cube, the mended cube and the residuals; return whether there were any."""
        changed = False
        self.destripings += 1
        for view, total in zip((_upright, _turned), self.stripes, strict=True):
            if self.destripings > 1 and not total.any():
                continue
            evidence = (
                view(self.cube) - lines.beside(view(self.mended)) if self.spatial else view(self.residuals)
            )
            offsets = lines.band_stripes(evidence, view(self.unknown), self.workers)
            if offsets.any():
                if self.spatial:
                    offsets *= lines.can_compare(view(self.mended), view(self.unknown))
                    offsets *= lines.stands_out(view(self.cube), offsets)
                view(self.residuals)[...] -= offsets
            if self.destripings <= 2:
                offsets += lines.shared_stripes(view(self.mended), view(self.unknown), offsets)
            if offsets.any():
                if self.mended is not self.cube:
                    view(self.mended)[...] -= offsets
                view(self.cube)[...] -= offsets
                total += offsets
                changed = True
        return changed

    def judge_values(self) -> bool:
        """Set the doubt on each value; return whether the residuals are still shrinking."""
        values, residuals, few = unfold(self.cube), unfold(self.residuals), self.small_sample
        alone = unfold(stands_alone(self.cube)) if self.spatial else None
        model = self.impulses = ImpulseModel.fit(
            values[few],
            residuals[few],
            self._known(few),
            self.least,
            self.impulses,
            None if alone is None else alone[few],
        )
        doubt = np.empty_like(self.cube) if self.doubt is None else self.doubt

        def judge(rows: slice) -> None:
            unfold(doubt)[rows] = model.doubt(
                values[rows], residuals[rows], None if alone is None else alone[rows]
            )

        self.workers.each(judge, self.slabs)
        self.workers.each(partial(model.spare_patches, self.cube, self.residuals, doubt), slabs(doubt.shape))
        if not self.from_pilot:
            if self.unknown is not None:
                doubt *= ~self.unknown
            spare_scene_bound(self.residuals, doubt, _GROSS_SPATIAL if self.spatial else np.inf)
        if self.unknown is not None:
            np.maximum(doubt, self.unknown, out=doubt)
        if self.doubt is None and self.mended is self.cube and not (doubt.max(2)[self.valid] > 0.5).any():
            return False
        self.doubt = doubt
        if self.mended is self.cube:
            self.mended = np.empty_like(self.cube)

        def mend(rows: slice) -> None:
            np.subtract(values[rows], unfold(doubt)[rows] * residuals[rows], out=unfold(self.mended)[rows])

        self.workers.each(mend, self.slabs)
        before, self.spread = self.spread, float(np.log(model.law.level).mean() / 2)
        return before - self.spread > _SETTLED
