"""Finds and mends impulses, and fills the gaps in spectra. Sound values are left as they are."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core import convex
from ctvcli.core.artefacts.impulses.model import ImpulseModel, least_deviation, looks_gaussian, stuck_levels
from ctvcli.core.artefacts.impulses.rays import take_out_rays, unwitnessed
from ctvcli.core.artefacts.impulses.shapes import REPLACED, spare_scene_bound, stands_alone
from ctvcli.core.artefacts.impulses.suspects import BLOCK, excerpt, suspects
from ctvcli.core.convex import admm, models
from ctvcli.core.filters import from_neighbours
from ctvcli.core.gaps import seed_partial_bands
from ctvcli.core.matrices import SomePixels, unfold
from ctvcli.core.noise import FEW_BANDS, Regression, sample_size
from ctvcli.core.parallel import slabs, stage
from ctvcli.core.robust import robust_deviation, spread_sample
from ctvcli.core.status import Status
from ctvcli.core.task import Measures, Task

# The pilot need only be robust, not accurate, so its penalty starts high and climbs fast.
_PILOT = admm.Schedule(tolerance=2e-3, max_iterations=12, start=0.8, growth=1.6)
# In so few iterations it cannot bring down values much beyond a scaled band, so it sees them clipped.
_PILOT_RANGE = (-5, 6)
# Prediction from neighbours fails along every edge, so patches of doubt excuse no residual this large.
_GROSS_SPATIAL = 0.22
# Impulses in 40% of the values settle within this many rounds; stuck values are sought in the first few.
_MOST_ROUNDS, _STUCK_ROUNDS = 6, 3
# With less than this share of the values known, a regression on the smooth guesses would be a poor start.
_LEAST_KNOWN = 0.9
# The noise that a replaced value lost is at most this many robust deviations: more means missed impulses.
_MOST_LOST = 2
# Rounds end when the sound values' residuals shrink by less than this.
_SETTLED = 0.06
# Values from which the impulse model is fitted, and the fewest pixels that fill its histograms.
_IMPULSE_SAMPLE, _LEAST_IMPULSE_PIXELS = 400_000, 2000


@dataclass(frozen=True)
class Repaired:
    """`doubt` is 0 for a value as recorded and 1 for one replaced. `valid` marks measured pixels."""

    cube: Values
    doubt: Floats | None
    valid: Mask
    history: tuple[Measures, ...] = ()  # of the pilot
    lone: SomePixels | None = None  # in place of `doubt`, where few pixels have any

    def all_doubt(self, of_empty: bool) -> SomePixels:
        """With or without the pixels that were not measured."""
        if self.doubt is not None:
            return SomePixels(np.arange(self.valid.size), unfold(self.doubt))
        lone, empty = self.lone or SomePixels.none(self.cube.shape[2]), np.flatnonzero(~self.valid & of_empty)
        values = np.pad(lone.values, ((0, len(empty)), (0, 0)), constant_values=1)
        return SomePixels(np.append(lone.pixels, empty), values)


@dataclass(frozen=True)
class _Cube:
    """What no round changes."""

    task: Task
    valid: Mask
    sample: Indices  # the pixels that the regression is fitted to
    few: Indices  # and the impulse model
    least: Floats  # the least deviation that a band can show
    spatial: bool  # bands are few, so neighbouring pixels predict a value too
    excerpted: bool  # it is blocks around suspects, one below the other


@dataclass(frozen=True)
class _Round:
    """The state between two steps. A step may reuse the memory of the arrays that it replaces."""

    unknown: Mask | None
    mended: Values
    residuals: Values
    doubt: Values | None = None
    model: ImpulseModel | None = None
    spread: float = np.inf  # the log of the sound values' residuals
    from_pilot: bool = False  # its residuals hold some of the scene, so patterns in them prove nothing

    def known(self, pixels: Indices) -> Mask:
        if self.unknown is None:
            return np.ones((len(pixels), self.mended.shape[2]), bool)
        return ~unfold(self.unknown)[pixels]


def repair(task: Task) -> Repaired:
    """The task's cube may be mended in place."""
    sample = spread_sample(np.flatnonzero(task.valid), sample_size(task.cube.shape[2]))
    pixels = suspects(task, sample, _fewer(sample, task))
    rays = take_out_rays(task, np.flatnonzero(task.valid) if pixels is None else pixels)
    if rays.size:
        task = replace(task, status=task.status.copy())
        task.status.reshape(-1)[rays] = Status.LOST
    if pixels is None:
        return _rounds(task, sample)
    if not pixels.size:
        return Repaired(task.cube, None, task.valid)
    chosen = excerpt(task, pixels, sample)
    part = replace(task, cube=unfold(task.cube)[chosen], status=unfold(task.status)[chosen])
    done = _rounds(part, np.arange(BLOCK**2 * len(pixels), chosen.size), excerpted=True)
    if done.doubt is None:
        return Repaired(task.cube, None, task.valid)
    middles = np.s_[1 : BLOCK * len(pixels) : BLOCK, 1]
    unfold(task.cube)[pixels] = done.cube[middles]
    return Repaired(task.cube, None, task.valid, lone=SomePixels(pixels, done.doubt[middles].copy()))


