"""Searches for the model of highest score. Parts are added one by one, and then each fault is challenged."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.stripes.angles import is_concentrated
from ctvcli.core.artefacts.stripes.layouts import Layouts
from ctvcli.core.artefacts.stripes.likelihood import Likelihood
from ctvcli.core.artefacts.stripes.parts import COST, Part, left_by, solve
from ctvcli.core.artefacts.stripes.proposals import AT_ONCE, Proposer, promise
from ctvcli.core.artefacts.stripes.spectra import Spectra
from ctvcli.core.parallel import SERIAL, Workers

# These bound the time: parts in a model, those of the ground after which the search ends, turns
# of settling a model, and times that a sparse part picks again.
_MOST_PARTS, _MOST_GROUND, _TURNS, _PICKS = 8, 2, 2, 3
# The ground's law is only roughly right, so any flexible part can save this share of what the ground's lines
# cost to describe. Any part but a cover must gain more than that.
_SLACK = 0.2
# A fault with this many times its cost in evidence is worth the full search, whatever the heavy tail says.
_PLAIN = 5
# A step is left to the ground if the heavy tail takes its weight down to this share of the usual.
_HIDDEN = 0.1
# The best tenth of the steps hold up to 0.7 of the evidence for slanted stripes, and over this for a road.
_EDGES = 0.8
# A lead in log-likelihood that no later refinement makes up.
_DECISIVE = 100 * COST
# On fields of fewer values than this, threads would only wait for each other.
_SHARED_VALUES = 60_000


@dataclass(frozen=True)
class Fit:
    """The instrument's parts, each with the share to take out; and those that lost narrowly to ground."""

    parts: list[tuple[Part, float]]
    doubts: list[Part]

    def effect(self) -> Floats:
        return np.sum([belief * part.effect() for part, belief in self.parts], 0)


@dataclass(frozen=True)
class _Model:
    parts: list[Part]
    score: float
    likelihood: Likelihood  # with the ground's lines that the parts leave
    slack: float  # what the faults had to gain beyond their cost

    @property
    def faults(self) -> list[Part]:
        return [part for part in self.parts if not part.is_ground]


_Trial = tuple[list[Part], Likelihood, int]  # what a model is settled from, and in how many turns


def is_suspect(likelihood: Likelihood, layouts: Layouts, workers: Workers = SERIAL) -> bool:
    """Whether any one fault beats the model with no faults."""
    return _Search(likelihood, layouts, workers).suspects()


def fit(likelihood: Likelihood, layouts: Layouts, workers: Workers = SERIAL) -> Fit:
    search = _Search(likelihood, layouts, workers)
    while len(search.model.parts) < _MOST_PARTS and search.add():
        pass
    # Two parts with one layout, or with like spectra, may be halves of one fault.
    for key in (lambda part: part.key[:2], lambda part: part.key[2:4]):
        search.challenge(key, 2)
    search.challenge(lambda part: part.key, 1)
    # A narrow margin may have been against a like fault that has gone since.
    search.challenge(lambda part: part.key, 1, again=lambda part: search.margins.get(part.key, 0) < 3 * COST)
    # Even evidence shrinks a correction, by the odds of its part against the best model without it.
    model = search.model
    parts = [
        (_explained(part, model.likelihood), float(np.tanh(search.margins.get(part.key, np.inf) / COST)))
        for part in model.faults
    ]
    parts = [(part, belief) for part, belief in parts if part.values.any()]
    return Fit(
        parts, [part for part in search.doubts if not part.is_ground and part.key not in search.margins]
    )


def _explained(part: Part, likelihood: Likelihood) -> Part:
    """Less what has the ground's form after all: single lines that still need the heavy tail on both sides,
    as a road does that hides the ground; and slanted lines that are really a few edges."""
    if part.layout.is_slanted and not part.sparse:
        # By evidence, not by size: a gain is large wherever the ground is too dark to deny it.
        steps = part.steps(part.values)
        edges = is_concentrated(np.sum(steps * likelihood.curvature(steps), (0, 1)).clip(0), _EDGES)
        return replace(part, values=part.values * (not edges))
    if part.name != "some lines":
        return part
    weights = likelihood.variance[0, 0] * likelihood.precision[0, 0]
    best = np.max((part.layout.squares > 0) * weights[:, None], 0)
    return replace(part, values=part.values * (best > _HIDDEN * np.median(weights))[:, None])


