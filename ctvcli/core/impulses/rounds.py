"""Finds and mends impulses, and fills the gaps in spectra, by expectation-maximisation.

Each round predicts the values from the mended cube, gives each its posterior probability of being an impulse,
and moves it that far towards its prediction. Sound values are left as they are.
"""

from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Statuses, Values
from ctvcli.core.filters import middle_two
from ctvcli.core.gaps import fill_gaps, seed_partial_bands
from ctvcli.core.impulses.features import feature_odds, is_predictable, recurring, smooth_part, too_many
from ctvcli.core.impulses.model import ImpulseModel, least_deviation, student
from ctvcli.core.impulses.prediction import Predictor, median_beside, neighbours, winsorised
from ctvcli.core.impulses.rates import Counted, learnt
from ctvcli.core.matrices import held, project, sparse_zeros, unfold
from ctvcli.core.noise import sample_size
from ctvcli.core.parallel import SERIAL, Progress, Workers, no_progress, slabs
from ctvcli.core.robust import NORMAL_MEDIAN, percentiles, quantile, spread_sample
from ctvcli.core.status import Status

# A value counts as replaced once it is more likely an impulse than not. Under the second, it is left as it
# is.
REPLACED, _NEGLIGIBLE = 0.5, 0.1
# Impulses in 40% of the values settle within this many rounds. They end when the residuals shrink by under
# this.
_MOST_ROUNDS, _SETTLED = 10, 0.03
# From this density, chance gives an impulse the neighbours that a feature would have.
_COMMON = 0.1
# A pixel is left out of the covariance if its squared distance for each band, and the square of a scaled
# value, are over this. It may hold what is left of a huge spike.
_OUTLYING = 25
# Rays are sought where the squared distance for each band is over the first, from so many deviations.
_ODD, _PEAK = 3, 6
# A pixel is taken to be like its neighbours in so many more bands, or chance could strike all of a few.
_PRIOR_BANDS = 3
# Values from which the density of impulses is learnt, and how often it is in the first round.
_COUNTED, _FIRST_COUNTS = 400_000, 3
# Values that show the usual scale of the noise.
_USUAL = 50_000


@dataclass(frozen=True)
class Repaired:
    cube: Values
    valid: Mask  # the pixels that have any measured value
    replaced: Values | None  # 0 for a value as recorded, and 1 for one that is all prediction
    changed: Indices  # the valid pixels that have any such
    model: ImpulseModel | None
    lost_variance: Floats | float = 0  # that each band lacks for its replaced values

    @classmethod
    def untouched(cls, cube: Values, status: Statuses) -> "Repaired":
        return cls(cube, _valid(status), None, np.zeros(0, np.intp), None)


def _valid(status: Statuses) -> Mask:
    return (
        np.ones(status.shape[:2], bool)
        if status.max() < Status.LOST
        else np.asarray(status.min(2) < Status.LOST)
    )


def repair(
    cube: Values,
    status: Statuses,
    model: ImpulseModel | None = None,
    workers: Workers = SERIAL,
    progress: Progress = no_progress,
    start: Repaired | None = None,
    rounds: int = _MOST_ROUNDS,
) -> Repaired:
    """Without a `model`, one is learnt on the way, perhaps from an earlier `start`, and `cube` is not
    changed. With one, `cube` is mended in place, and only the pixels that a screen suspects are visited."""
    state, learning = _State(cube, status, workers, start, in_place=model is not None), model is None
    everywhere, spread = np.flatnonzero(state.valid), np.inf
    model = model or state.first_model(start)
    pixels = everywhere if learning else state.suspects(model)
    for number in range(rounds):
        state.predict(model, pixels)
        if not number:
            state.start_without_peaks(model)
        if learning and not number:
            model = model.narrowed(state.residuals[state.counted])
        if learning:
            model = state.with_rates(model, 1 if number else _FIRST_COUNTS)
        moved, changes = state.judge(model, pixels)
        progress((number + 1) / rounds)
        before, spread = spread, float(np.log(state.variances()[0] + 1e-20).mean() / 2)
        if number and before - spread < _SETTLED and (changes <= len(everywhere) / 1000 or number > 2):
            break
        if learning:
            model = state.with_covariance(model)
        elif not moved.size:
            break
        else:
            pixels = np.flatnonzero(state.with_neighbours(moved))
    state.predict(model, np.flatnonzero(state.touched))
    state.spare_materials(model)
    return state.result(model)


