"""A part of the model: its size by marginal likelihood, and all parts' values by conjugate gradients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.stripes.layouts import Layout
from ctvcli.core.artefacts.stripes.likelihood import Likelihood
from ctvcli.core.artefacts.stripes.spectra import Spectra, along

# The log odds against any one part: some hundred are tried, in each of several directions and rounds.
COST = 12
# The scale of the prior on a detector's error of gain.
_GAINS = 0.1
# A sparse part has at most this share of the lines or values.
_SPARSE = 0.25
# The solver stops when the log-likelihood is within about this of its maximum, or this share of the way.
_SETTLED, _SHARE, _MOST_STEPS = 0.3, 1e-6, 200


def _nothing() -> Floats:
    return np.zeros((1, 1), np.float32)


@dataclass(frozen=True, eq=False)
class Part:
    """Arrays are (units, shapes). A sparse part's `prior` is 1 for the units or values that it picked."""

    name: str  # of the layout
    layout: Layout
    spectra: Spectra
    prior: Floats
    length: int = 0  # of a period or a block
    naming: float = 0
    sparse: bool = False
    variance: float = 0
    information: Floats = field(default_factory=_nothing)
    values: Floats = field(default_factory=_nothing)
    evidence: float = 0
    cost: float = 0

    @property
    def is_ground(self) -> bool:
        return self.spectra.kind == "ground"

    @property
    def is_cover(self) -> bool:
        return self.spectra.name in ("cover", "covers", "any")

    @property
    def is_full(self) -> bool:
        """A sparse fault that has all the lines it may have is more likely a dense one."""
        return self.sparse and not self.is_ground and self.prior.mean() >= _SPARSE

    @property
    def key(self) -> tuple[str, int, str, str, float]:
        return self.name, self.length, self.spectra.kind, self.spectra.name, self.spectra.width

    @property
    def penalty(self) -> float:
        return self.cost + float(np.sum(self.values**2 / np.maximum(self.variance * self.prior, 1e-30))) / 2

    def overlap(self, other: "Part") -> float:
        """What the two costs count twice, if the other has these spectra and a value for every line."""
        if other.name != "lines" or self.name == "lines" or other.spectra is not self.spectra:
            return 0
        known = self.variance * self.prior * self.information
        blur = 1 + self.information * other.variance / np.sum(self.layout.units**2, 0)[:, None]
        return float(np.sum(np.log1p(known) - np.log1p(known / blur))) / 2

    def effect(self) -> Floats:
        """(2, bins, bands): offsets and gains."""
        return self.layout.units @ self.values @ self.spectra.values.mT

    def steps(self, values: Floats) -> Floats:
        seen = self.spectra.seen
        return (seen.reshape(-1, seen.shape[2]) @ self.layout.to_steps(values).T).reshape(*seen.shape[:2], -1)

    def pulled(self, pulls: Floats) -> Floats:
        return self.layout.from_steps(along(pulls, self.spectra))

    def weighed(self, pull: Floats, information: Floats) -> "Part":
        """With the size of greatest marginal likelihood, by MacKay's fixed point. `pull` is what is left."""
        information = np.maximum(information, 1e-12)
        pull = pull + information * self.values
        prior, naming = self._picked(pull**2, information) if self.sparse else (self.prior, 0)
        chosen = np.broadcast_to(prior, pull.shape) > 0 if self.sparse else slice(None)
        squares, known = (prior * pull**2)[chosen], (prior * information)[chosen]
        if not known.size:
            return replace(self, prior=prior, information=information, values=0 * pull, evidence=-np.inf)
        variance = self.variance or max(float(np.sum(squares / known) / known.sum()), 1e-30)
        for _ in range(6):
            shrink = 1 / (1 + np.float32(variance) * known)
            variance = max(variance * float(np.vdot(squares, shrink**2) / np.vdot(known, shrink)), 1e-20)
        share = (
            1 if self.sparse else float(np.mean(prior)) * self.layout.units.shape[1] / len(self.layout.units)
        )
        variance = max(variance, self.spectra.least / share)
        scaled = np.float32(variance) * known
        cost = (
            COST + self.naming + self.spectra.naming + naming + float(np.log1p(scaled).sum(dtype=float)) / 2
        )
        if self.spectra.kind == "gains":
            cost += 2 * variance * float(np.sum(self.spectra.values[1] ** 2, 1).mean()) / _GAINS**2
        evidence = float(np.sum(variance * squares / (1 + scaled), dtype=float)) / 2 - cost
        values = (np.broadcast_to(self.values, pull.shape) * (prior > 0)).astype(np.float32)
        return replace(
            self,
            prior=prior.astype(np.float32),
            values=values,
            variance=variance,
            information=information,
            evidence=evidence,
            cost=cost,
        )

    def bounded(self, pull: Floats, likelihood: Likelihood) -> "Part":
        """With the evidence of one exact step towards its values, which a diagonal posterior overstates."""
        prior = np.float32(self.variance) * self.prior
        values = pull * prior / (1 + prior * self.information)
        steps = self.steps(values)
        curvature = np.vdot(steps, likelihood.curvature(steps)) + np.sum(values**2 / np.maximum(prior, 1e-30))
        step = float(np.vdot(pull, values) / max(curvature, 1e-30))
        return replace(
            self, values=step * values, evidence=step * float(np.vdot(pull, values)) / 2 - self.cost
        )

    def _picked(self, squares: Floats, information: Floats) -> tuple[Floats, float]:
        """Those whose likelihood ratio beats the odds against them, and the log of the ways to pick so many.

        A fault pulls at its neighbours too, so a new one must be the strongest among them.
        """
        by_unit = self.prior.shape[1] == 1

        def pooled(values: Floats) -> Floats:
            return values.sum(1, keepdims=True) if by_unit else values

        sizes = pooled(squares) / pooled(np.square(information, dtype=float))
        variance = self.variance or sizes.flat[pooled(squares / information).argmax()] / 2
        variance = float(max(variance, self.spectra.least))
        ratios = (
            pooled(variance * squares / (1 + variance * information) - np.log1p(variance * information)) / 2
        )
        padded = np.pad(ratios * (self.prior == 0), ((1, 1), (0, 0)))
        leading = ratios >= np.maximum(
            np.maximum(padded[2:], padded[:-2]), padded[1:-1].max(1, keepdims=True) / 8
        )
        ratios = np.where(leading | (self.prior > 0), ratios, 0)
        ordered = -np.sort(-ratios[ratios > 0])[: math.ceil(_SPARSE * ratios.size)]
        counts = np.arange(1, len(ordered) + 1)
        gains = np.cumsum(ordered - np.log((ratios.size - counts + 1) / counts).clip(1))
        count = int(gains.argmax()) + 1 if len(gains) else 0
        naming = math.lgamma(ratios.size + 1) - math.lgamma(count + 1) - math.lgamma(ratios.size - count + 1)
        return (ratios >= (ordered[count - 1] if count else np.inf)).astype(np.float32), naming


