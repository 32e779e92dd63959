"""What the survey found, as an analyst would describe it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Indices
from ctvcli.core.failures import explain
from ctvcli.core.found import Found
from ctvcli.core.sensor import Sensor
from ctvcli.core.task import Findings
from ctvcli.wording import count, numbered, ranges

# A band is named if the pattern is this share of its noise, or of the worst band's size if that is less.
_NAMED = 0.3
# A longer list of bands is summed up.
_MOST_RANGES = 6


@dataclass(frozen=True)
class Artefact:
    """`size` is over the noise, in the median of its `bands`; None where values were lost, not changed."""

    kind: str
    description: str
    bands: tuple[int, ...]
    size: float | None
    angle: float | None
    period: float | None
    lost_values: int
    removed: bool


def describe(sensor: Sensor, noise: Floats, names: Collection[str]) -> tuple[Artefact, ...]:
    """Those that are beyond doubt. `noise` is that of every band, and `names` what was to be removed."""
    measured = np.flatnonzero(sensor.bands.independent)
    return tuple(
        _described(found, measured, noise, found.is_chosen(names))
        for found in sensor.found
        if not found.doubtful
    )


def survey_notes(sensor: Sensor, tiles: Iterable[Findings], *, doubted: bool = True) -> tuple[str, ...]:
    """On what was left out or left in, though nothing asked for it."""
    notes = [fill.note for fill in sensor.classifier.fills]
    if junk := [band + 1 for band in sensor.bands.junk]:
        notes.append(
            f"The values of {numbered('band', junk)} flip between two limits and measure nothing, so they "
            "are treated as bad: written as recorded, and marked so."
        )
    notes += [
        f"Left in, as it may be ground: {_words(each)}." for each in sensor.found if each.doubtful and doubted
    ]
    return tuple(dict.fromkeys([*notes, *failures(sensor, tiles)]))


def failures(sensor: Sensor, tiles: Iterable[Findings]) -> list[str]:
    """A sentence for each search that the safety net caught."""
    return [*map(explain, dict.fromkeys([*sensor.failed, *(each for tile in tiles for each in tile.failed)]))]


def _words(found: Found) -> str:
    if found.kind != "interference":
        return found.words
    name = "a wave" if found.doubtful else found.words
    return f"{name} every {found.period:.3g} pixels at {found.angle:.0f}°"


def _described(found: Found, bands: Indices, noise: Floats, removed: bool) -> Artefact:
    total, noise = len(noise), noise[bands]
    if found.values:
        named, size, amount = (
            np.isnan(found.size),
            None,
            count(found.values, "value") + " filled in" * removed,
        )
    else:
        sizes = np.nan_to_num(found.size / np.where(noise > 0, noise, np.nan))
        named = sizes >= _NAMED * min(1, sizes.max())
        size = float(np.median(sizes[named]))
        amount = f"{size:.1f} times the noise"
    numbers = tuple((bands[named] + 1).tolist())
    listed = ranges(numbers)
    if len(numbers) > 1 and len(numbers) == len(bands):
        where = "every band"
    elif listed.count(",") < _MOST_RANGES:
        where = numbered("band", numbers)
    else:
        where = f"{len(numbers)} of {total} bands"
    text = f"{_words(found)} in {where}, {amount}"
    return Artefact(found.kind, text, numbers, size, found.angle, found.period, found.values, removed)
