"""Stripes that start and stop: single lines whose offset jumps somewhere along their length."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ctvcli.arrays import Floats, Indices, Values
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.artefacts.stripes.geometry import Direction, Panel, moved
from ctvcli.core.artefacts.stripes.ground import LEADING, Ground
from ctvcli.core.artefacts.stripes.rivals import is_foreign
from ctvcli.core.artefacts.stripes.steps import is_sharp
from ctvcli.core.filters import middle_two
from ctvcli.core.noise import FEW_BANDS
from ctvcli.core.robust import NORMAL_MEDIAN
from ctvcli.window import Window

# A line is examined if its means change this many times as much as the median line's; and none is if that
# changes this many times more than noise would, since then it is the whole pattern that drifts.
_STANDS_OUT = 3.5
# A spell lasts this many pixels at least, and a jump is this many standard errors.
_SHORTEST, _SIGNIFICANT = 16, 8
# A spell with a spectrum like the ground's may be a road, so it must be this long, and the ground's own
# pattern must go on through it with this correlation and this share of its contrast.
_SHORTEST_DOUBTFUL, _CONTINUES = 48, 0.75
# Under a stripe, a line differs from its neighbours no more than this many times as raggedly as elsewhere.
_RAGGED = 1.5
# A spell moves a pixel by this many times its mean deviation.
_PLAIN = 2.5
# A spell that some material could give is left, unless this many lines have spells.
_MANY = 5
# Of the noise, in the band that changes most: the faintest spell, and the faintest that can stand alone.
_FAINTEST, _SURE = 0.5, 2


@dataclass(frozen=True)
class Spells:
    direction: Direction
    first_band: int
    places: Indices  # (spells, 3): the line, and where along it the spell starts and stops
    offsets: Floats  # (spells, bands)

    def correct(self, values: Values, window: Window) -> None:
        along, across = self.direction.slices(window)
        values = self.direction.view(values)[..., self.first_band : self.first_band + self.offsets.shape[1]]
        for (line, start, stop), offsets in zip(self.places.tolist(), self.offsets, strict=True):
            if across.start <= line < across.stop:
                values[max(0, start - along.start) : max(0, stop - along.start), line - across.start] -= (
                    offsets
                )


def find_spells(recording: Recording, panel: Panel, means: Floats, ground: Ground) -> Spells | None:
    """`means` are the white means of the lines over successive stretches."""
    scale = np.sqrt(2 / np.maximum(ground.texture, 2))

    def even(spectra: Floats) -> Floats:
        """In units in which the ground's steps are no larger than the noise's."""
        return spectra + (spectra @ ground.axes * (scale - 1)) @ ground.axes.T

    changes = np.nan_to_num(even(means - _beside(means, np.arange(means.shape[1])))).swapaxes(0, 1)
    changes -= changes.mean(1, keepdims=True)
    energies, courses = (part[..., -1] for part in np.linalg.eigh(changes @ changes.mT))
    usual = np.median(energies[energies > 0]) if energies.any() else np.inf
    chance = (len(means) ** 0.5 + means.shape[2] ** 0.5) ** 2 * len(means) / panel.shape[0]
    lines = np.flatnonzero(energies > _STANDS_OUT * usual)
    if not lines.size or usual > _STANDS_OUT * chance:
        return None
    shapes = np.einsum("lt,ltb->lb", courses[lines], changes[lines])
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    levels, scores, around = _follow(recording, panel, ground, lines, even(shapes))
    shapes -= shapes @ ground.axes @ ground.axes.T
    spells: list[tuple[bool, tuple[int, int, int], Floats]] = []
    for number, (line, shape) in enumerate(zip(lines + panel.lines.start, shapes, strict=True)):
        level, score, beside = levels[:, number], scores[:, number], around[:, number]
        known = np.flatnonzero(~np.isnan(level))
        parts = [known[start:stop] for start, stop in pairwise([0, *_jumps(level[known]), len(known)])]
        if len(parts) < 2 or np.isnan(score[known]).any():
            continue
        spectra = np.array(
            [level[part].mean() * shape + ground.axes @ np.median(score[part], 0) for part in parts]
        )
        quiet = int(np.linalg.norm(even(spectra), axis=1).argmin())
        for part, spectrum in zip(parts, spectra - spectra[quiet], strict=True):
            if _is_level(level[part], level[parts[quiet]]) and _is_a_stripe(
                spectrum, score[part], beside[part], score[parts[quiet]], ground
            ):
                place = line, panel.along.start + part[0], panel.along.start + part[-1] + 1
                spells.append((_is_sure(spectrum, ground), place, spectrum * ground.noise))
    if len({place[0] for _, place, _ in spells}) < _MANY:
        spells = [spell for spell in spells if spell[0]]
    if not spells:
        return None
    _, places, offsets = zip(*spells, strict=True)
    return Spells(panel.direction, panel.bands.start, np.array(places), np.array(offsets, np.float32))


def _is_level(spell: Floats, quiet: Floats) -> bool:
    """An offset moves every pixel by the same amount. Things on the ground have a scatter of their own."""
    inside, outside = (float(np.mean(np.abs(each - np.median(each)))) for each in (spell, quiet))
    return inside < _RAGGED * outside and abs(float(np.median(spell) - np.median(quiet))) > _PLAIN * max(
        inside, outside
    )


def _beside(values: Values, lines: Indices) -> Values:
    """The median of two lines on either side, which one striped neighbour does not move."""
    padded = np.pad(np.arange(values.shape[1]), 2, "reflect")
    low, high = middle_two(*(values[:, padded[lines + step]] for step in (0, 1, 3, 4)))
    return (low + high) / 2


def _follow(
    recording: Recording, panel: Panel, ground: Ground, lines: Indices, filters: Floats
) -> tuple[Floats, Values, Values]:
    """At each pixel of these lines: its difference from the neighbours, matched with its line's filter and
    on the ground's axes; and the neighbours on the leading axes."""
    length = panel.shape[0]
    levels = np.full((length, len(lines)), np.nan, np.float32)
    scores = np.zeros((length, len(lines), ground.axes.shape[1]), np.float32)
    around = np.zeros_like(scores[..., :LEADING])
    for along, across in panel.pieces(panel.along):
        own = np.flatnonzero(
            (lines >= across.start - panel.lines.start) & (lines < across.stop - panel.lines.start)
        )
        if own.size:
            wider = slice(max(panel.lines.start, across.start - 2), min(panel.lines.stop, across.stop + 2))
            white, valid = ground.whiten(panel.read(recording, along, wider))
            white[~valid] = np.nan
            places, rows = lines[own] + panel.lines.start - wider.start, moved(along, -panel.along.start)
            beside = _beside(white, places)
            apart = white[:, places] - beside
            levels[rows, own], scores[rows, own] = np.vecdot(apart, filters[own]), apart @ ground.axes
            around[rows, own] = beside @ ground.axes[:, :LEADING]
    return levels, scores, around