class _Search:
    def __init__(self, likelihood: Likelihood, layouts: Layouts, workers: Workers) -> None:
        self._workers = workers if likelihood.observed.size >= _SHARED_VALUES else workers.serial
        self._plain, self._proposer = likelihood, Proposer(likelihood, layouts, self._workers)
        self.model = self._settled([], likelihood)
        self.margins: dict[Hashable, float] = {}
        self.doubts: list[Part] = []
        self._tried: set[frozenset[Part]] = set()
        self._alone: dict[Hashable, float] = {}  # what each part gained as the only one

    def suspects(self) -> bool:
        """Ground with a fault's spectra that explains more than it is taken, and faults are tried again."""
        for _ in range(_MOST_GROUND + 1):
            now = self.model
            offers = self._proposer.offers(now.parts, self._plain, [], None, ground=False)
            if any(part.evidence > _PLAIN * part.cost for part in offers):
                return True
            faults = self._settle_all([([*now.parts, part], self._plain, _TURNS) for part in offers])
            faults = [each for each in faults if each.faults and each.score > now.score]
            if not faults:
                return False
            best = max(faults, key=lambda each: each.score)
            twins = self._proposer.twins(best.parts[-1], now.parts)
            rivals = self._settle_all([([*now.parts, each], self._plain, _TURNS) for each in twins])
            self.model = max([best, *rivals], key=lambda each: each.score)
            if self.model is best:
                return True
        return True

    def add(self) -> bool:
        now = self.model
        rivals = self._settle_all(self._rivals(now.parts, []))
        if not now.parts:
            self._alone = {each.parts[0].key: each.score - now.score for each in rivals if each.parts}
        better = [each for each in rivals if each.score > now.score + 1 and each.parts]
        if not better:
            self.doubts += [
                each.parts[-1] for each in rivals if each.score + each.slack > now.score + now.slack + COST
            ][:1]
        if better:
            # Ground goes first only if it explains most, since no later fault could win its lines back.
            best = max(better, key=lambda each: each.score)
            faults = [
                each for each in better if not each.parts[-1].is_ground and not best.parts[-1].is_ground
            ]
            self.model = max(
                faults or [best], key=lambda each: promise(each.score - now.score, each.parts[-1])
            )
        ground = len(self.model.parts) - len(self.model.faults)
        return bool(better) and not (self.model.parts[-1].is_ground and ground > _MOST_GROUND)

    def challenge(
        self, key: Callable[[Part], Hashable], least: int, again: Callable[[Part], bool] | None = None
    ) -> None:
        """Tries the model without each group of at least so many like faults, and with something else."""
        for name in dict.fromkeys(map(key, self.model.faults)):
            now = self.model
            if len(alike := [part for part in now.faults if key(part) == name]) < least:
                continue
            if not again(alike[0]) if again else frozenset(alike) in self._tried:
                continue
            self._tried.add(frozenset(alike))
            others = [part for part in now.parts if part not in alike]
            rivals = self._settle_all(self._without(alike, others))
            self.model = max([now, *rivals], key=lambda each: each.score)
            fewer = max(each.score for each in rivals if len(each.faults) <= len(now.faults) - len(alike))
            if self.model.score > fewer:
                for part in alike if self.model is now else self.model.parts[-1:]:
                    self.margins[part.key] = self.model.score - fewer
            elif now.score + now.slack > fewer + COST:
                self.doubts += alike

    def _without(self, alike: list[Part], others: list[Part]) -> list[_Trial]:
        """The `others`, with each thing that might stand in for some faults; and last, alone."""
        first, proposer, weights = alike[0], self._proposer, self.model.likelihood
        known = first.key if len(alike) == 1 else None
        trials = self._rivals(others, proposer.refinements(alike, others), known)
        if known in self._alone and all(part.is_ground for part in others):
            # With no other fault to help it, a part that did half as well at first will not win now.
            least = min(self._alone[known] / 2, self._alone[known] - _DECISIVE)
            trials = [trial for trial in trials if self._alone.get(trial[0][-1].key, least) >= least]
        if known and first.name == "lines":
            anew = replace(first, values=0 * first.values)
            hidden = proposer.hidden_by(first, others)
            trials += [([*others, each, anew], self._plain, 2 * _TURNS) for each in hidden]
        trials += [([*others, each], self._plain, _TURNS) for each in proposer.twins(first, others)]
        trials += [([*others, each], weights, _TURNS) for each in proposer.rewidened(first, others)]
        if first.name == "blocks" and first.spectra.name.startswith(("smooth", "all bands", "shape")):
            trials.append(([*others, proposer.seams(first)], weights, _TURNS))
        return [*trials, (others, weights, _TURNS)]

    def _rivals(self, parts: list[Part], more: list[Spectra], known: Hashable = None) -> list[_Trial]:
        """These parts and one more, unless there is nothing but ground to be had. The heavy tail hides dense
        stripes and shows faint ones, so parts are proposed with it and without."""
        weights = [
            self._plain,
            *[self.model.likelihood] * (known is None and self.model.likelihood.has_lines),
        ]
        offers = [
            (part, own)
            for own in weights
            for part in self._proposer.offers(parts, own, more, known, ground=True)
        ]
        if not self.model.faults and all(part.is_ground for part, _ in offers):
            return []
        distinct = {part.key: (part, own) for part, own in reversed(offers)}
        return [([*parts, part], own, _TURNS) for part, own in reversed(distinct.values())]

    def _settle_all(self, trials: list[_Trial]) -> list[_Model]:
        return self._workers.each(lambda trial: self._settled(*trial), trials, AT_ONCE)

    def _settled(self, parts: list[Part], likelihood: Likelihood, turns: int = _TURNS) -> _Model:
        """Values, the ground's lines and sizes, in turn. A sparse part first picks again what it has missed,
        or the heavy tail would take that."""
        for _ in range(_PICKS):
            if not parts or not parts[-1].sparse:
                break
            before, parts = parts[-1].prior, self._resized(solve(parts, likelihood), likelihood)
            if not parts or np.array_equal(before, parts[-1].prior):
                break
        for turn in range(turns if parts else 1):
            parts = solve(self._resized(parts, likelihood) if turn else parts, likelihood)
            score, likelihood = self._plain.judged(left_by(parts, likelihood))
        ground = likelihood.cost + sum(part.cost for part in parts if part.is_cover)
        slack = sum(min(_SLACK * ground, 2 * part.cost) for part in parts if not part.is_cover)
        score += sum(part.overlap(other) for part in parts for other in parts)
        return _Model(parts, score - slack - sum(part.penalty for part in parts), likelihood, slack)

    def _resized(self, parts: list[Part], likelihood: Likelihood) -> list[Part]:
        pulls = likelihood.pull(left_by(parts, likelihood))
        weighed = (self._proposer.weighed(part, part.pulled(pulls), likelihood) for part in parts)
        return [part for part in weighed if np.isfinite(part.evidence)]