def total_steps(parts: list[Part], values: list[Floats], like: Floats) -> Floats:
    total = np.zeros(
        (max((len(part.spectra.seen) for part in parts), default=1), *like.shape[1:]), np.float32
    )
    for part, own in zip(parts, values, strict=True):
        total[: len(part.spectra.seen)] += part.steps(own)
    return total


def left_by(parts: list[Part], likelihood: Likelihood) -> Floats:
    return likelihood.errors(total_steps(parts, [part.values for part in parts], likelihood.observed))


def solve(parts: list[Part], likelihood: Likelihood) -> list[Part]:
    """The posterior mean, from the values so far. The diagonal of the posterior is the preconditioner."""
    if not parts:
        return parts
    priors = [np.float32(part.variance) * part.prior for part in parts]
    precisions = [np.where(prior > 0, 1 / np.maximum(prior, 1e-30), 0) for prior in priors]
    guides = [prior / (1 + prior * part.information) for prior, part in zip(priors, parts, strict=True)]
    values, pulls = [part.values.copy() for part in parts], likelihood.pull(left_by(parts, likelihood))
    gaps = [part.pulled(pulls) - own * part.values for part, own in zip(parts, precisions, strict=True)]
    directions: list[Floats] = [0 * gap for gap in gaps]
    before = np.inf

    enough = _SETTLED + 1e-3 * sum(
        float(np.sum(g * p.information)) for g, p in zip(guides, parts, strict=True)
    )

    def dot(first: Sequence[Floats], second: Sequence[Floats]) -> float:
        return sum(float(np.vdot(a, b)) for a, b in zip(first, second, strict=True))

    for _ in range(_MOST_STEPS):
        guided = [guide * gap for guide, gap in zip(guides, gaps, strict=True)]
        if (size := dot(guided, gaps)) < enough:
            break
        enough = max(enough, _SHARE * size)
        directions = [new + size / before * old for new, old in zip(guided, directions, strict=True)]
        pulls = likelihood.curvature(total_steps(parts, directions, likelihood.observed))
        responses = [
            p.pulled(pulls) + own * d for p, own, d in zip(parts, precisions, directions, strict=True)
        ]
        step, before = size / max(dot(directions, responses), 1e-30), size
        for own, gap, direction, response in zip(values, gaps, directions, responses, strict=True):
            own += step * direction
            gap -= step * response
    return [replace(part, values=own) for part, own in zip(parts, values, strict=True)]
