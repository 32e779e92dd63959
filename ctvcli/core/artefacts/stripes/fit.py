"""Stepwise selection of the parts. A model's score is

    log p(steps | values) - Σ parts (|values|² / 2 variance + cost) - Σ parts but covers min(0.2 G, 2 cost)

The first two terms are the log of its posterior probability, with the posterior of the values taken as
diagonal. G is what the ground's lines cost to describe. Their law is only roughly right, so that any flexible
part can save a share of G, and the last term takes that back.
"""

from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.stripes.layouts import COST, Form, Layout, Layouts
from ctvcli.core.artefacts.stripes.likelihood import Likelihood
from ctvcli.core.artefacts.stripes.parts import Part, left_by, solve
from ctvcli.core.artefacts.stripes.proposals import Proposer, promise
from ctvcli.core.artefacts.stripes.spectra import Kind, Spectra

# These bound the time: parts in a model, those of the ground, turns of fitting a model, and times that a
# sparse part picks again.
_MOST_PARTS, _MOST_GROUND, _TURNS, _PICKS = 8, 2, 2, 3
# That share of G. With none, crop rows are taken for waves.
_MISFIT = 0.2
# Real lines on the ground give a fault up to about 6 times its cost in evidence.
_OVERWHELMING = 10
# A step is a line on the ground if the heavy tail takes its weight down to this share of the usual.
_HIDDEN = 0.1


@dataclass(frozen=True)
class Fit:
    """The faults, each with the share to take out; and those that lost narrowly to ground."""

    faults: list[tuple[Part, float]]
    doubtful: list[Part]

    def effect(self) -> Floats:
        return np.sum([share * part.effect() for part, share in self.faults], 0)


@dataclass(frozen=True)
class _Model:
    parts: list[Part]
    score: float
    likelihood: Likelihood  # with the ground's lines that the parts leave
    allowance: float  # the score's last term

    @property
    def faults(self) -> list[Part]:
        return [part for part in self.parts if part.is_fault]


def fit(likelihood: Likelihood, layouts: Layouts) -> Fit:
    """Parts are added while the score rises. Then each fault is exchanged for one with refined spectra, and
    for its best rival, if that raises the score. Of a fault that stays by a margin m, the share
    tanh(m / COST) is taken out."""
    search = _Search(likelihood, layouts)
    for _ in range(_MOST_PARTS):
        if not search.add(search.offers()):
            break
    search.refine()
    return search.exchanged()


def may_have_faults(likelihood: Likelihood, layouts: Layouts) -> bool:
    """Whether a fault has overwhelming evidence, or is the first part and beats its rivals."""
    search = _Search(likelihood, layouts)
    offers = search.offers()
    strongest = max((part for part, _ in offers), key=lambda part: part.evidence, default=None)
    if strongest and strongest.is_fault and strongest.evidence > _OVERWHELMING * strongest.cost:
        return True
    search.add(offers)
    return any(search.model.score > search.rival(fault).score for fault in search.model.faults)


