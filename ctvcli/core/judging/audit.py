"""Audits a tile from its input, its result and their difference alone. It knows nothing of what was found."""

from collections.abc import Iterator, Sequence

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.classify import have_read_out_shapes, label_bands
from ctvcli.core.judging.lines import LineProfile, line_profile
from ctvcli.core.matrices import unfold
from ctvcli.core.parallel import SERIAL, Workers, spans
from ctvcli.core.robust import NORMAL_MEDIAN, percentiles, spread_sample
from ctvcli.core.task import Concern
from ctvcli.window import Window
from ctvcli.wording import count, numbered, ranges

_SENTENCES = {
    "region": "A region with an outline like the ground's was changed in {bands}, by up to {size:.0f} times "
    "the noise. Look at {place}.",
    "line": "A line with soft edges, like the ground's, was changed in {bands}, by up to {size:.0f} times "
    "the noise. Look at {place}.",
    "level": "The level of {bands} moved, by up to {size:.1f} times the noise. Look at {place}.",
    "new columns": "The result has stripes along columns that the input had not, in {bands}, of up to "
    "{size:.1f} times the noise. Look at {place}.",
    "new rows": "The result has stripes along rows that the input had not, in {bands}, of up to {size:.1f} "
    "times the noise. Look at {place}.",
    "columns": "Still there: stripes along columns in {bands}, of up to {size:.1f} times the noise. Look at "
    "{place}.",
    "rows": "Still there: stripes along rows in {bands}, of up to {size:.1f} times the noise. Look at "
    "{place}.",
}
STRIPES_LEFT = ("columns", "rows")

# What covers a whole band can be seen from this share of the noise.
_VISIBLE = 0.5
# One place stands out at this many times the noise, and as many times the band's usual change.
_OUTSTANDING = 5
# A region was painted over if the change is this share of its contrast with the rest of the band.
_ERASED = 0.25
# A region this many times as long as it is wide is a line, at whatever angle.
_STRAIGHT = 4
_SAMPLE_PIXELS, _SCREEN_VALUES, _MOST_RANGES = 3000, 2**20, 6


