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

`fit.py` chooses the parts. "No stripes" is the model with none.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.stripes.ground import Ground
from ctvcli.core.artefacts.stripes.layouts import Basis
from ctvcli.core.artefacts.stripes.solving import Tridiagonal, coupled

# The levels h, and their odds before the scene is seen, which count as this many steps. The highest is a
# bright object's edge, far beyond the scene's usual spread.
_LEVELS, _ODDS, _PRIOR_STEPS = (
    np.append(0, 4.0 ** np.arange(-7, 3)).astype(np.float32),
    np.append(1, 0.1 / 2 ** np.arange(10)),
    10,
)
# Turns in which the spread of the ground's lines on each axis is learnt, starting from the scene's own.
_SPREAD_TURNS = 3


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Fields of steps are (terms, channels, steps). Those outside the axes form one group, the last."""

    ground: Ground
    channels: Floats  # (bands, channels)
    observed: Floats
    coupling: Floats  # (terms, terms, groups, steps), unit upper triangular: it makes the terms independent
    variance: Floats  # (terms, groups, steps)
    shared: Floats  # the same: the covariance with the next step
    scatter: Floats  # by frequency: the power of the errors, over what these two imply
    added: Floats | float = 0  # and what the heavy tail adds to the variance

    @cached_property
    def _counts(self) -> Floats:
        """The degrees of freedom in each group."""
        bands, axes = self.ground.axes.shape
        return np.array([1] * axes + [bands - axes] * (bands > axes))

    def dispersion(self, frequencies: Floats) -> Floats:
        """The `scatter` at so many cycles a line, less what chance gives; at least 1."""
        return np.maximum(np.interp(frequencies, np.linspace(0, 0.5, len(self.scatter)), self.scatter) / 3, 1)

    @property
    def has_lines(self) -> bool:
        """Whether the heavy tail has halved the weight of any step."""
        return bool(np.any(self.added > self.variance))

    @property
    def cost(self) -> float:
        """What the ground's lines take to describe, in log-likelihood."""
        return float(np.sum(self._counts[:, None] * np.log1p(self.added / self.variance))) / 2

    def grouped(self, values: Floats) -> Floats:
        """Sums over the second axis, from channels to groups."""
        return np.add.reduceat(values, np.arange(len(self._counts)), 1)

    def seen(self, spectra: Floats) -> Floats:
        """(terms, channels, shapes), from (2, bands, shapes) offsets and gains. Offsets have one term."""
        terms = self.ground.shapes[: len(self.observed) if spectra[1].any() else 1, :, None] * spectra[1]
        terms[0] += spectra[0]
        return self.channels.T @ terms.astype(np.float32)

    @cached_property
    def _covariance(self) -> Tridiagonal:
        return Tridiagonal(self.variance + self.added, self.shared)

    def _coupled(self, steps: Floats, *, back: bool = False) -> Floats:
        return coupled(steps, self.coupling, back)

    def errors(self, steps: Floats) -> Floats:
        """What these steps leave of the observed ones."""
        errors = self.observed.copy()
        errors[: len(steps)] -= self._coupled(steps)
        return errors

    def gradient(self, errors: Floats) -> Floats:
        """The gradient of the log-likelihood."""
        return self._coupled(self._covariance.solved(errors), back=True)

    def gradient_by_step(self, errors: Floats) -> Floats:
        """As if the steps were independent, which leaves each one's evidence in its own place."""
        groups = np.minimum(np.arange(errors.shape[1]), len(self._counts) - 1)
        return self._coupled(errors * self.precision.astype(np.float32)[:, groups], back=True)

    def curvature(self, steps: Floats) -> Floats:
        return self.gradient(self._coupled(steps))

    @cached_property
    def precision(self) -> Floats:
        return 1 / (self.variance + self.added)

    @cached_property
    def by_step(self) -> Floats:
        """(2, terms, terms, groups, steps): the information that the mean step brings, and the slopes."""
        scaled = self.coupling * np.sqrt(self.precision)[:, None].astype(np.float32)
        slopes = np.einsum("ijgc,ilgc->jlgc", scaled[1:], scaled[1:])
        return np.stack([scaled[0, :, None] * scaled[0], slopes])

    @cached_property
    def _informed(self) -> dict[tuple[Basis, int], Floats]:
        return {}

    def information(self, basis: Basis, terms: int) -> Floats:
        """(units, terms, terms, groups). The steps' correlation is taken as the same all across."""
        if (basis, terms) not in self._informed:
            self._informed[basis, terms] = self._information(basis, terms)
        return self._informed[basis, terms]

    @cached_property
    def _filters(self) -> Floats:
        """(sines, 2 x groups): the inverse of the steps' power at each frequency."""
        steps = self.variance.shape[2]
        correlation = np.sum(self.shared[:2] * self.precision[:2] ** 2, 2) / self.precision[:2].sum(2)
        cosines = np.cos(np.pi * np.arange(1, steps + 1) / (steps + 1))
        return (1 / (1 + 2 * np.outer(cosines, correlation))).astype(np.float32)

    def _information(self, basis: Basis, terms: int) -> Floats:
        steps, units = basis.steps.shape
        filters = (basis.spectrum.T @ self._filters).reshape(units, -1, 1, 1, len(self._counts))[:, :terms]
        own = self.by_step[:terms, :terms, :terms]
        return np.sum((basis.squares.T @ own.reshape(-1, steps).T).reshape(-1, *own.shape[:4]) * filters, 1)

    def energy(self, seen: Floats) -> Floats:
        """(terms x terms x groups, shapes): what `information` is to be multiplied by."""
        return self.grouped((seen[:, None] * seen).reshape(-1, *seen.shape[1:])).reshape(-1, seen.shape[2])

    def with_lines(self, errors: Floats) -> tuple[float, "Likelihood"]:
        """The log-likelihood of these errors; and this likelihood, with the ground's lines that they show."""
        counts, terms = self._counts[:, None], len(errors)
        misfit = np.sum(self.grouped(errors**2) / self.variance, 0)
        misfit, base = misfit.astype(np.float32), self.variance[0].astype(np.float32)
        spread, odds = self.ground.spread[: len(counts), None].astype(np.float32), _ODDS / _ODDS.sum()
        for turn in range(_SPREAD_TURNS + 1):
            extra = _LEVELS[:, None, None] * (spread / base)
            kept = 1 / (1 + extra)
            each = 0.5 * np.sum(terms * counts * np.log(kept) - misfit * kept, 1)
            most = each.max(0)
            each = np.exp(each - most)
            for _ in range(5):
                whole = odds @ each
                shares = odds[:, None] * each / whole
                odds = (shares.sum(1) + _PRIOR_STEPS * _ODDS / _ODDS.sum()) / (len(whole) + _PRIOR_STEPS)
            if turn < _SPREAD_TURNS:  # MacKay's fixed point, with one step's worth of prior
                seen = shares[:, None].astype(np.float32) * extra * kept
                found, due = np.sum(seen * kept * misfit, (0, 2)) / (terms * counts[:, 0]), seen.sum((0, 2))
                spread = spread * ((found + 1) / (due + 1)).astype(np.float32)[:, None]
        ratio = 1 / np.einsum("lc,lgc->gc", shares, kept)
        judged = replace(self, added=self.variance * (ratio - 1))
        # The mixture is exact for independent steps, and the Gaussian that matches it adds their correlation.
        independent = np.sum(terms * counts * np.log(ratio) + misfit / ratio)
        correlated = np.sum((judged._covariance.log_determinants - np.log(self.variance).sum(2)) @ counts)
        correlated += np.sum(errors * judged._covariance.solved(errors), dtype=float)
        return float(np.sum(most + np.log(whole)) + (independent - correlated) / 2), judged