def _fewer(sample: Indices, task: Task) -> Indices:
    return spread_sample(sample, max(_LEAST_IMPULSE_PIXELS, _IMPULSE_SAMPLE // task.cube.shape[2]))


def _rounds(task: Task, sample: Indices, *, excerpted: bool = False) -> Repaired:
    """Alternate between predicting each value from the rest and judging it by its residual."""
    cube, state = _begin(task, sample, excerpted)
    state = _predict(cube, state)
    history: tuple[Measures, ...] = ()
    if _errors_are_dense(cube, state):
        state, history = _start_from_pilot(cube, state)
    for number in range(_MOST_ROUNDS):
        if number < _STUCK_ROUNDS and not unwitnessed(task).all():
            state = _mark_stuck_values(cube, state)
        before, state = state.spread, _judge(cube, state)
        if state.doubt is None:
            break
        state = _predict(cube, state)
        task.progress(0.5 + 0.5 * (number + 1) / _MOST_ROUNDS)
        if number >= 1 and before - state.spread <= _SETTLED:
            break
    return Repaired(state.mended, state.doubt, cube.valid, history)


def _begin(task: Task, sample: Indices, excerpted: bool) -> tuple[_Cube, _Round]:
    values, bands, unknown, valid = task.cube, task.cube.shape[2], task.missing, task.valid
    few = _fewer(sample, task)
    state = _Round(unknown, values, np.zeros(values.shape, np.float32))
    least = least_deviation(np.where(state.known(few), unfold(values)[few], np.nan))
    if unknown is not None:
        seed_partial_bands(values, unknown, valid)
    return _Cube(task, valid, sample, few, least, bands <= FEW_BANDS, excerpted), state


def _predict(cube: _Cube, state: _Round) -> _Round:
    """Set the residuals, and move each doubted value towards its prediction."""
    values, residuals, mended = unfold(cube.task.cube), unfold(state.residuals), unfold(state.mended)
    doubt = None if state.doubt is None else unfold(state.doubt)
    # With few bands it is the difference from the neighbouring pixels that is predicted.
    around = unfold(from_neighbours(state.mended)) if cube.spatial else None
    lost: Floats | float = 0
    if doubt is not None:
        trust, few = 1 - doubt[cube.few], residuals[cube.few]
        sound = (trust * few**2).sum(0) / np.maximum(trust.sum(0), 1)
        lost = (1 - (trust**2).mean(0)) * np.minimum(sound, (_MOST_LOST * robust_deviation(few)) ** 2)
    sample = mended[cube.sample] - (0 if around is None else around[cube.sample])
    model = Regression.fit(sample, lost, cube.task.workers)

    def update(rows: slice) -> None:
        part = values[rows] if around is None else values[rows] - around[rows]
        if doubt is None:
            residuals[rows] = model.residuals(part)
            return
        corrections = model.corrections(part, doubt[rows], -residuals[rows])
        np.negative(corrections, out=residuals[rows])
        corrections *= doubt[rows]
        np.add(values[rows], corrections, out=mended[rows])

    cube.task.workers.each(update, slabs(values.shape))
    return replace(state, from_pilot=False)


def _errors_are_dense(cube: _Cube, state: _Round) -> bool:
    known = state.known(cube.few)
    residuals = np.where(known, unfold(state.residuals)[cube.few], np.nan)
    return not looks_gaussian(residuals) or bool(known.mean() < _LEAST_KNOWN)


def _start_from_pilot(cube: _Cube, state: _Round) -> tuple[_Round, tuple[Measures, ...]]:
    """3DCTV-RPCA withstands gross errors in half the values, which would ruin a regression."""
    values = cube.task.cube
    task = replace(cube.task, progress=stage(cube.task.progress, 0, 0.5))
    task = task if state.unknown is None else task.without(state.unknown)
    if values.min() < _PILOT_RANGE[0] or values.max() > _PILOT_RANGE[1]:
        task = replace(task, cube=values.clip(*_PILOT_RANGE))
    pilot, findings = convex.run(task, models.ctv(convex.lambda_for(task)), _PILOT)
    if state.unknown is not None:
        seed_partial_bands(pilot, state.unknown, cube.valid)
    # With few bands the pilot follows the noise, and its residuals would make the noise look tiny.
    np.subtract(values, from_neighbours(pilot) if cube.spatial else pilot, out=state.residuals)
    return replace(state, mended=pilot, from_pilot=True), findings.history


def _mark_stuck_values(cube: _Cube, state: _Round) -> _Round:
    values = cube.task.cube
    residuals, unknown = unfold(state.residuals)[cube.few], state.unknown
    for level in stuck_levels(unfold(values), cube.few, residuals, state.known(cube.few), cube.least):
        unknown = values == level if unknown is None else unknown | (values == level)
    return replace(state, unknown=unknown)


def _fall_alike(doubt: Values, state: _Round, cube: _Cube, unwitnessed: Mask) -> bool:
    """Impulses fall anywhere. Whether their rate in the other pixels explains most of the doubt in these."""
    doubted = doubt > REPLACED if state.unknown is None else (doubt > REPLACED) & ~state.unknown
    counts, own, others = doubted.sum(2), cube.valid & unwitnessed, cube.valid & ~unwitnessed
    return bool(own.any() and others.any() and 2 * counts[others].mean() > counts[own].mean())


def _judge(cube: _Cube, state: _Round) -> _Round:
    """Set the doubt on each value, and mend it that far."""
    recorded, workers, few = cube.task.cube, cube.task.workers, cube.few
    values, residuals = unfold(recorded), unfold(state.residuals)
    alone = unfold(stands_alone(recorded)) if cube.spatial else None
    model = ImpulseModel.fit(
        values[few],
        residuals[few],
        state.known(few),
        cube.least,
        state.model,
        None if alone is None else alone[few],
    )
    doubt = np.empty_like(recorded) if state.doubt is None else state.doubt

    def judge(rows: slice) -> None:
        unfold(doubt)[rows] = model.doubt(
            values[rows], residuals[rows], None if alone is None else alone[rows]
        )

    workers.each(judge, slabs(values.shape))
    workers.each(partial(model.spare_patches, recorded, state.residuals, doubt), slabs(doubt.shape))
    if (censored := unwitnessed(cube.task)).any() and not _fall_alike(doubt, state, cube, censored):
        doubt[censored] = 0
    if not state.from_pilot:
        if state.unknown is not None:
            doubt *= ~state.unknown
        spare_scene_bound(
            state.residuals, doubt, _GROSS_SPATIAL if cube.spatial else np.inf, every_row=cube.excerpted
        )
    if state.unknown is not None:
        np.maximum(doubt, state.unknown, out=doubt)
    if state.doubt is None and state.mended is recorded and not (doubt.max(2)[cube.valid] > REPLACED).any():
        return replace(state, model=model)
    mended = np.empty_like(recorded) if state.mended is recorded else state.mended

    def mend(rows: slice) -> None:
        np.subtract(values[rows], unfold(doubt)[rows] * residuals[rows], out=unfold(mended)[rows])

    workers.each(mend, slabs(values.shape))
    spread = float(np.log(model.law.level).mean() / 2)
    return replace(state, doubt=doubt, mended=mended, model=model, spread=spread)
