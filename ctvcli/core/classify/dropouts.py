"""Dropouts: runs and blocks of one value that nothing declares, as lost telemetry leaves them.

Saturation, clipped dark water and painted masks are runs of one value too, and are left. A dropout lies far
from what its surroundings and the other bands predict, and has the outline of the read-out. A run that is
its line's least or greatest number, and no dropout, shows a limit of that line.
"""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ctvcli.arrays import Flags, Floats, Indices, Mask, Statuses, Values
from ctvcli.core.classify.limits import Limits, of_lines
from ctvcli.core.classify.measured import Measured
from ctvcli.core.classify.outlines import have_read_out_shapes, look_like_ground
from ctvcli.core.filters import labelled
from ctvcli.core.found import Found
from ctvcli.core.gaps import fill_gaps, nearest_known
from ctvcli.core.matrices import unfold
from ctvcli.core.parallel import spans
from ctvcli.core.robust import LEAST_NOISE, percentiles, spread_sample
from ctvcli.core.status import Status
from ctvcli.core.survey import CHANCE, LONGEST_RUN, Repeats
from ctvcli.window import Window

# A run counts if chance would not give it, at the rate at which its band repeats; and so it is between these
# lengths. A band that would need longer ones has too few levels to judge.
_SHORTEST, _LONGEST = 5, LONGEST_RUN
# Rows are looked at closely if chance would give their runs in one scene of so many.
_SCENES = 1000
# A run lies far from its prediction beyond this many times the usual step between pixels.
_FAR = 4
# Where every band is lost, the shape must be a rectangle, or runs no thicker than this.
_THICKEST, _RECTANGULAR = 8, 0.9
_BLOCK_VALUES, _CHANCE_LINES = 2**21, 40

Pixels = tuple[Indices, Indices, Flags]
LineLimits = tuple[int, slice, Floats]  # the axis that the lines follow, which they are, and their levels


@dataclass(frozen=True)
class Dropouts:
    rows: Indices  # in order
    columns: Indices
    bands: Flags  # each pixel's lost bands, as bits
    found: Found

    def mark(self, values: Values, status: Statuses, window: Window) -> None:
        near = slice(*np.searchsorted(self.rows, (window.row, window.row + window.rows)))
        rows, columns = self.rows[near] - window.row, self.columns[near] - window.column
        inside = (columns >= 0) & (columns < window.columns)
        pixel, band = np.nonzero(np.unpackbits(self.bands[near][inside], axis=1, count=values.shape[2]))
        lost = rows[inside][pixel], columns[inside][pixel], band
        status[lost] = np.where(status[lost], status[lost], Status.LOST)