def _jumps(level: Floats) -> list[int]:
    """By binary segmentation."""
    if len(level) < 2 * _SHORTEST:
        return []
    noise = np.median(np.abs(level[2:] - level[:-2])) / NORMAL_MEDIAN / 2**0.5 + 1e-6
    level = level.clip(*np.quantile(level, (0.01, 0.99)))

    def split(start: int, stop: int) -> list[int]:
        count = stop - start
        if count < 2 * _SHORTEST:
            return []
        sums = np.concatenate([[0], np.cumsum(level[start:stop] - level[start:stop].mean(), dtype=float)])
        cuts = np.arange(_SHORTEST, count - _SHORTEST + 1)
        sizes = np.abs(sums[cuts]) / np.sqrt(cuts * (count - cuts) / count)
        if sizes.max() < _SIGNIFICANT * noise:
            return []
        cut = start + int(cuts[sizes.argmax()])
        return [*split(start, cut), cut, *split(cut, stop)]

    return split(0, len(level))


def _is_sure(spectrum: Floats, ground: Ground) -> bool:
    """A rare material is foreign to the ground too, but its spectrum is smooth."""
    scaled = spectrum / np.sqrt(ground.axes**2 @ ground.variance + 1)
    sharp = is_sharp(np.stack([spectrum, scaled])).all() and np.abs(spectrum).max() > _SURE
    return len(spectrum) > FEW_BANDS and bool(sharp) and is_foreign(spectrum[None], ground, beyond_doubt=True)


def _is_a_stripe(spectrum: Floats, score: Floats, beside: Floats, usual: Floats, ground: Ground) -> bool:
    def raggedness(each: Floats) -> float:
        return float(np.mean(np.abs(each[:, :LEADING] - np.median(each[:, :LEADING], 0))))

    if np.abs(spectrum).max() < _FAINTEST:
        return False
    own = beside + score[:, :LEADING]
    own, beside = own - own.mean(0), beside - beside.mean(0)
    together, sizes = np.vdot(own, beside), (np.linalg.norm(own), np.linalg.norm(beside))
    continues = together > _CONTINUES * sizes[0] * sizes[1] and together > _CONTINUES * sizes[1] ** 2
    smooth = raggedness(score) < _RAGGED * raggedness(usual)
    if _is_sure(spectrum, ground):
        return bool(continues or smooth)
    # What the ground could give must also be plain to see against the ground's own raggedness.
    plain = (
        np.sum((spectrum @ ground.axes) ** 2 / ground.texture)
        + np.sum(spectrum**2)
        - np.sum((spectrum @ ground.axes) ** 2)
        > 1
    )
    return bool(continues and smooth and plain and len(score) >= _SHORTEST_DOUBTFUL)
