"""The instrument's artefacts, as an analyst would describe them."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Indices
from ctvcli.core.artefacts import Found
from ctvcli.core.sensor import Sensor
from ctvcli.wording import count, ranges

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


def describe(sensor: Sensor, noise: Floats) -> tuple[Artefact, ...]:
    """Those that were taken out. `noise` is that of every band."""
    measured = np.flatnonzero(sensor.bands.independent)
    return tuple(
        _described(pattern.found, measured, noise[measured], len(noise))
        for pattern in sensor.patterns
        if not pattern.found.doubtful
    )


def doubts(sensor: Sensor) -> tuple[str, ...]:
    """A sentence for whatever looks like an artefact, and was left because it may be ground."""
    left = dict.fromkeys(_words(each.found) for each in sensor.patterns if each.found.doubtful)
    return tuple(f"Left in, as it may be ground: {words}." for words in left)


def _words(found: Found) -> str:
    if found.kind != "interference":
        return found.words
    name = "a wave" if found.doubtful else found.words
    return f"{name} every {found.period:.3g} pixels at {found.angle:.0f}°"


def _described(found: Found, bands: Indices, noise: Floats, total: int) -> Artefact:
    if found.values:
        named, size, amount = np.isnan(found.size), None, count(found.values, "value") + " filled in"
    else:
        sizes = np.nan_to_num(found.size / np.where(noise > 0, noise, np.nan))
        named = sizes >= _NAMED * min(1, sizes.max())
        size = float(np.median(sizes[named]))
        amount = f"{size:.1f} times the noise"
    numbers = tuple((bands[named] + 1).tolist())
    listed = ranges(numbers)
    if len(numbers) == len(bands) > 1:
        where = "every band"
    elif listed.count(",") < _MOST_RANGES:
        where = f"band{'s' * (len(numbers) > 1)} {listed}"
    else:
        where = f"{len(numbers)} of {total} bands"
    text = f"{_words(found)} in {where}, {amount}"
    return Artefact(found.kind, text, numbers, size, found.angle, found.period, found.values)
