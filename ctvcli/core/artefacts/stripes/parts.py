"""A part of the model: its variance by marginal likelihood, and all parts' values by conjugate gradients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.stripes.layouts import COST, Form, Layout
from ctvcli.core.artefacts.stripes.likelihood import Likelihood
from ctvcli.core.artefacts.stripes.spectra import Kind, Spectra

# The scale of the prior on a detector's error of gain.
_GAINS = 0.1
# A sparse part has at most this share of the lines or values.
_SPARSE = 0.25
# A variance has settled when a step changes it by less than this share.
_STEADY = 0.01
# The solver stops when the log-likelihood is within about this of its maximum, or this share of the way.
_SETTLED, _SHARE, _MOST_STEPS = 0.3, 1e-5, 25


@dataclass(frozen=True, eq=False)
class Part:
    """Arrays are (units, shapes). A sparse part's `prior` is 1 for the units or values that it picked."""

    layout: Layout
    spectra: Spectra
    prior: Floats
    values: Floats
    information: Floats  # the diagonal of the likelihood's curvature
    variance: float = 0
    evidence: float = 0  # the log of its Bayes factor, with the other parts held as they are
    cost: float = 0  # the log odds against it, and half the log determinant of its posterior precision

    @classmethod
    def new(cls, layout: Layout, spectra: Spectra) -> "Part":
        nothing = np.zeros((layout.basis.units.shape[1], spectra.seen.shape[2]), np.float32)
        unpicked = nothing if layout.form == Form.SOME_ELEMENTS else nothing[:, :1]
        return cls(layout, spectra, unpicked if layout.prior is None else layout.prior, nothing, nothing)

    @property
    def is_fault(self) -> bool:
        return self.spectra.kind in (Kind.OFFSETS, Kind.GAINS)

    @property
    def is_sparse(self) -> bool:
        return self.layout.prior is None

    @property
    def is_full(self) -> bool:
        """A sparse fault that has all the lines it may have is more likely a dense one."""
        return self.is_sparse and self.is_fault and self.prior.mean() >= _SPARSE

    @property
    def penalty(self) -> float:
        return self.cost + float(np.sum(self.values**2 / np.maximum(self.variance * self.prior, 1e-30))) / 2

    def effect(self) -> Floats:
        """(2, bins, bands): offsets and gains."""
        return self.layout.basis.units @ self.values @ self.spectra.values.mT

    def steps(self, values: Floats) -> Floats:
        seen, steps = self.spectra.seen, self.layout.basis.steps @ values
        return np.dot(seen.reshape(-1, seen.shape[2]), steps.T).reshape(*seen.shape[:2], -1)

    def project(self, field: Floats) -> Floats:
        """The adjoint of `steps`."""
        return self.layout.basis.steps.T @ self.spectra.project(field)

    def weighed(self, gradient: Floats, likelihood: Likelihood) -> "Part":
        """With the variance of greatest marginal likelihood, by MacKay's fixed point. The gradient is that of
        the log-likelihood at its present values."""
        basis, spectra = self.layout.basis, self.spectra
        by_group = likelihood.information(basis, len(spectra.seen))
        information = np.maximum(by_group.reshape(len(by_group), -1) @ spectra.energy, 1e-12)
        at_zero = (gradient + information * self.values) ** 2
        prior, picking = self._picked(at_zero, information) if self.is_sparse else (self.prior, 0)
        chosen = np.broadcast_to(prior, gradient.shape) > 0 if self.is_sparse else slice(None)
        squares, known = (prior * at_zero)[chosen], (prior * information)[chosen]
        if not known.size:
            return replace(self, prior=prior, evidence=-np.inf)
        variance = self.variance or max(float(np.sum(squares / known) / known.sum()), 1e-30)
        per_line = 1 if self.is_sparse else float(np.mean(prior)) * basis.units.shape[1] / len(basis.units)
        least = spectra.least / (1 if self.layout.form == Form.SINE else per_line)
        for _ in range(6):
            shrink = 1 / (1 + np.float32(variance) * known)
            factor = float(np.vdot(squares, shrink**2) / np.vdot(known, shrink))
            variance = max(variance * factor, 1e-20)
            if abs(factor - 1) < _STEADY or (factor < 1 and variance < least):
                break
        variance = max(variance, least)
        scaled = np.float32(variance) * known
        cost = COST + self.layout.cost + spectra.cost + picking + float(np.log1p(scaled).sum(dtype=float)) / 2
        if spectra.kind == Kind.GAINS:
            cost += 2 * variance * float(np.sum(spectra.values[1] ** 2, 1).mean()) / _GAINS**2
        evidence = float(np.sum(variance * squares / (1 + scaled), dtype=float)) / 2 - cost
        values = self.values * (prior > 0)
        return Part(self.layout, spectra, prior, values, information, variance, evidence, cost)

    def stepped(self, gradient: Floats, likelihood: Likelihood) -> "Part":
        """With the evidence of one exact step towards its values, which a diagonal posterior overstates."""
        prior = np.float32(self.variance) * self.prior
        values = gradient * prior / (1 + prior * self.information)
        steps, slope = self.steps(values), float(np.vdot(gradient, values))
        curvature = np.vdot(steps, likelihood.curvature(steps)) + np.sum(values**2 / np.maximum(prior, 1e-30))
        step = slope / max(float(curvature), 1e-30)
        return replace(self, values=step * values, evidence=step * slope / 2 - self.cost)

    def _picked(self, squares: Floats, information: Floats) -> tuple[Floats, float]:
        """Those whose likelihood ratio beats the odds against them, and the log of the ways to pick so many.

        A fault shows in its neighbours' gradient too, so a new one must be the strongest among them.
        """

        def pooled(values: Floats) -> Floats:
            return values.sum(1, keepdims=True) if self.prior.shape[1] == 1 else values

        sizes = pooled(squares) / pooled(np.square(information, dtype=float))
        variance = self.variance or sizes.flat[pooled(squares / information).argmax()] / 2
        variance = float(max(variance, self.spectra.least))
        scaled = variance * information
        ratios = pooled(variance * squares / (1 + scaled) - np.log1p(scaled)) / 2
        new = np.zeros((len(ratios) + 2, ratios.shape[1]), np.float32)
        new[1:-1] = ratios * (self.prior == 0)
        leading = ratios >= np.maximum(np.maximum(new[2:], new[:-2]), new[1:-1].max(1, keepdims=True) / 8)
        ratios = np.where(leading | (self.prior > 0), ratios, 0)
        ordered = -np.sort(-ratios[ratios > 0])[: math.ceil(_SPARSE * ratios.size)]
        counts = np.arange(1, len(ordered) + 1)
        gains = np.cumsum(ordered - np.log((ratios.size - counts + 1) / counts).clip(1))
        count = int(gains.argmax()) + 1 if len(gains) else 0
        ways = math.lgamma(ratios.size + 1) - math.lgamma(count + 1) - math.lgamma(ratios.size - count + 1)
        return (ratios >= (ordered[count - 1] if count else np.inf)).astype(np.float32), ways