def find_dropouts(scene: Measured) -> list[Dropouts | Limits]:
    rows, columns, bands = scene.shape
    height = max(4 * _LONGEST, _BLOCK_VALUES // (columns * bands))
    suspect = _rows_with_runs(scene.repeats, rows * columns * bands)
    blocks = [
        Window(down.start, across.start, down.stop - down.start, across.stop - across.start)
        for down in spans(rows, height)
        if suspect[down.start : down.stop + _LONGEST].any()
        for across in spans(columns, max(2 * _LONGEST, _BLOCK_VALUES // (height * bands)))
    ]
    parts, levels = [], dict[int, Floats]()
    for lost, cuts in scene.workers.stream(partial(_in_block, scene), blocks):
        parts += [lost] if lost else []
        for axis, lines, own in cuts:
            if axis not in levels:
                levels[axis] = np.full((2, scene.shape[1 - axis], bands), np.nan, np.float32)
            levels[axis][:, lines] = (
                np.fmin(levels[axis][0, lines], own[0]),
                np.fmax(levels[axis][1, lines], own[1]),
            )
    limits = [Limits(np.expand_dims(each, 1 + axis)) for axis, each in sorted(levels.items())]
    if not parts:
        return [*limits]
    y, x, bits = (np.concatenate(each) for each in zip(*parts, strict=True))
    order, spoilt = np.argsort(y, kind="stable"), np.unpackbits(np.bitwise_or.reduce(bits), count=bands)
    found = Found(
        "dropouts", "dropouts", np.where(spoilt, np.nan, 0), values=int(np.bitwise_count(bits).sum())
    )
    return [Dropouts(y[order], x[order], bits[order], found), *limits]


def _rows_with_runs(repeats: Repeats, values: int) -> Mask:
    """Those whose runs chance would not give in so many values, at the rate of lines that repeat little."""
    chance, found = repeats.chance, np.zeros(len(repeats.longest), bool)
    for rows in spans(len(found), _BLOCK_VALUES // 8 // len(chance)):
        longest = repeats.longest[rows]
        surprise = np.where(longest + 1 >= _least_lengths(chance), longest, 0) @ -np.log(chance)
        found[rows] = (surprise > np.log(_SCENES * values)) | (longest + 1 == _LONGEST).any(1)
    return found


def _least_lengths(chance: Floats) -> Indices:
    return np.maximum(np.ceil(np.log(CHANCE) / np.log(chance.clip(1e-9, 0.99))).astype(int) + 1, _SHORTEST)


def _in_block(scene: Measured, block: Window) -> tuple[Pixels | None, list[LineLimits]]:
    around = block.widened(_LONGEST, scene.shape)
    values = scene.read(around)
    repeats = {axis: same for axis in (0, 1) if (same := _repeats(values.swapaxes(0, axis))) is not None}
    runs = [
        run.swapaxes(0, axis)
        for axis, same in repeats.items()
        if (run := _runs(values.swapaxes(0, axis), *same)) is not None
    ]
    pixels = None
    if runs and (lost := _lost(scene, values, np.logical_or.reduce(runs))).any():
        values, lost = np.where(lost, np.nan, values), lost[block.within(around).slices]
        y, x = np.nonzero(lost.any(2))
        pixels = (y + block.row, x + block.column, np.packbits(lost[y, x], axis=1)) if y.size else None
    levels = {axis: of_lines(values.swapaxes(0, axis), same[1], scene.mean) for axis, same in repeats.items()}
    return pixels, [(axis, around.slices[1 - axis], own) for axis, own in levels.items() if own is not None]


def _repeats(values: Values) -> tuple[Mask, Mask] | None:
    """Where a value is the same as the next along the first axis, and the lines and bands that have a run."""
    if len(values) <= _SHORTEST:
        return None
    # A run holds two values this far apart at any such stride, which rules out most blocks at little cost.
    sparse = values[:: _SHORTEST // 2]
    if np.count_nonzero(sparse[1:] == sparse[:-1]) == 0:
        return None
    same = values[1:] == values[:-1]
    chosen = np.asarray(_starts(same, _SHORTEST).any(0))
    return (same, chosen) if chosen.any() else None


def _starts(same: Mask, length: int) -> Mask:
    return reduce(np.logical_and, (same[n : len(same) - length + 2 + n] for n in range(length - 1)))


def _runs(values: Values, same: Mask, chosen: Mask) -> Mask | None:
    # The median line tells how often values repeat by chance, however many the dropouts.
    holding = np.flatnonzero(~np.isnan(values[::_SHORTEST]).all((0, 2)))
    lines = spread_sample(holding, _CHANCE_LINES) if holding.size else np.arange(1)
    pairs = np.count_nonzero(~np.isnan(np.diff(values[:, lines], axis=0)), 0)
    rates = np.where(pairs, same[:, lines].sum(0) / np.maximum(pairs, 1), np.nan)
    lengths = _least_lengths(np.nan_to_num(percentiles(rates, [0.5])[0], nan=1))
    runs = np.zeros((len(same) + 1, *same.shape[1:]), bool)
    line, band = np.nonzero(chosen)
    for length in np.unique(lengths[band][lengths[band] <= min(_LONGEST, len(runs))]).tolist():
        own = line[lengths[band] == length], band[lengths[band] == length]
        along, which = np.nonzero(_starts(same[:, own[0], own[1]], length))
        for n in range(length):
            runs[along + n, own[0][which], own[1][which]] = True
    return runs if runs.any() else None


def _lost(scene: Measured, values: Values, runs: Mask) -> Mask:
    scaled = ((values - scene.mean) / scene.span.astype(np.float32)).clip(-1e4, 1e4)
    gaps, pixels = np.isnan(scaled), np.asarray(runs.any(2))
    step = np.maximum(_usual_step(scaled, runs | gaps), LEAST_NOISE)
    # The surroundings' guess, moved as far as the pixel's nearest sound band departs from its own.
    guess = scaled.copy()
    fill_gaps(guess, gaps | pixels[..., None])
    sound, own, guess = ~(runs | gaps)[pixels], scaled[pixels], guess[pixels]
    departure = np.nan_to_num(np.take_along_axis(own - guess, nearest_known(sound), 1)) * sound.any(
        1, keepdims=True
    )
    labels, count = labelled(runs)
    label = labels[pixels][runs[pixels]]
    sizes = np.maximum(np.bincount(label, minlength=count + 1), 1)

    def mean(each: Values | Mask) -> Values:
        return np.bincount(label, np.broadcast_to(each, own.shape)[runs[pixels]], count + 1) / sizes

    jump, miss = mean(guess - own), mean(guess + departure - own)
    y, x = np.nonzero(pixels)
    floor = mean(values[pixels] == scene.extremes[0]) > 0.5
    # A flat field moves the ceiling from line to line.
    ceiling = (
        mean((own > 0) & ((own == np.fmax.reduce(scaled, 0)[x]) | (own == np.fmax.reduce(scaled, 1)[y])))
        > 0.5
    )
    far = np.abs(miss) > np.maximum(_FAR * mean(step), np.abs(jump) / 2)
    # At a floor or a ceiling clipping can explain a run; elsewhere, flat ground of few levels.
    unlike = mean(np.abs(guess + departure - own)) > mean(step)
    faulty = np.where(floor, far & (miss > 0), np.where(ceiling, far & (miss < 0), unlike))
    blind = mean(~sound.any(1, keepdims=True)) > 0.5
    # Lost telemetry is one number, or each band's floor. A block of one spectrum was painted.
    numbered = floor | (
        mean(
            np.fmin.reduce(values[pixels], 1, keepdims=True)
            == np.fmax.reduce(values[pixels], 1, keepdims=True)
        )
        > 0.5
    )
    if (faulty & blind).any():
        from scipy.ndimage import find_objects

        for number, box in enumerate(find_objects(labels), 1):
            if faulty[number] and blind[number]:
                shape, thin_only = (
                    labels[box][..., 0] == number,
                    bool(ceiling[number] or not numbered[number]),
                )
                faulty[number] = _has_a_packets_shape(shape, box, pixels.shape, thin_only)
    faulty[0] = False
    if not faulty.any():
        return np.zeros_like(runs)
    possible = have_read_out_shapes(labels, count)
    faulty &= possible & ~((floor | ceiling) & look_like_ground(scaled / step, labels, count))
    # A packet is lost in all the bands that it spans, even those where its value is plausible.
    return runs & faulty[labels].any(2, keepdims=True) & (faulty | (possible & ~ceiling))[labels]


def _usual_step(scaled: Values, unusable: Mask) -> Values:
    usable = ~(unusable[:, 1:] | unusable[:, :-1])
    steps = np.where(usable, np.abs(np.diff(scaled, axis=1)), np.nan)[:: max(1, len(scaled) // 12)]
    return np.nan_to_num(percentiles(unfold(steps), [0.5])[0], nan=np.inf)


def _has_a_packets_shape(
    shape: Mask, box: tuple[slice, ...], block: tuple[int, ...], thin_only: bool
) -> bool:
    length = max(shape.shape)
    usual = min(np.median(shape.sum(axis)) for axis in (0, 1))
    if usual <= _THICKEST and length >= 3 * usual:
        return True
    inside = [part.start > 0 and part.stop < size for part, size in zip(box, block, strict=False)]
    # A roof may be rectangular and saturate every band, and a region on the edge may be fill.
    return not thin_only and any(inside) and shape.mean() > _RECTANGULAR
