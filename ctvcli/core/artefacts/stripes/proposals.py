"""Proposes parts for what a model leaves: each layout with each way of sharing, ranked by its evidence."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.stripes.layouts import Layouts
from ctvcli.core.artefacts.stripes.likelihood import Likelihood
from ctvcli.core.artefacts.stripes.parts import COST, Part, left_by
from ctvcli.core.artefacts.stripes.spectra import Sharings, Spectra, along
from ctvcli.core.parallel import Workers

# These bound the search: the proposals whose evidence is checked, and how many times
# less promise than the best is still worth a trial.
_CHECKED, _WORTH = 6, 4
# Threads that share one search, each with fields of its own in memory.
AT_ONCE = 4


def promise(gain: float, part: Part) -> float:
    """A flexible part explains the others' stripes too, and then hides them. So the simple ones go first."""
    return gain / part.cost**0.5 / (_WORTH if part.is_full else 1) if gain > 0 else 0


def _promise(part: Part) -> float:
    return promise(part.evidence, part)


class Proposer:
    def __init__(self, likelihood: Likelihood, layouts: Layouts, workers: Workers) -> None:
        self._plain, self._layouts, self._workers = likelihood, layouts, workers
        cosines = likelihood.information(layouts.cosines, len(likelihood.observed))
        self._sharings = Sharings(likelihood, cosines[layouts.lines // 3])

    def weighed(self, part: Part, pull: Floats, likelihood: Likelihood) -> Part:
        """`pull` is by unit and shape."""
        by_group = likelihood.information(part.layout, len(part.spectra.seen))
        return part.weighed(pull, by_group.reshape(len(by_group), -1) @ part.spectra.energy)

    def offers(
        self, parts: list[Part], likelihood: Likelihood, more: list[Spectra], known: Hashable, *, ground: bool
    ) -> list[Part]:
        """The instrument's two best layouts, and with `ground` the ground's best; none `known` already."""
        errors = left_by(parts, likelihood)
        pulls, rough = likelihood.pull(errors), likelihood.rough_pull(errors)
        sharings, offers = self._sharings, list[Part]()
        learnt = [*more, *sharings.learnt(rough)]

        def proposed(spectra: Spectra) -> list[Part]:
            found = self._with_layouts(spectra, pulls, rough, likelihood)
            return [part for part in found if part.evidence > 0 and (part.key != known or spectra in more)]

        for is_ground, count, fixed in ((False, 2, sharings.fixed), (True, 1, sharings.of_ground))[
            : 1 + ground
        ]:
            tried = [*fixed, *(each for each in learnt if (each.kind == "ground") == is_ground)]
            found = [part for parts in self._workers.each(proposed, tried, AT_ONCE) for part in parts]
            best: dict[str, Part] = {}
            checked = self._workers.each(
                lambda part: part.bounded(part.pulled(pulls), likelihood),
                _leading(found, bool(known))[:_CHECKED],
                AT_ONCE,
            )
            for part in sorted(
                checked, key=lambda part: part.evidence if known else _promise(part), reverse=True
            ):
                best.setdefault(part.name, part)
            offers += list(best.values())[:count]
        most = max(map(_promise, offers), default=0)
        return [part for part in offers if known or _promise(part) >= most / _WORTH]

    def hidden_by(self, part: Part, others: list[Part]) -> list[Part]:
        """A period and blocks with the spectra of a part that has a value for every line."""
        lines = part.layout.units @ part.values
        lines /= np.sqrt(np.mean(lines**2, 0)) + 1e-30
        periods = (each for each in self._layouts.repeating(np.diff(lines, axis=0)) if each[0] == "period")
        pull = along(self._plain.pull(left_by(others, self._plain)), part.spectra)
        return [
            self.weighed(
                Part(name, own, part.spectra, np.ones((1, 1), np.float32), length, naming),
                own.steps.T @ pull,
                self._plain,
            )
            for name, own, length, naming in (*islice(periods, 1), *self._layouts.blocks_among(lines))
        ]

    def rewidened(self, part: Part, others: list[Part]) -> list[Part]:
        """The part, with its bands alike over other widths."""
        pulls = self._plain.pull(left_by(others, self._plain))
        near = (
            replace(part, spectra=each, values=np.zeros((1, 1), np.float32))
            for each in self._sharings.widths_near(part.spectra)
        )
        return [self.weighed(each, each.pulled(pulls), self._plain) for each in near]

    def twins(self, part: Part, others: list[Part]) -> list[Part]:
        """Ground with the spectra of an instrument's part, seen through the optics."""
        layouts, errors = self._layouts, left_by(others, self._plain)
        pulls, spectra = (
            self._plain.pull(errors),
            replace(part.spectra, kind="ground", least=0, naming=part.spectra.naming + COST),
        )
        found: list[Part] = []
        if not spectra.name.startswith(("each band", "elements")):  # no ground varies at random by band
            # On a map grid, stripes on every line are as soft as the ground.
            own = self._with_layouts(spectra, pulls, errors, self._plain)
            found += [each for each in own if each.sparse or layouts.phases == 1]
        return [each for each in _leading(found) if each.evidence > part.evidence / _WORTH][:2]

    def seams(self, part: Part) -> Part:
        """Ground in place of blocks: their larger steps alone, since a seam or a shore may be sharp too."""
        steps = part.layout.steps @ part.values
        sizes = np.sum(steps**2, 1, keepdims=True)
        prior = (sizes > sizes.max() / _WORTH).astype(np.float32)
        spectra = replace(part.spectra, kind="ground", least=0, naming=part.spectra.naming + 2 * COST)
        variance = float(sizes.sum() / prior.sum() / steps.shape[1]) + 1e-20
        seams = Part(
            "some edges",
            self._layouts.edges,
            spectra,
            prior,
            sparse=True,
            variance=variance,
            values=steps * prior,
        )
        return self.weighed(seams, 0 * steps, self._plain)

    def _with_layouts(
        self, spectra: Spectra, pulls: Floats, rough: Floats, likelihood: Likelihood
    ) -> Iterator[Part]:
        layouts, pull = self._layouts, along(pulls, spectra)
        dense, sparse = ["lines"], {"some lines": layouts.single_lines}
        if spectra.name == "elements":
            dense, sparse = [], {"elements": layouts.single_lines}
        elif spectra.name == "any":
            dense, sparse = ["trend"], {}
        elif spectra.kind == "ground":
            dense = ["soft lines", "soft edges", "trend"]
            sparse = {"some soft lines": layouts.soft_lines, "some soft edges": layouts.soft_edges}
        elif layouts.phases > 1:  # on a map grid a few lines are as soft as the ground's, and may be a bridge
            dense, sparse = ["lines", "resampled lines"], {}
        found = [Part(name, layouts.cosines, spectra, layouts.response(name)) for name in dense]
        for name, layout in sparse.items():
            none = np.zeros((layout.units.shape[1], pull.shape[1] if name == "elements" else 1), np.float32)
            found.append(Part(name, layout, spectra, none, sparse=True))
        if dense == ["lines"]:
            steps, ones = along(rough, spectra), np.ones((1, 1), np.float32)
            steps /= np.sqrt(np.mean(steps**2, 0)) + 1e-30
            found += [
                Part(name, own, spectra, ones, length, naming)
                for name, own, length, naming in layouts.repeating(steps)
            ]
        return (self.weighed(part, part.layout.from_steps(pull), likelihood) for part in found)

    def refinements(self, parts: list[Part], others: list[Part]) -> list[Spectra]:
        """Spectra that are learnt from what some parts have found."""
        plain, kind, field = self._plain, parts[0].spectra.kind, np.sum([part.effect() for part in parts], 0)
        offsets = field[0] + field[1] * plain.ground.shapes[0]
        profile = offsets @ offsets[np.argmax(np.sum(offsets**2, 1))]
        for _ in range(4):  # the power method
            profile = offsets @ (offsets.T @ profile)
            profile /= np.linalg.norm(profile) + 1e-30
        layout = self._layouts.of(profile[:, None])
        pull = plain.pull(left_by(others, plain)) @ layout.steps[:, 0]
        units = sum(int(part.values.any(1).sum()) for part in parts)
        return [
            *self._sharings.sized(kind, field[int(kind == "gains")], units),
            *self._sharings.of_profile(pull, plain.information(layout, len(pull))[0]),
        ]


def _leading(parts: list[Part], by_evidence: bool = True) -> list[Part]:
    def merit(part: Part) -> float:
        return part.evidence if by_evidence else _promise(part)

    ranked = sorted((part for part in parts if part.evidence > 0), key=merit, reverse=True)
    return [part for part in ranked if merit(part) >= merit(ranked[0]) / _WORTH]