def audit(
    before: Values, after: Values, bands: Indices, noise: Floats, window: Window, workers: Workers = SERIAL
) -> tuple[Concern, ...]:
    """`noise` is that of every band, and `bands` are those that were cleaned."""
    noise = np.where(np.isin(np.arange(len(noise)), bands) & (noise > 0), noise, np.nan).astype(np.float32)
    pixels = spread_sample(np.arange(len(unfold(before))), _SAMPLE_PIXELS)

    def look(axis: int | None) -> list[Concern]:
        """Along the lines that follow an axis, or else over the whole tile."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if axis is not None:
                profile = line_profile(before, after, noise, axis)
                return [*_lines(profile, axis, window)] if profile else []
            recorded = unfold(before)[pixels]
            change = recorded - unfold(after)[pixels]
            return [*_levels(change, noise), *_regions(before, after, recorded, change, noise, window)]

    return tuple(concern for found in workers.each(look, (None, 0, 1)) for concern in found)


def spell_out(concerns: Sequence[Concern]) -> list[str]:
    """One sentence for each kind, however many tiles found it."""
    sentences = []
    for kind, sentence in _SENTENCES.items():
        if alike := [each for each in concerns if each.kind == kind]:
            numbers = sorted({band for each in alike for band in each.bands})
            listed, worst = ranges(numbers), max(alike, key=lambda each: each.size)
            few = listed.count(",") < _MOST_RANGES
            bands = numbered("band", numbers) if few else count(len(numbers), "band")
            sentences.append(sentence.format(bands=bands, size=worst.size, place=worst.place))
    return sentences


def _concern(
    kind: str, sizes: Floats, chosen: Mask, places: Sequence[str] | None = None
) -> Iterator[Concern]:
    if chosen.any():
        worst = int(np.where(chosen, sizes, -1).argmax())
        place = f"band {worst + 1}" + (f", {places[worst]} (from 0)" if places else "")
        yield Concern(kind, tuple((np.flatnonzero(chosen) + 1).tolist()), float(sizes[worst]), place)


def _levels(change: Floats, noise: Floats) -> Iterator[Concern]:
    """Impulses move the mean and skewed noise the median; a shift of the whole band moves both."""
    known = np.maximum(np.isfinite(change).sum(0), 1)
    mean, (low, median, high) = np.nansum(change, 0, float) / known, percentiles(change, (0.16, 0.5, 0.84))
    sizes = np.minimum(np.abs(mean), np.abs(median)) / noise
    yield from _concern("level", sizes, (sizes > _VISIBLE) & (sizes * noise > (high - low) / 4))


def _lines(profile: LineProfile, axis: int, window: Window) -> Iterator[Concern]:
    name, first = ("column", window.column) if axis == 0 else ("row", window.row)
    before, after = profile.stripes
    added = after > 2 * before + _VISIBLE
    yield from _concern(f"new {name}s", after, added)
    yield from _concern(f"{name}s", after, (after > _VISIBLE) & ~added)
    # The optics spread an edge over two steps or more; a detector's line stands sharp.
    steps = np.nan_to_num(np.diff(profile.change, axis=0))
    soft = np.minimum(np.abs(steps[1:]), np.abs(steps[:-1])) * (steps[1:] * steps[:-1] > 0)
    usual = np.sqrt(np.mean(np.sort(steps**2, 0)[: max(1, len(steps) - 6)], 0))
    sizes = soft.max(0)
    places = [f"{name} {first + line + 1}" for line in soft.argmax(0)]
    yield from _concern("line", 2 * sizes, sizes > np.maximum(_OUTSTANDING * usual, _OUTSTANDING / 2), places)


def _regions(
    before: Values, after: Values, recorded: Floats, change: Floats, noise: Floats, window: Window
) -> Iterator[Concern]:
    """Those of 3 x 3 pixels or more that moved one way, and are no blocks of the read-out."""
    limit = _OUTSTANDING * np.fmax(percentiles(np.abs(change), [0.5])[0] / NORMAL_MEDIAN, noise) + 0 * noise
    middle = percentiles(recorded, [0.5])[0]
    # Any such region holds a pixel of this lattice.
    hit = np.zeros(len(noise), bool)
    for rows in spans(len(before), 3 * (_SCREEN_VALUES // before[0].size + 1)):
        hit |= (np.abs(before[rows][::3, ::3] - after[rows][::3, ::3]) > limit).any((0, 1))
    sizes, places = np.zeros(len(noise)), [""] * len(noise)
    for band in np.flatnonzero(hit).tolist():
        values = np.ascontiguousarray(before[..., band])
        moved = values - after[..., band]
        large = np.abs(moved) > np.maximum(limit[band], _ERASED * np.abs(values - middle[band]))
        cores = _eroded(large & (moved > 0)) | _eroded(large & (moved < 0))
        if cores.any() and (cores := cores & _ragged(values, large, cores)).any():
            row, column = np.unravel_index(np.where(cores, np.abs(moved), 0).argmax(), moved.shape)
            sizes[band] = abs(moved[row, column]) / noise[band]
            places[band] = f"row {window.row + row}, column {window.column + column}"
    yield from _concern("region", sizes, sizes > 0, places)


def _eroded(mask: Mask) -> Mask:
    tall = mask[:-2] & mask[1:-1] & mask[2:]
    cores = np.zeros_like(mask)
    cores[1:-1, 1:-1] = tall[:, :-2] & tall[:, 1:-1] & tall[:, 2:]
    return cores


def _ragged(values: Floats, large: Mask, cores: Mask) -> Mask:
    """A region of one recorded value is taken whole, though it moved far only in part. Single values that
    touch a region are no part of its outline."""
    level = np.median(values[cores])
    region = values == level if np.mean(values[cores] == level) > 0.5 else large
    squares = region[1:, 1:] & region[1:, :-1] & region[:-1, 1:] & region[:-1, :-1]
    labels, number = label_bands(np.pad(squares, ((0, 1), (0, 1)))[..., None])
    ragged = ~have_read_out_shapes(labels, number)
    for label in np.unique(labels[cores, 0]).tolist():
        if ragged[label]:
            width, length = np.linalg.eigvalsh(np.cov(np.nonzero(labels[..., 0] == label), bias=True))
            ragged[label] = length < _STRAIGHT**2 * width
    return ragged[labels[..., 0]]
