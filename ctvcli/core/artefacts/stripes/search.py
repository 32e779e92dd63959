"""Fits the stripes of each direction, panel by panel. `likelihood.py` states the model."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain

import numpy as np

from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.artefacts.stripes.angles import rays
from ctvcli.core.artefacts.stripes.fit import Fit, fit, may_have_faults
from ctvcli.core.artefacts.stripes.geometry import (
    COLUMNS,
    ROWS,
    Direction,
    Panel,
    even_spans,
    fade,
    moved,
    panels,
)
from ctvcli.core.artefacts.stripes.ground import Ground
from ctvcli.core.artefacts.stripes.layouts import Layouts
from ctvcli.core.artefacts.stripes.panel import GLIMPSE, Sampled, ground_of, sizes_of, stored
from ctvcli.core.artefacts.stripes.parts import Part
from ctvcli.core.artefacts.stripes.pattern import Field, Stripes
from ctvcli.core.artefacts.stripes.scan_lines import ScanLines, find_scan_lines
from ctvcli.core.artefacts.stripes.sums import STRETCHES
from ctvcli.core.artefacts.stripes.tally import VISIBLE, Tally
from ctvcli.core.classify import Limits
from ctvcli.core.found import Found

# Stripes change along their lines if the stretches' means disagree by this many times what noise gives.
_CHANGING = 2.5
_MOST_DIRECTIONS = 4
# Slopes in all bands together that a sample is fitted with. Many bands tell a fault by its spectrum instead.
_SAMPLED_SLOPES = 100
# What the fit of a panel holds, with a margin: in any case, and for each bin of a band.
_PANEL_BYTES, _BIN_BYTES = 120 * 2**20, 1700
# About the seconds that one core takes to sum a value, and to fit a bin of a band.
_SUMMING, _FITTING = 12e-9, 35e-6
_UNSAID = Found("stripes", "", np.zeros(0))


def estimate(recording: Recording) -> list[Stripes]:
    found: list[Stripes] = []
    # Stripes pass for ground in every other direction, and strong ones for stripes in directions near their
    # own. So the strongest go first, and the rays are sought again in what those leave.
    done, coming = list[Direction](), rays(recording)
    while True:
        new = [each for each in coming if not any(each.is_near(old, recording.shape) for old in done)]
        straight = [each for each in (COLUMNS, ROWS) if each not in done]
        left = new * (len(done) < _MOST_DIRECTIONS) + straight
        if not left:
            return found
        # Where no ray shows, the next direction is begun on the chance that this one will find nothing.
        batch = left[:1] if new else left
        with recording.workers.abandoning() as workers:
            for direction, own in zip(
                batch, _along_each(replace(recording, workers=workers), batch), strict=True
            ):
                done.append(direction)
                found += own
                if fitted := [each for each in own if each.fields]:
                    break
        if fitted:
            recording = recording.less(*fitted)
            coming = rays(recording) if any(each.slope and each not in done for each in coming) else coming


@dataclass(frozen=True)
class _Fitted:
    ground: Ground
    fits: list[tuple[Panel, Fit]]


def _along_each(recording: Recording, directions: list[Direction]) -> Iterator[list[Stripes]]:
    """Threads take a panel each, where there is memory for that."""
    made = lru_cache(2)(Layouts)
    rules = tuple(each for each in recording.classifier.rules if not isinstance(each, Limits))
    uncensored = replace(recording, classifier=replace(recording.classifier, rules=rules))

    def of_panel(panel: Panel) -> ScanLines | _Fitted | None:
        # The strongest scan lines reach a limit by themselves.
        if panel.direction.slope and (lines := find_scan_lines(uncensored, panel)):
            return lines
        if not (sampled := Sampled.of(recording, panel)).spans or not (ground := ground_of(recording, panel)):
            return None
        return _Fitted(ground, _fits(sampled, ground, made(panel.shape[1], panel.direction.phases)))

    every = [panels(direction, recording.shape) for direction in directions]
    bins = max((each.direction.phases * math.prod(each.shape[1:]) for each in chain(*every)), default=0)
    at_once = 1 + recording.room // (_PANEL_BYTES + _BIN_BYTES * bins)
    outcomes = recording.workers.stream(of_panel, chain(*every), at_once)
    for direction, own in zip(directions, every, strict=True):
        yield _added_up(recording.shape, direction, zip(own, outcomes, strict=False))


def _added_up(
    shape: tuple[int, int, int],
    direction: Direction,
    outcomes: Iterable[tuple[Panel, ScanLines | _Fitted | None]],
) -> list[Stripes]:
    fields, tally, doubts = list[Field | ScanLines](), Tally(shape, direction), Tally(shape, direction)
    for panel, outcome in outcomes:
        if isinstance(outcome, ScanLines):
            fields.append(outcome)
            tally.add_scan_lines(outcome)
        if not isinstance(outcome, _Fitted):
            continue
        ground = outcome.ground
        for part, found in outcome.fits:
            if found.faults:
                both = found.effect()
                fields.append(stored(part, both, ground, fade(panel, shape)[:, None, None]))
                tally.add(part, [each for each, _ in found.faults], sizes_of(both, ground), ground.noise)
            for each in found.doubtful:
                if np.sqrt(np.mean((sizes := sizes_of(each.effect(), ground)) ** 2)) > VISIBLE:
                    doubts.add(part, [each], sizes, ground.noise)
    said = (tuple(fields), tally.found()), ((), doubts.found(doubtful=True))
    return [Stripes(own, found) for own, found in said if found]


def _fits(sampled: Sampled, ground: Ground, layouts: Layouts) -> list[tuple[Panel, Fit]]:
    """A sample of the lines' length tells whether there may be any fault. Only then are the
    whole lines fitted; and if stripes change along them, stretches less that."""
    recording, panel = sampled.recording, sampled.panel
    length, slanted = panel.shape[0], panel.direction.slope
    slopes = int(np.clip(_SAMPLED_SLOPES // panel.shape[2], 1, 1 if slanted else ground.slopes))
    likelihood, dispersion = sampled.observed(replace(ground, slopes=slopes), whole=False)
    if dispersion < _CHANGING and not may_have_faults(likelihood, layouts):
        return []
    recording.expect(_effort(panel))
    # Slanted lines have three times the bins, and fewer pixels in each to show a gain.
    likelihood, dispersion = sampled.observed(replace(ground, slopes=1) if slanted else ground, whole=True)
    fits = [(panel, whole := fit(likelihood, layouts))]
    if dispersion >= _CHANGING and not slanted and (count := min(STRETCHES, length // GLIMPSE)) > 1:
        taken = (stored(panel, whole.effect(), ground, 1),) if whole.faults else ()
        rest = recording.less(Stripes(taken, _UNSAID))
        for stretch in even_spans(length, -(-length // count)):
            part = Sampled.of(rest, replace(panel, along=moved(stretch, panel.along.start)))
            recording.expect(_effort(part.panel) / 2)
            found = fit(part.observed(ground, whole=True)[0], layouts).faults if part.spans else []
            fits.append(
                (part.panel, Fit([each for each in found if _worst_band(each[0], ground) > VISIBLE], []))
            )
    return fits


def _effort(panel: Panel) -> float:
    length, lines, bands = panel.shape
    return (_SUMMING * length + _FITTING * panel.direction.phases) * lines * bands


def _worst_band(part: Part, ground: Ground) -> float:
    """The root mean square there, over the lines that it touches."""
    squares = sizes_of(part.effect(), ground) ** 2
    return float(np.sqrt(np.max(squares.sum(0) / np.maximum(np.count_nonzero(squares, 0), 1))))