class _State:
    """(pixels, bands) matrices. A residual is the recorded value less its prediction from the mended
    others."""

    def __init__(
        self, cube: Values, status: Statuses, workers: Workers, start: Repaired | None, *, in_place: bool
    ) -> None:
        self.workers, self.status, self.valid = workers, unfold(status), _valid(status)
        self.replaced = sparse_zeros(self.status.shape)
        self.residuals = (
            sparse_zeros(self.status.shape) if in_place else np.zeros(self.status.shape, np.float32)
        )
        self.touched, self._moved = np.zeros((2, len(self.status)), bool)
        self.sample = spread_sample(np.flatnonzero(self.valid), sample_size(cube.shape[2]))
        self.counted = spread_sample(self.sample, max(2000, _COUNTED // cube.shape[2]))
        # In place, a pixel's recorded spectrum is set aside when it is first visited.
        self._unvisited = self.valid.ravel() & in_place
        self.recorded = sparse_zeros(self.status.shape) if in_place else unfold(cube)
        self.cube = cube if in_place else start.cube if start else held(cube, workers)
        self.mended = unfold(self.cube)
        self._projected: tuple[Predictor | None, Floats] = None, np.zeros(0)
        self.middle = self.mended[self.counted].mean(0)
        if start and start.replaced is not None:
            self.replaced, self.touched[start.changed] = unfold(start.replaced), True
            self.residuals[start.changed] = (self.recorded - self.mended)[start.changed] / np.maximum(
                self.replaced[start.changed], _NEGLIGIBLE
            )
        elif status.any():
            self._start_without(status > Status.MEASURED)
        # Of each mended spectrum: its squared Mahalanobis length, and that for each sound band.
        self.distance, self.scale = np.ones((2, len(self.status)), np.float32)

    def _start_without(self, doubtful: Mask) -> None:
        """Values that lie alone at a limit start as impulses, and come back if they prove to be none."""
        lone = self.status == Status.ALONE_AT_LIMIT
        self.touched = (doubtful.any(2) & self.valid).ravel()
        pixels, own = np.flatnonzero(self.touched), self.touched | ~self.valid.ravel()
        self.recorded[own] = self.mended[own]
        if lone.any():
            fill_gaps(self.cube, lone.reshape(self.cube.shape))
        seed_partial_bands(self.cube, doubtful, self.valid)
        self.mended[~self.valid.ravel()] = self.recorded[~self.valid.ravel()]
        self.residuals[pixels] = self.recorded[pixels] - self.mended[pixels]
        self.replaced[pixels] = self.unknown(pixels) | lone[pixels]
        self.residuals[pixels] *= self.replaced[pixels]
        self.mended[pixels] = self.recorded[pixels] - self.residuals[pixels]

    def unknown(self, pixels: Indices) -> Mask:
        """A censored value lies at its limit or beyond. If it is predicted inside, the limit is its best
        value."""
        status = self.status[pixels]
        unknown = status >= Status.LOST
        row, band = np.divmod(np.flatnonzero(status == Status.AT_LIMIT), status.shape[1])
        outwards = self.recorded[pixels[row], band] - self.middle[band]
        unknown[row, band] = self.residuals[pixels[row], band] * outwards <= 0
        return unknown

    def _parts(self, pixels: Indices) -> list[Indices]:
        return [pixels[part] for part in slabs((len(pixels), self.status.shape[1]))]

    def _components(self, predictor: Predictor) -> Floats:
        """Of the mended spectra. Under the same predictor, only those that have moved are projected again."""
        self._moved |= self.touched
        if self._projected[0] is not predictor:
            self._projected = predictor, unfold(project(self.cube, predictor.analysis, self.workers))
        else:
            for own in self._parts(np.flatnonzero(self._moved)):
                self._projected[1][own] = self.mended[own] @ predictor.analysis
        return self._projected[1]

    def with_neighbours(self, pixels: Indices, *, diagonal: bool = False) -> Mask:
        near = np.zeros_like(self.touched)
        near[pixels] = near[neighbours(pixels, self.cube.shape, diagonal=diagonal)] = True
        return near & self.valid.ravel()

    def suspects(self, model: ImpulseModel) -> Indices:
        components = self._components(model.predictor)
        found = model.predictor.pixels_beyond(self.cube, components, model.least_residual, self.workers)
        found[self.counted] = True
        return np.flatnonzero((found | self.touched) & self.valid.ravel())

    def predict(self, model: ImpulseModel, pixels: Indices) -> None:
        """Also their neighbours that have not been visited, as those are looked at in judging them."""
        predictor, regression = model.predictor, model.predictor.regression
        components = self._components(predictor)
        if self._unvisited.any():
            new = (
                self.with_neighbours(pixels) | self.with_neighbours(pixels, diagonal=True)
            ) & self._unvisited
            for own in self._parts(np.flatnonzero(new & ~self.touched)):
                self.recorded[own] = self.mended[own]
            self._unvisited &= ~new
            new[pixels] = True
            pixels = np.flatnonzero(new)

        def update(own: Indices) -> None:
            recorded, degrees = self.recorded.take(own, 0), np.float32(self.status.shape[1])
            values = predictor.from_neighbours(components, neighbours(own, self.cube.shape))
            np.subtract(recorded, values, out=values)
            if self.touched[own[0]]:
                replaced = self.replaced.take(own, 0)
                residuals, distance = regression.mended_residuals(values, replaced, self.residuals[own])
                self.mended[own], degrees = recorded - replaced * residuals, degrees - replaced.sum(1)
            else:
                residuals, distance = regression.residuals(values)
            self.residuals[own], self.distance[own] = residuals, np.maximum(distance, 0)
            self.scale[own] = (self.distance[own] + 0.1) / (degrees + 0.1)

        touched = self.touched[pixels]
        self.workers.each(update, self._parts(pixels[touched]) + self._parts(pixels[~touched]))

    def start_without_peaks(self, model: ImpulseModel) -> None:
        """The bands of a ray explain each other, and its pixel passes for a rare material. So a narrow peak
        over the neighbours starts as replaced, and comes back if it proves to be ground."""

        def median(values: Floats) -> Floats:
            return quantile(np.pad(values, ((0, 0), (0, _PRIOR_BANDS))), 0.5)[:, None]

        def find(own: Indices) -> tuple[Indices, Floats]:
            excess = (
                self.mended[own] - median_beside(self.mended, neighbours(own, self.cube.shape))
            ) / model.deviation
            excess -= median(excess)
            peaks = excess > _PEAK * np.maximum(median(np.abs(excess)) / NORMAL_MEDIAN, 1)
            some = peaks.any(1)
            return own[some], (peaks * excess * model.deviation)[some]

        odd = np.flatnonzero(self.scale > _ODD)
        for own, peaks in self.workers.each(find, self._parts(odd)):
            self.replaced[own], self.touched[own] = np.maximum(self.replaced[own], peaks > 0), True
            self.residuals[own] = np.where(peaks > 0, peaks, self.residuals[own])
            self.mended[own] -= peaks
        self.predict(model, odd[self.touched[odd]])

    def _scales(self, model: ImpulseModel, own: Indices, residuals: Floats) -> tuple[Floats, Floats]:
        # An impulse does not spoil the predictions of its diagonal neighbours.
        local = np.maximum(median_beside(self.scale, neighbours(own, self.cube.shape, diagonal=True)), 1)
        return model.scales(residuals, 1 - self.replaced[own], self.distance[own], local)

    def _doubtful(self, model: ImpulseModel, own: Indices) -> Mask:
        """The pixels that are worth weighing."""
        far = np.abs(self.residuals[own]) > model.least_residual
        return self.touched[own] | (far | (self.status[own] == Status.ALONE_AT_LIMIT)).any(1)

    def _posterior(self, model: ImpulseModel, own: Indices) -> tuple[Floats, Mask]:
        """Of an impulse against noise and features; and whether it is likelier than noise alone. Only values
        that are far enough from their predictions are weighed."""
        recorded, residuals, bands = self.recorded[own], self.residuals[own], self.status.shape[1]
        limited, density = self.status[own] == Status.ALONE_AT_LIMIT, model.density_at(recorded)
        weighed = (model.is_far(residuals, density) | limited) & ~self.unknown(own)
        if (odd := np.flatnonzero(self.scale[own] > _OUTLYING)).size:
            weighed[odd] &= is_predictable(recorded[odd], residuals[odd])
        density += np.float32(model.limit_density) * limited
        scales, degrees = self._scales(model, own, residuals)
        posterior = density / (density + student(residuals, scales, degrees))
        posterior += (1 - posterior) * (np.float32(model.at_limits**4) * limited)
        weighed &= posterior >= _NEGLIGIBLE
        posterior *= weighed
        suspect = posterior > REPLACED

        rare = np.flatnonzero(weighed & ((density < _COMMON) | (model.patches > 0) & ~limited))
        pixel, band = np.divmod(rare, bands)
        # A band may be rougher in some places than the rest of the spectrum says.
        around = neighbours(own[pixel], self.cube.shape, diagonal=True) * bands + band
        sizes = np.abs(self.residuals.take(around)) * (1 - self.replaced.take(around))
        sizes *= np.broadcast_to(model.narrowing, bands)[band]
        scale = np.maximum(scales.take(rare), np.add(*middle_two(*sizes)) / (2 * NORMAL_MEDIAN))
        odds = student(residuals.take(rare), scale, degrees.take(rare)) / density.take(rare)
        places = own[pixel] * bands + band
        odds += feature_odds(model, self.recorded, self.residuals, self.cube.shape, places, scale)
        posterior.put(rare, (odds < 1 / _NEGLIGIBLE - 1) / (1 + odds))
        return np.maximum(posterior, posterior > 1 - _NEGLIGIBLE), suspect

    def first_model(self, start: Repaired | None) -> ImpulseModel:
        cube = self.cube if start else winsorised(self.cube, self.counted, self.workers)
        predictor = Predictor.fit(cube, self.sample, start.lost_variance if start else 0, self.workers)
        least = least_deviation(np.where(self.unknown(self.counted), np.nan, self.recorded[self.counted]))
        return ImpulseModel.first(predictor, least)

    def with_rates(self, model: ImpulseModel, times: int) -> ImpulseModel:
        own, bands = self.counted, self.status.shape[1]
        corners, few = (
            neighbours(own, self.cube.shape, diagonal=True),
            spread_sample(own, _USUAL // bands + 50),
        )

        def diagonal(pixel: Indices, band: Indices) -> Floats:
            places = corners[:, pixel] * bands + band
            return self.residuals.take(places) * (self.status.take(places) == Status.MEASURED)

        usual = percentiles(self._scales(model, few, self.residuals[few])[0], [0.5])[0]
        sample = Counted(self.recorded[own], self.residuals[own], self.status[own], diagonal, usual)
        for _ in range(times):
            doubtful = np.flatnonzero(self._doubtful(model, own))
            model = learnt(model, sample, doubtful, *self._posterior(model, own[doubtful]))
        return model

    def with_covariance(self, model: ImpulseModel) -> ImpulseModel:
        self.predict(model, self.sample[self.touched[self.sample]])
        gross = self.scale[self.sample] > _OUTLYING
        gross[gross] = np.abs(self.mended[self.sample[gross]]).max(1) > _OUTLYING**0.5
        usual = self.sample if gross.all() else self.sample[~gross]
        predictor = Predictor.fit(self.cube, usual, self.variances()[1], self.workers)
        return replace(model, predictor=predictor, narrowing=1)

    def judge(self, model: ImpulseModel, pixels: Indices) -> tuple[Indices, float]:
        """Set how far each value is replaced. Return the pixels that have had any, and the sum of the
        changes. A value that is filled in counts as one, since its prediction moves with every round."""

        def decide(own: Indices) -> tuple[Indices, Floats]:
            own = own[self._doubtful(model, own)]
            replaced = np.maximum(self._posterior(model, own)[0], self.unknown(own))
            moved = self.touched[own] | replaced.any(1)
            return own[moved], replaced[moved]

        def apply(decided: tuple[Indices, Floats]) -> float:
            own, replaced = decided
            changes = float(np.abs(replaced - self.replaced[own]).sum())
            changes += np.count_nonzero(self.status[own] >= Status.LOST)
            self.replaced[own], self.touched[own] = replaced, replaced.any(1)
            self.mended[own] = self.recorded[own] - replaced * self.residuals[own]
            return changes

        # All are decided first, since each looks at its neighbours.
        decided = self.workers.each(decide, self._parts(pixels))
        return np.concatenate([own for own, _ in decided]), self.workers.sum(apply, decided)

    def variances(self) -> tuple[Floats, Floats]:
        """Of each band's residuals, and what it lacks for its replaced values."""
        weights = np.square(1 - self.replaced[self.counted])
        total, residuals = weights.sum(0), self.residuals[self.counted]
        variance = np.einsum("pb,pb,pb->b", weights, residuals, residuals) / np.maximum(total, 1)
        return variance, (1 - total / len(weights)) * variance

    def result(self, model: ImpulseModel) -> Repaired:
        if self.status.max() >= Status.LOST:  # a value that was left at its limit has no noise either
            self.touched |= (self.status.max(1) >= Status.LOST) & self.valid.ravel()
            self.replaced[self.touched] = np.maximum(
                self.replaced[self.touched], self.status[self.touched] >= Status.LOST
            )
        changed = np.flatnonzero(self.touched)
        replaced = self.replaced.reshape(self.cube.shape) if changed.size else None
        return Repaired(self.cube, self.valid, replaced, changed, model, self.variances()[1])

    def spare_materials(self, model: ImpulseModel) -> None:
        """A rare material recurs in other pixels, or departs from its prediction in too many bands. Then only
        what stands out of that departure is an impulse."""
        pixels = np.flatnonzero(self.touched)
        units, counts = np.empty((len(pixels), self.status.shape[1]), np.float32), np.empty(len(pixels), int)

        def removed_from(own: Indices) -> Floats:
            return (self.recorded[own] - self.mended[own]) * (self.status[own] < Status.LOST)

        def measure(part: slice) -> None:
            removed = removed_from(own := pixels[part])
            counts[part] = np.count_nonzero(removed, 1)
            removed *= (self.status[own] == Status.MEASURED) / model.deviation
            np.divide(removed, np.sqrt(np.vecdot(removed, removed))[:, None] + 1e-20, out=units[part])

        self.workers.each(measure, slabs(units.shape))
        rare, peaks = too_many(counts, self.valid.sum(), units.shape[1]), recurring(units, self.workers)
        pixels, rare, peaks = pixels[either := rare | peaks], rare[either], peaks[either]
        measured = self.status[pixels] < Status.LOST
        spared = measured & peaks[:, None] & (model.density_at(self.recorded[pixels]) < _COMMON)
        if rare.any():
            departure = smooth_part(removed := removed_from(pixels[rare]))
            rest = np.abs(removed - departure)
            usual = np.maximum(quantile(rest, 0.5)[:, None] / NORMAL_MEDIAN, model.deviation)
            spared[rare] = measured[rare] & (rest < _PEAK * usual)
            self.mended[pixels[rare]] += departure * self.replaced[pixels[rare]]
        own, spared = pixels[some := spared.any(1)], spared[some]
        self.replaced[own] *= ~spared
        self.touched[own] = self.replaced[own].any(1)
        self.mended[own] = np.where(spared, self.recorded[own], self.mended[own])