class _Search:
    def __init__(self, likelihood: Likelihood, layouts: Layouts) -> None:
        self._plain, self._proposer = likelihood, Proposer(likelihood, layouts)
        self.model = self._fitted([], likelihood)
        self._doubtful: list[Part] = []

    def offers(self) -> list[tuple[Part, Likelihood]]:
        """The heavy tail hides dense stripes and shows faint ones, so parts are proposed with it and without.
        Ground is of no interest until there is a fault."""
        now = self.model
        offers = {
            (part.layout.form, part.layout.length, part.spectra.kind, part.spectra.seen.shape): (part, own)
            for own in (*[now.likelihood] * now.likelihood.has_lines, self._plain)
            for part in self._proposer.offers(now.parts, own)
        }
        return list(offers.values()) if now.faults or any(p.is_fault for p, _ in offers.values()) else []

    def add(self, offers: list[tuple[Part, Likelihood]]) -> bool:
        now = self.model
        trials = [self._fitted([*now.parts, part], own) for part, own in offers]
        if not (better := [each for each in trials if each.score > now.score + 1 and each.parts]):
            close = (
                each for each in trials if each.score + each.allowance > now.score + now.allowance + COST
            )
            self._doubtful += [part for each in close for part in each.parts[-1:] if part.is_fault][:1]
            return False
        self.model = best = max(better, key=lambda each: each.score)
        if faults := [each for each in better if each.parts[-1].is_fault]:
            self.model = max(faults, key=lambda each: promise(each.score - now.score, each.parts[-1]))
        if faults and not (cover := best.parts[-1]).is_fault:
            # No later fault could win its lines back from the ground, so the two are also tried in this
            # order.
            both = _reweighed(
                [*self.model.parts, Part.new(cover.layout, cover.spectra)], self.model.likelihood
            )
            self.model = max(best, self._fitted(both, self.model.likelihood), key=lambda each: each.score)
        return len(self.model.parts) - len(self.model.faults) <= _MOST_GROUND

    def refine(self) -> None:
        for number in range(len(self.model.parts)):
            now = self.model
            if number < len(now.parts) and (part := now.parts[number]).is_fault and not part.is_sparse:
                before, after = now.parts[:number], now.parts[number + 1 :]
                others = self._proposer.refined(part, before + after, now.likelihood)
                trials = (self._fitted([*before, each, *after], now.likelihood) for each in others)
                self.model = max([now, *trials], key=lambda each: each.score)

    def rival(self, fault: Part) -> _Model:
        """The best model with ground in its place, or with nothing."""
        others = [part for part in self.model.parts if part is not fault]
        mimics = self._proposer.mimics(fault, others, self._plain)
        trials = [self._fitted([*others, each], self._plain) for each in mimics]
        return max([*trials, self._fitted(others, self.model.likelihood)], key=lambda each: each.score)

    def exchanged(self) -> Fit:
        margins: dict[tuple[Spectra, Layout], float] = {}
        while untried := [part for part in self.model.faults if (part.spectra, part.layout) not in margins]:
            now, rival = self.model, self.rival(part := untried[0])
            margins[part.spectra, part.layout] = now.score - rival.score
            if rival.score >= now.score:
                self.model = rival
                if now.score + now.allowance > rival.score + COST:
                    self._doubtful.append(part)
        faults = (_beside_the_ground(part, self.model) for part in self.model.faults)
        shares = ((part, float(np.tanh(margins[part.spectra, part.layout] / COST))) for part in faults)
        return Fit([(part, share) for part, share in shares if part.values.any()], self._doubtful)

    def _fitted(self, parts: list[Part], likelihood: Likelihood) -> _Model:
        """Values, the ground's lines and variances, in turn. A sparse part first picks again what it has
        missed, or the heavy tail would take that."""
        for _ in range(_PICKS):
            if not parts or not parts[-1].is_sparse:
                break
            before, parts = parts[-1].prior, _reweighed(solve(parts, likelihood), likelihood)
            if not parts or np.array_equal(before, parts[-1].prior):
                break
        for turn in range(_TURNS if parts else 1):
            parts = solve(_reweighed(parts, likelihood) if turn else parts, likelihood)
            score, likelihood = self._plain.with_lines(left_by(parts, likelihood))
        ground = likelihood.cost + sum(part.cost for part in parts if part.spectra.kind == Kind.COVER)
        others = (part for part in parts if part.spectra.kind != Kind.COVER)
        allowance = sum(min(_MISFIT * ground, 2 * part.cost) for part in others)
        return _Model(parts, score - allowance - sum(part.penalty for part in parts), likelihood, allowance)


def _reweighed(parts: list[Part], likelihood: Likelihood) -> list[Part]:
    gradient = likelihood.gradient(left_by(parts, likelihood))
    weighed = (part.weighed(part.project(gradient), likelihood) for part in parts)
    return [part for part in weighed if np.isfinite(part.evidence)]


def _beside_the_ground(part: Part, model: _Model) -> Part:
    """Less each run of lines that still needs the heavy tail or a sharp edge on both sides, as a road does
    that hides the ground. A fault would hardly fall on just those lines."""
    if part.layout.form != Form.SOME_LINES:
        return part
    weights = model.likelihood.variance[0, 0] * model.likelihood.precision[0, 0]
    edges = [each.prior[:, 0] > 0 for each in model.parts if each.layout.form == Form.SOME_EDGES]
    ground = np.any([weights < _HIDDEN * np.median(weights), *edges], 0)
    hidden, kept = np.pad(ground, 1, constant_values=True), part.prior.copy()
    for first, last in np.flatnonzero(np.diff(kept[:, 0], prepend=0, append=0)).reshape(-1, 2):
        kept[first:last] = hidden[first : last + 1].sum() < 2
    return replace(part, values=part.values * kept)
