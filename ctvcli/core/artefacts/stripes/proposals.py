"""Proposes parts for what a model leaves: each layout with each kind of spectra, ranked by its evidence."""

from collections.abc import Iterable, Iterator

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.stripes.layouts import Form, Layouts
from ctvcli.core.artefacts.stripes.likelihood import Likelihood
from ctvcli.core.artefacts.stripes.parts import Part, left_by
from ctvcli.core.artefacts.stripes.spectra import Catalogue, Kind, Spectra

# These bound the search: the proposals whose evidence is checked, and how many times less promise than the
# best is still worth a trial.
_CHECKED, _WORTH = 6, 4


def promise(gain: float, part: Part) -> float:
    """A flexible part explains the others' stripes too, and then hides them. So the simple ones go first."""
    return gain / part.cost**0.5 / (_WORTH if part.is_full else 1) if gain > 0 else 0


def _leading(parts: list[Part]) -> list[Part]:
    ranked = sorted(((promise(part.evidence, part), part) for part in parts), key=lambda each: -each[0])
    return [part for merit, part in ranked if merit > ranked[0][0] / _WORTH]


def _strongest(parts: Iterable[Part], count: int) -> list[Part]:
    return sorted((part for part in parts if part.evidence > 0), key=lambda part: -part.evidence)[:count]


class Proposer:
    def __init__(self, likelihood: Likelihood, layouts: Layouts) -> None:
        self._layouts = layouts
        cosines = likelihood.information(layouts.fixed[Form.LINES].basis, len(likelihood.observed))
        self._catalogue = Catalogue(likelihood, cosines[layouts.lines // 3], slanted=layouts.phases > 1)

    def offers(self, parts: list[Part], likelihood: Likelihood) -> list[Part]:
        """The most promising faults of two forms, the one with most evidence, and the best cover."""
        errors = left_by(parts, likelihood)
        gradient, rough = likelihood.gradient(errors), likelihood.gradient_by_step(errors)
        tried = [*self._catalogue.fixed, *self._catalogue.learnt(rough)]

        def checked(*kinds: Kind) -> list[Part]:
            own = (each for each in tried if each.kind in kinds)
            found = [part for each in own for part in self._with_layouts(each, gradient, rough, likelihood)]
            chosen = dict.fromkeys([*_leading(found)[:_CHECKED], *_strongest(found, 1)])
            return [part.stepped(part.project(gradient), likelihood) for part in chosen]

        faults, by_form = checked(Kind.OFFSETS, Kind.GAINS), dict[Form, Part]()
        for part in _leading(faults):
            by_form.setdefault(part.layout.form, part)
        if not by_form and not any(part.is_fault for part in parts):
            return []  # ground is of no interest until there is a fault
        offers = _leading([*list(by_form.values())[:2], *_leading(checked(Kind.COVER))[:1]])
        return list(dict.fromkeys([*offers, *_strongest([*offers, *faults], 1)]))

    def mimics(self, fault: Part, others: list[Part], likelihood: Likelihood) -> list[Part]:
        """Ground with the spectra of a fault, seen through the optics."""
        if fault.spectra.independent:
            return []
        gradient = likelihood.gradient(left_by(others, likelihood))
        found = self._with_layouts(fault.spectra.mimic(), gradient, gradient, likelihood)
        return [part for part in _strongest(found, 2) if part.evidence > fault.evidence / _WORTH]

    def refined(self, fault: Part, others: list[Part], likelihood: Likelihood) -> list[Part]:
        """The fault, with spectra that are near its own."""
        gradient = likelihood.gradient(left_by(others, likelihood))
        near = self._catalogue.refined(fault.spectra)
        parts = (Part.new(fault.layout, each) for each in near)
        return [part.weighed(part.project(gradient), likelihood) for part in parts]

    def _with_layouts(
        self, spectra: Spectra, gradient: Floats, rough: Floats, likelihood: Likelihood
    ) -> Iterator[Part]:
        layouts, projected = [self._layouts.fixed[form] for form in spectra.forms], spectra.project(gradient)
        if Form.SOME_LINES in spectra.forms:
            steps = spectra.project(rough)
            steps /= np.sqrt(np.mean(steps**2, 0)) + 1e-30
            layouts += self._layouts.repeating(steps, likelihood.dispersion)
        for layout in layouts:
            yield Part.new(layout, spectra).weighed(layout.basis.steps.T @ projected, likelihood)
