"""The likelihood of a panel's stripes.

Line c records x + oᶜ + gᶜ ∘ x for ground x, with an offset and a gain in each band. Regressing the step from
line c to c + 1 on the pixels' brightness t, where x ≈ Σⱼ tⱼ sⱼ and t₀ = 1, gives one spectrum for each term:

    yⱼᶜ = [j = 0] Δoᶜ + Δgᶜ ∘ sⱼ + eⱼᶜ,        (o, g) = Σ parts  U V Sᵀ,    V ~ N(0, size² · prior)

A part's layout U says which lines share a value, and its spectra S which bands do, as offsets or as gains.
The ground has parts too, which are fitted and left in: a cover is a material that takes a share of the pixel
through the optics' blur.

The error e is taken along the ground's axes, and in each band for what lies outside them. In each of these
channels it is Gaussian across the lines, with a tridiagonal covariance: neighbouring steps share a line's
noise, and the optics' blur. Its size is measured by how far stretches of a line disagree. A step may also be
a line on the ground, so its variance gains hᶜ times a spread on each axis. The spreads and the heavy-tailed
law of h are learnt.

A model's score is the log of its marginal likelihood, with the posterior of V taken as diagonal, less the
log of the number of rivals that each part was picked from. "No stripes" is the model with no parts.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.stripes.ground import Ground
from ctvcli.core.artefacts.stripes.layouts import Layout
from ctvcli.core.artefacts.stripes.solving import coupled, tridiagonal_solve
from ctvcli.core.artefacts.stripes.sums import STRETCHES, Sums
from ctvcli.core.matrices import loaded
from ctvcli.core.noise import noise_edge

# The levels h, and their odds before the scene is seen, which count as this many steps.
_LEVELS, _ODDS, _PRIOR_STEPS = (
    np.append(0, 4.0 ** np.arange(-7, 1)).astype(np.float32),
    np.append(1, 0.1 / 2 ** np.arange(8)),
    10,
)
# Turns in which the spread of the ground's lines on each axis is learnt, starting from the scene's own.
_SPREAD_TURNS = 3
# The correlation of neighbouring errors is read from sums of this many.
_RUN = 6
# Every detector has a pattern of this share of the noise, which no one sees. It counts as error, and stays.
FAINT = 0.05
# Of a step's variance, the least share that is ground, on the axes and outside them.
_LEAST_GROUND = 0.05, 0.0005


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Fields of steps are (terms, channels, steps). Those outside the axes form one group, the last."""

    ground: Ground
    basis: Floats  # (bands, channels)
    observed: Floats
    coupling: Floats  # (terms, terms, groups, steps), unit upper triangular: it makes the terms independent
    variance: Floats  # (terms, groups, steps)
    shared: Floats  # the same: the covariance with the next step
    swell: Floats | float = 0  # and what the heavy tail adds to the variance

    @cached_property
    def _counts(self) -> Floats:
        """The degrees of freedom in each group."""
        bands, axes = self.ground.axes.shape
        return np.array([1] * axes + [bands - axes] * (bands > axes))

    def cut_to(self, terms: int) -> "Likelihood":
        first = {name: getattr(self, name)[:terms] for name in ("observed", "variance", "shared")}
        return replace(self, coupling=self.coupling[:terms, :terms], **first)

    @property
    def has_lines(self) -> bool:
        """Whether the heavy tail has halved the weight of any step."""
        return bool(np.any(self.swell > self.variance))

    @property
    def cost(self) -> float:
        """What the ground's lines take to describe, in log-likelihood."""
        return float(np.sum(self._counts[:, None] * np.log1p(self.swell / self.variance))) / 2

    def grouped(self, values: Floats) -> Floats:
        """Sums over the second axis, from channels to groups."""
        return np.add.reduceat(values, np.arange(len(self._counts)), 1)

    def seen(self, spectra: Floats) -> Floats:
        """(terms, channels, shapes), from (2, bands, shapes) offsets and gains. Offsets have one term."""
        terms = self.ground.shapes[: len(self.observed) if spectra[1].any() else 1, :, None] * spectra[1]
        terms[0] += spectra[0]
        return (self.basis.T @ terms).astype(np.float32)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        from scipy.linalg.lapack import dpttrf

        diagonal, beside, failed = dpttrf((self.variance + self.swell).ravel(), self.shared.ravel()[:-1])
        if failed:  # it is diagonally dominant by construction
            raise np.linalg.LinAlgError("The steps' covariance is not positive definite")
        return diagonal.reshape(self.variance.shape), np.append(beside, 0).reshape(self.variance.shape)

    def _solved(self, errors: Floats) -> Floats:
        return tridiagonal_solve(errors, *(each[: len(errors)] for each in self._factors))

    def _coupled(self, steps: Floats, *, back: bool = False) -> Floats:
        return coupled(steps, self.coupling, back)

    def errors(self, steps: Floats) -> Floats:
        """What these steps leave of the observed ones."""
        errors = self.observed.copy()
        errors[: len(steps)] -= self._coupled(steps)
        return errors

    def pull(self, errors: Floats) -> Floats:
        """The gradient of the log-likelihood."""
        return self._coupled(self._solved(errors), back=True)

    def rough_pull(self, errors: Floats) -> Floats:
        """As if the steps were independent, which leaves each one's evidence in its own place."""
        groups = np.minimum(np.arange(errors.shape[1]), len(self._counts) - 1)
        return self._coupled(errors * self.precision.astype(np.float32)[:, groups], back=True)

    def curvature(self, steps: Floats) -> Floats:
        return self.pull(self._coupled(steps))

    @cached_property
    def precision(self) -> Floats:
        return 1 / (self.variance + self.swell)

    @cached_property
    def by_step(self) -> Floats:
        """(2, terms, terms, groups, steps): the information that the mean step brings, and the slopes."""
        scaled = self.coupling * np.sqrt(self.precision)[:, None].astype(np.float32)
        slopes = np.einsum("ijgc,ilgc->jlgc", scaled[1:], scaled[1:])
        return np.stack([scaled[0, :, None] * scaled[0], slopes])

    @cached_property
    def _informed(self) -> dict[tuple[Layout, int], Floats]:
        return {}

    def information(self, layout: Layout, terms: int) -> Floats:
        """(units, terms, terms, groups). The steps' correlation is taken as the same all across."""
        if (layout, terms) not in self._informed:
            self._informed[layout, terms] = self._information(layout, terms)
        return self._informed[layout, terms]

    def _information(self, layout: Layout, terms: int) -> Floats:
        steps = self.variance.shape[2]
        correlation = np.sum(self.shared[:2] * self.precision[:2] ** 2, 2) / self.precision[:2].sum(2)
        cosines = np.cos(np.pi * np.arange(1, steps + 1) / (steps + 1))
        filters = (1 / (1 + 2 * np.outer(cosines, correlation))).astype(np.float32)
        filters = (layout.spectrum.T @ filters).reshape(-1, len(correlation), 1, 1, len(self._counts))[
            :, :terms
        ]
        own = self.by_step[:terms, :terms, :terms]
        return np.sum((layout.squares.T @ own.reshape(-1, steps).T).reshape(-1, *own.shape[:4]) * filters, 1)

    def energy(self, seen: Floats) -> Floats:
        """(terms x terms x groups, shapes): what `information` is to be multiplied by."""
        return self.grouped((seen[:, None] * seen).reshape(-1, *seen.shape[1:])).reshape(-1, seen.shape[2])

    def judged(self, errors: Floats) -> tuple[float, "Likelihood"]:
        """The log-likelihood of these errors; and this likelihood, with the ground's lines that they show."""
        counts, terms = self._counts[:, None], len(errors)
        misfit = np.sum(self.grouped(errors**2) / self.variance, 0)
        misfit, base = misfit.astype(np.float32), self.variance[0].astype(np.float32)
        spread, odds = self.ground.spread[: len(counts), None].astype(np.float32), _ODDS / _ODDS.sum()
        for turn in range(_SPREAD_TURNS + 1):
            added = _LEVELS[:, None, None] * (spread / base)
            kept = 1 / (1 + added)
            each = 0.5 * np.sum(terms * counts * np.log(kept) - misfit * kept, 1)
            most = each.max(0)
            each = np.exp(each - most)
            for _ in range(5):
                whole = odds @ each
                shares = odds[:, None] * each / whole
                odds = (shares.sum(1) + _PRIOR_STEPS * _ODDS / _ODDS.sum()) / (len(whole) + _PRIOR_STEPS)
            if turn < _SPREAD_TURNS:  # MacKay's fixed point, with one step's worth of prior
                seen = shares[:, None].astype(np.float32) * added * kept
                found, due = np.sum(seen * kept * misfit, (0, 2)) / (terms * counts[:, 0]), seen.sum((0, 2))
                spread = spread * ((found + 1) / (due + 1)).astype(np.float32)[:, None]
        ratio = 1 / np.einsum("lc,lgc->gc", shares, kept)
        judged = replace(self, swell=self.variance * (ratio - 1))
        # The mixture is exact for independent steps, and the Gaussian that matches it adds their correlation.
        independent = np.sum(terms * counts * np.log(ratio) + misfit / ratio)
        correlated = np.sum(counts * np.log(judged._factors[0] / self.variance))
        correlated += np.sum(errors * judged._solved(errors), dtype=float)
        return float(np.sum(most + np.log(whole)) + (independent - correlated) / 2), judged


