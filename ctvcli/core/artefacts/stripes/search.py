"""Looks for stripes in each direction."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.artefacts.stripes.angles import slants
from ctvcli.core.artefacts.stripes.geometry import COLUMNS, ROWS, Direction, Panel, fade, panels
from ctvcli.core.artefacts.stripes.panel import UNSAID, Estimate, estimate_panel
from ctvcli.core.artefacts.stripes.pattern import Drift, Steady, Stripes
from ctvcli.core.artefacts.stripes.scan_lines import ScanLines, find_scan_lines
from ctvcli.core.artefacts.stripes.screen import Suspicion, screen
from ctvcli.core.artefacts.stripes.spells import Spells, find_spells
from ctvcli.core.artefacts.stripes.tally import Tally
from ctvcli.core.noise import FEW_BANDS

Part = Steady | Drift | Spells | ScanLines

_SLIGHT = 3  # pixels, from one end of a line to the other


def estimate(recording: Recording) -> list[Stripes]:
    found: list[Stripes] = []
    # Slanted stripes come first, as they would pass for ground in every other direction. But a slight slant
    # is more likely a runway beside straight stripes.
    slanted = slants(recording)
    slight = [each for each in slanted if abs(each.slope) * each.extent(recording.shape)[0] < _SLIGHT]
    for direction in (*(each for each in slanted if each not in slight), COLUMNS, ROWS, *slight):
        if stripes := _along(recording, direction):
            found.append(stripes)
            recording = recording.less(stripes) if stripes.parts else recording
    return found


def _along(recording: Recording, direction: Direction) -> Stripes | None:
    parts: list[Part] = []
    tally = Tally(recording, direction)
    for panel in panels(direction, recording.shape):
        # A spell in the overlap of two panels must be taken out once only.
        rest = (
            recording.less(Stripes(tuple(part for part in parts if isinstance(part, Spells)), UNSAID))
            if parts
            else recording
        )
        parts += _in_panel(rest, panel, tally)
    found = tally.found()
    return Stripes(tuple(parts), found) if found else None


def _in_panel(recording: Recording, panel: Panel, tally: Tally) -> Iterator[Part]:
    """Each kind is sought in what the one before has left."""
    shares, slanted = fade(panel, recording.shape)[:, None, None], bool(panel.direction.slope)
    if slanted and (lines := find_scan_lines(recording, panel)):
        tally.add_scan_lines(lines)
        yield lines
        return
    first = screen(recording, panel)
    steady, rest, suspicion = _steady(recording, panel, first)
    # Gains change along a line too, so spells count only if they outlast the steady fit. But then they have
    # misled it, and it is made again.
    spells = None if slanted else _spells(rest, panel, suspicion)
    if spells and rest is not recording:
        spells = _spells(recording, panel, first)
    if spells and first.ground:
        tally.add_spells(panel, spells, first.ground.noise)
        yield spells
        recording = recording.less(Stripes((spells,), UNSAID))
        steady, rest, suspicion = _steady(recording, panel, screen(recording, panel))
    if steady:
        tally.add(panel, steady, 1)
    if steady and steady.fit.layouts:
        yield replace(
            steady.pattern, offsets=steady.pattern.offsets * shares, gains=steady.pattern.gains * shares
        )
    elif slanted:
        return
    if drift := _drift(rest, suspicion, tally):
        yield replace(drift, offsets=drift.offsets * shares)


def _steady(
    recording: Recording, panel: Panel, suspicion: Suspicion
) -> tuple[Estimate | None, Recording, Suspicion]:
    """The steady pattern, what it leaves, and what may still be in that."""
    steady = estimate_panel(recording, panel) if suspicion.steady else None
    if steady is None or not steady.fit.layouts:
        return steady, recording, suspicion
    rest = recording.less(Stripes((steady.pattern,), UNSAID))
    return steady, rest, screen(rest, panel)


def _spells(recording: Recording, panel: Panel, suspicion: Suspicion) -> Spells | None:
    if (
        suspicion.means is None
        or suspicion.ground is None
        or not (any(suspicion.changing) or panel.shape[2] <= FEW_BANDS)
    ):
        return None
    return find_spells(recording, panel, suspicion.means, suspicion.ground)


def _drift(recording: Recording, suspicion: Suspicion, tally: Tally) -> Drift | None:
    segments, found = suspicion.segments, {}
    for number in np.flatnonzero(suspicion.changing).tolist():
        if (brief := estimate_panel(recording, segments[number], brief=True)) and brief.fit.layouts:
            found[number] = brief.pattern.offsets
            tally.add(segments[number], brief, 1 / len(segments))
    if not found:
        return None
    means = np.zeros((len(segments), *next(iter(found.values())).shape), np.float32)
    for number, offsets in found.items():
        means[number] = offsets
    first, last = segments[0], segments[-1]
    places = np.array([(each.along.start + each.along.stop - 1) / 2 for each in segments])
    if len(found) == len(segments):
        # A steady drift: find the corners of the line that has these means, and carry it on to the ends.
        blur = sum(np.eye(len(means), k=k) for k in (-1, 1)) / 8 + np.eye(len(means)) * 3 / 4
        blur[0], blur[-1] = np.eye(len(means))[[0, -1]]
        means = np.tensordot(np.linalg.inv(blur).astype(np.float32), means, 1)
        means = np.concatenate(
            [1.5 * means[:1] - 0.5 * means[1:2], means, 1.5 * means[-1:] - 0.5 * means[-2:-1]]
        )
        places = np.array([first.along.start, *places, last.along.stop])
    return Drift(first.direction, first.lines.start, first.bands.start, places, means)