def _total_steps(parts: list[Part], values: list[Floats], like: Floats) -> Floats:
    terms = max((len(part.spectra.seen) for part in parts), default=1)
    total = np.zeros((terms, *like.shape[1:]), np.float32)
    for part, own in zip(parts, values, strict=True):
        total[: len(part.spectra.seen)] += part.steps(own)
    return total


def left_by(parts: list[Part], likelihood: Likelihood) -> Floats:
    return likelihood.errors(_total_steps(parts, [part.values for part in parts], likelihood.observed))


def _dot(first: Sequence[Floats], second: Sequence[Floats]) -> float:
    return sum(float(np.vdot(a, b)) for a, b in zip(first, second, strict=True))


def solve(parts: list[Part], likelihood: Likelihood) -> list[Part]:
    """The posterior mean, from the values so far. The posterior's diagonal is the preconditioner."""
    if not parts:
        return parts
    priors = [np.float32(part.variance) * part.prior for part in parts]
    precisions = [np.where(prior > 0, 1 / np.maximum(prior, 1e-30), 0) for prior in priors]
    diagonals = [prior / (1 + prior * part.information) for prior, part in zip(priors, parts, strict=True)]
    values, field = [part.values.copy() for part in parts], likelihood.gradient(left_by(parts, likelihood))
    residuals = [part.project(field) - own * part.values for part, own in zip(parts, precisions, strict=True)]
    directions: list[Floats] = [0 * each for each in residuals]
    before, enough = np.inf, _SETTLED + 1e-3 * _dot(diagonals, [part.information for part in parts])
    for _ in range(_MOST_STEPS):
        scaled = [diagonal * each for diagonal, each in zip(diagonals, residuals, strict=True)]
        if (size := _dot(scaled, residuals)) < enough:
            break
        enough = max(enough, _SHARE * size)
        directions = [new + size / before * old for new, old in zip(scaled, directions, strict=True)]
        field = likelihood.curvature(_total_steps(parts, directions, likelihood.observed))
        products = [
            p.project(field) + own * d for p, own, d in zip(parts, precisions, directions, strict=True)
        ]
        step, before = size / max(_dot(directions, products), 1e-30), size
        for own, residual, direction, product in zip(values, residuals, directions, products, strict=True):
            own += step * direction
            residual -= step * product
    return [replace(part, values=own) for part, own in zip(parts, values, strict=True)]
