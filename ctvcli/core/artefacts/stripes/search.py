"""Fits the stripes of each direction, panel by panel. `likelihood.py` states the model."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.artefacts.pattern import Found, Recording
from ctvcli.core.artefacts.stripes.angles import rays
from ctvcli.core.artefacts.stripes.fit import Fit, fit, is_suspect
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
from ctvcli.core.artefacts.stripes.ground import Ground, learn_ground
from ctvcli.core.artefacts.stripes.layouts import Layouts
from ctvcli.core.artefacts.stripes.likelihood import Observation, observe
from ctvcli.core.artefacts.stripes.parts import Part
from ctvcli.core.artefacts.stripes.pattern import Field, Stripes
from ctvcli.core.artefacts.stripes.scan_lines import ScanLines, find_scan_lines
from ctvcli.core.artefacts.stripes.sums import STRETCHES, gather
from ctvcli.core.artefacts.stripes.tally import VISIBLE, Tally
from ctvcli.core.noise import sample_size
from ctvcli.core.survey import STRIP_VALUES

# No gain is taken to be lower than this; such a line is as good as dead, and dividing would only add noise.
_LEAST_GAIN = 0.25
# Lines are summed in pairs of blocks up to this long. Long ones are first seen in such glimpses.
_BLOCK, _GLIMPSES, _GLIMPSE = 128, 2, 48
# Stripes change along their lines if the stretches' means disagree by this many times what noise gives.
_RESTLESS = 2.5
# Steps of the sequence that scatters points most evenly over a plane.
_SCATTER = 0.7549, 0.5698
_MOST_DIRECTIONS = 4
_UNSAID = Found("stripes", "", np.zeros(0))


def estimate(recording: Recording) -> list[Stripes]:
    found: list[Stripes] = []
    # Stripes pass for ground in every other direction, and strong ones for stripes in directions near their
    # own. So the strongest go first, and the rays are sought again in what those leave.
    done, coming = list[Direction](), rays(recording)
    while len(done) < _MOST_DIRECTIONS or not {COLUMNS, ROWS} <= {*done}:
        new = (
            each
            for each in coming
            if len(done) < _MOST_DIRECTIONS and not any(each.is_near(d, recording.shape) for d in done)
        )
        if (
            direction := next(new, None) or next((each for each in (COLUMNS, ROWS) if each not in done), None)
        ) is None:
            break
        done.append(direction)
        found += (own := _along(recording, direction))
        if fitted := [each for each in own if each.fields]:
            recording = recording.less(*fitted)
            coming = rays(recording) if any(each.slope and each not in done for each in coming) else coming
    return found


def _along(recording: Recording, direction: Direction) -> list[Stripes]:
    fields = list[Field | ScanLines]()
    tally, doubts = Tally(recording.shape, direction), Tally(recording.shape, direction)
    made = lru_cache(1)(Layouts)
    for panel in panels(direction, recording.shape):
        # The strongest scan lines reach a limit by themselves.
        if direction.slope and (lines := find_scan_lines(replace(recording, limits=()), panel)):
            fields.append(lines)
            tally.add_scan_lines(lines)
            continue
        if (ground := _ground(recording, panel)) is None:
            continue
        layouts, shares = made(panel.shape[1], direction.phases), fade(panel, recording.shape)
        own = list[Field]()
        for part, found in _fits(recording, panel, ground, layouts, own):
            if found.parts:
                both = np.sum([belief * each.effect() for each, belief in found.parts], 0)
                own.append(_field(part, both, ground, 1))
                fields.append(_field(part, both, ground, shares[:, None, None]))
                tally.add(part, [each for each, _ in found.parts], _sizes(both, ground), ground.noise)
            for each in found.doubts:
                if np.sqrt(np.mean((sizes := _sizes(each.effect(), ground)) ** 2)) > VISIBLE:
                    doubts.add(part, [each], sizes, ground.noise)
    said = (tuple(fields), tally.found()), ((), doubts.found(doubtful=True))
    return [Stripes(own, found) for own, found in said if found]


def _fits(
    recording: Recording, panel: Panel, ground: Ground, layouts: Layouts, taken: list[Field]
) -> Iterator[tuple[Panel, Fit]]:
    """Of the whole lines; and then, if stripes change along them, of stretches less what has been `taken`."""

    def observed(source: Recording, part: Panel, blocks: list[slice] | None = None) -> Observation:
        count = 2 * -(-part.shape[0] // (2 * _BLOCK))
        sums = gather(source, part, ground, blocks or even_spans(part.shape[0], -(-part.shape[0] // count)))
        return observe(sums, ground, panel.direction.phases)

    length = panel.shape[0]
    if length > 3 * _GLIMPSES * _GLIMPSE:
        starts = (np.arange(_GLIMPSES) + 0.5) * length / _GLIMPSES - _GLIMPSE / 2
        seen = observed(recording, panel, [slice(int(start), int(start) + _GLIMPSE) for start in starts])
        if seen.unrest < _RESTLESS and not is_suspect(seen.likelihood, layouts):
            return
    seen = observed(recording, panel)
    # Slanted lines have three times the bins, and fewer pixels in each to show a gain.
    yield panel, fit(seen.likelihood.cut_to(2) if panel.direction.slope else seen.likelihood, layouts)
    if (
        seen.unrest >= _RESTLESS
        and not panel.direction.slope
        and (count := min(STRETCHES, length // _GLIMPSE)) > 1
    ):
        rest = recording.less(Stripes(tuple(taken), _UNSAID))
        for stretch in even_spans(length, -(-length // count)):
            part = replace(panel, along=moved(stretch, panel.along.start))
            found = fit(observed(rest, part).likelihood, layouts).parts
            yield part, Fit([each for each in found if _worst_band(each[0], ground) > VISIBLE], [])


def _worst_band(part: Part, ground: Ground) -> float:
    """The root mean square there, over the lines that it touches."""
    squares = _sizes(part.effect(), ground) ** 2
    return float(np.sqrt(np.max(squares.sum(0) / np.maximum(np.count_nonzero(squares, 0), 1))))


def _ground(recording: Recording, panel: Panel) -> Ground | None:
    """From blocks all over the panel."""
    (length, lines, bands), blocks, pixels = panel.shape, list[Values](), 0
    downs, acrosses = even_spans(length, _GLIMPSE), even_spans(lines, _GLIMPSE)
    for down, across in sorted(
        np.ndindex(len(downs), len(acrosses)), key=lambda place: np.dot(place, _SCATTER) % 1
    ):
        block = panel.read(
            recording, moved(downs[down], panel.along.start), moved(acrosses[across], panel.lines.start)
        )
        if known := int(np.count_nonzero(~np.isnan(block).all(2))):
            blocks.append(block)
        if (pixels := pixels + known) > sample_size(bands) or sum(
            each.size for each in blocks
        ) > 2 * STRIP_VALUES:
            break
    return learn_ground(blocks, recording.mean[panel.bands], recording.span[panel.bands]) if blocks else None


def _sizes(field: Floats, ground: Ground) -> Floats:
    """The root mean square of what a field does to the scene, in units of the noise."""
    offsets, gains = field
    return np.sqrt((offsets + gains * ground.shapes[0]) ** 2 + gains**2 * np.sum(ground.materials**2, 1))


def _field(panel: Panel, field: Floats, ground: Ground, shares: Floats | float) -> Field:
    """A step is regressed on the mean of its two pixels, so the fit is of the log of the gain."""
    offsets, gains = field.reshape(2, panel.shape[1], panel.direction.phases, -1) * shares
    gains = gains.clip(np.log(_LEAST_GAIN), -np.log(_LEAST_GAIN))
    offsets = (
        offsets * ground.noise * np.divide(np.expm1(gains), gains, out=np.ones_like(gains), where=gains != 0)
    )
    factors = np.exp(-gains).astype(np.float32) if gains.any() else None
    place = panel.along.start, panel.along.stop, panel.lines.start, panel.bands.start
    return Field(panel.direction, *place, offsets.astype(np.float32), factors)