@dataclass(frozen=True)
class Observation:
    likelihood: Likelihood
    unrest: float  # how far stretches disagree outside the axes, in variances of the noise


def observe(sums: Sums, ground: Ground, phases: int) -> Observation:
    (bands, axes), terms = ground.axes.shape, len(ground.shapes)
    groups = axes + (axes < bands)
    rest = (np.eye(bands) - ground.axes @ ground.axes.T)[:, : bands * (axes < bands)].astype(np.float32)
    normal = sums.normal[:, :, :groups]
    whole = loaded(normal.sum(0, float)) + 1e-9 * np.eye(terms)
    whole += 1e-5 * whole[..., :1, :1] * np.diag(np.arange(terms) > 0)
    root = np.linalg.cholesky(whole)
    inverse, deviations = np.linalg.inv(root), np.diagonal(root, axis1=2, axis2=3)
    present = np.maximum(np.sum(normal[..., 0, 0] > 0, 0) - 1, 0)
    # What the fit leaves of a unit variance in the stretches' scores: (steps, groups, terms).
    freedom = (1 - sum(np.sum((inverse @ each @ inverse.mT) ** 2, 3) for each in normal)) * (present > 0)[
        ..., None
    ]

    def regressed(pulls: Floats, own: slice) -> tuple[Floats, Floats, Floats]:
        """From (stretches, steps, groups, terms, channels): the fit, and the stretches' scores."""
        turned = inverse[:, own] @ pulls.sum(0)
        fit = inverse[:, own].mT @ turned
        scores = np.empty_like(pulls)
        for target, own_pulls, own_normal in zip(scores, pulls, normal, strict=True):
            target[...] = inverse[:, own] @ (own_pulls - own_normal[:, own] @ fit)
        return turned / deviations[:, own, :, None], fit, scores

    observed, fit, scores = regressed(sums.pulls[..., None], slice(axes))
    weights = np.maximum(sums.even[..., 1], 1e-20)
    apart = (sums.even[..., 0] - np.vecdot(sums.even[..., 1:], fit[..., 0])) ** 2 / weights
    own = apart.sum(0) / np.maximum(present[:, :axes], 1)
    # A detector's step holds along the whole line. Where it does not, the step counts for less.
    own /= np.maximum(np.median(own[present[:, 0] > 0], 0), 1e-9) if present.any() else 1
    own = np.maximum(np.maximum(own, own[:, :3].mean(1, keepdims=True)) / 2, 1)
    usual, correlation = _errors(scores / np.sqrt(own)[..., None, None], freedom[:, :axes], _LEAST_GROUND[0])
    # Weights follow their block's own fit, so its stretches agree too well. A line's halves share no block.
    share = normal[: STRETCHES // 2, :, :axes, 0, 0].sum(0) / whole[:, :axes, 0, 0]
    halves = np.sum(scores[: STRETCHES // 2, :, :, 0, 0].sum(0) ** 2 / own, 0) / np.maximum(
        np.sum(share * (1 - share), 0), 1
    )
    usual[:, 0] = np.maximum(usual[:, 0], halves)
    fields, basis, unrest = [observed[..., 0].transpose(2, 1, 0)], ground.axes, 0.0
    if axes < bands:
        outside = (sums.outside.reshape(-1, bands) @ rest).reshape(STRETCHES, -1, 1, terms, bands)
        observed, _, scores = regressed(outside, slice(axes, None))
        del outside
        # Each band's noise is known better now, from the stretches.
        levels = np.sum(scores[..., 0, 0, :] ** 2, (0, 1)) / max(1, freedom[:, -1, 0].sum())
        levels = levels / np.maximum(np.diag(rest), 0.05)
        unrest, scale = float(levels.mean()), np.maximum(levels, 0.5) ** -0.5
        calming = _calming(_runs(scores) * scale.astype(np.float32), bands - axes) * scale[:, None].astype(
            np.float32
        )
        scores = (scores.reshape(-1, bands) @ calming).reshape(scores.shape)
        more = _errors(scores, freedom[:, axes:], _LEAST_GROUND[1])
        usual = np.vstack([usual, np.maximum(more[0] / max(more[0][0, 0], 1e-9), 1)])
        correlation, own = np.vstack([correlation, more[1]]), np.pad(own, ((0, 0), (0, 1)), constant_values=1)
        fields.append((observed[:, 0] @ calming).transpose(1, 2, 0))
        basis = np.hstack([ground.axes, rest @ calming])
    plain = (usual / deviations**2).transpose(2, 1, 0)
    shared = (
        np.pad(np.minimum(plain[..., 1:], plain[..., :-1]), ((0, 0), (0, 0), (0, 1)))
        * correlation.T[..., None]
    )
    faint = FAINT**2 / np.where(np.arange(terms) > 0, terms, 1)[:, None, None]
    shared -= faint
    shared.reshape(terms, groups, phases, -1)[..., -1] = 0
    coupling = (root / deviations[..., None, :]).transpose(3, 2, 1, 0).astype(np.float32, order="C")
    observed = np.concatenate(fields, 1).astype(np.float32, order="C")
    return Observation(
        Likelihood(ground, basis, observed, coupling, plain * own.T + 2 * faint, shared), unrest
    )


def _runs(scores: Floats) -> Floats:
    whole = scores.shape[1] // _RUN * _RUN
    return scores[:, :whole].reshape(STRETCHES, -1, _RUN, *scores.shape[2:]).sum(2)


def _calming(runs: Floats, rank: int) -> Floats:
    """A matrix that scales down the directions outside the axes in which summed scores show faint ground."""
    runs = runs.reshape(-1, runs.shape[4])
    values, vectors = np.linalg.eigh((runs.T @ runs).astype(float))
    values /= values.sum() / rank + 1e-30
    samples = max(1, int(runs.any(1).sum()) // 2)
    scales = np.where(values > noise_edge(samples, rank), np.maximum(values, 1) ** -0.5, 1)
    return ((vectors * scales) @ vectors.T).astype(np.float32)


def _errors(scores: Floats, freedom: Floats, least_ground: float) -> tuple[Floats, Floats]:
    """(groups, terms): the variance of the scores, and the correlation of neighbours that gives their sums
    over a few steps the right variance."""
    count = np.maximum(freedom.sum(0), 1) * scores.shape[4]
    single = np.einsum("scgti,scgti->gt", scores, scores, dtype=float) / count + 1e-9
    runs = _runs(scores)
    summed = (
        np.einsum("scgti,scgti->gt", runs, runs, dtype=float)
        / count
        * scores.shape[1]
        / (_RUN * runs.shape[1])
    )
    correlation = (summed / single - 1) / 2 * _RUN / (_RUN - 1)
    return np.maximum(np.maximum(single, single[:, :1]), 1), correlation.clip((least_ground - 1) / 2, 0.45)
