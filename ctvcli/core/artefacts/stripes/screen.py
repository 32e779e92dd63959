"""A cheap test of whether a panel may be striped, so that a scene without stripes is not fitted."""

from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.artefacts.stripes.geometry import Panel, even_spans, moved
from ctvcli.core.artefacts.stripes.ground import Ground, learn_ground
from ctvcli.core.noise import FEW_BANDS

# A line is followed in segments at least this long, and in at most this many, in case its stripe changes.
_SHORTEST_SEGMENT, _MOST_SEGMENTS = 48, 20
# Standard errors, for tests that number some hundreds; and for single lines, which number millions.
_SIGNIFICANT, _SIGNIFICANT_LINE = 5, 6
# Patterns under this share of the noise in the mean band, or in any one band, or in any one line, are left.
FAINTEST, FAINTEST_BAND, FAINTEST_LINE = 0.25, 0.6, 1.0
# The ground's own line means seldom vary by more than this share of its steps between pixels, and a single
# line by this many times them.
_GROUND_LINES, _GROUND_LINE = 0.04, 2


@dataclass(frozen=True)
class Suspicion:
    steady: bool
    segments: list[Panel]
    changing: list[bool]  # for each segment
    means: Floats | None = None  # (half segments, lines, bands), white; NaN where there is no data
    ground: Ground | None = None


def screen(recording: Recording, panel: Panel) -> Suspicion:
    count = min(_MOST_SEGMENTS, max(1, panel.shape[0] // _SHORTEST_SEGMENT))
    parts = [
        moved(part, panel.along.start) for part in even_spans(panel.shape[0], -(-panel.shape[0] // count))
    ]
    if (ground := learn_ground(recording, panel, careful=False)) is None:
        return Suspicion(False, [], [])
    lag = panel.direction.phases
    sums = np.zeros((len(parts), 2, 2, panel.shape[1], lag, panel.shape[2]), np.float32)
    halves = sums.reshape(-1, *sums.shape[2:])
    ends = [end for part in parts for end in ((part.start + part.stop) // 2, part.stop)]
    owners = np.searchsorted(ends, np.arange(panel.along.start, panel.along.stop), "right")
    members = (owners == np.arange(len(ends))[:, None]).astype(np.float32)
    lengths = members.sum(1)[:, None, None]

    def add(piece: tuple[slice, slice]) -> None:
        values, lines = panel.read(recording, *piece), moved(piece[1], -panel.lines.start)
        phases, gaps = panel.direction.shifts(piece[0])[1], bool(np.isnan(values.min()))
        if lag == 1 and not gaps and panel.direction.turned:
            # Whole lines, each in one run of memory: a product sums all their segments at once.
            with np.errstate(over="ignore", invalid="ignore"):
                totals = (members @ values.swapaxes(0, 1)).swapaxes(0, 1) - lengths * ground.mean
                halves[:, 0, lines, 0], halves[:, 1, lines, 0] = totals / ground.noise, lengths
            return
        for part, target in zip(parts, sums, strict=True):
            middle = (part.start + part.stop) // 2
            for half, (start, stop) in zip(target, ((part.start, middle), (middle, part.stop)), strict=True):
                rows = slice(max(0, start - piece[0].start), max(0, stop - piece[0].start))
                for phase in range(lag) if len(phases[rows]) else ():
                    own = values[rows] if lag == 1 else values[rows][phases[rows] == phase]
                    count = len(own) - (np.isnan(own).sum(0) if gaps else 0)
                    with np.errstate(over="ignore", invalid="ignore"):
                        half[0, lines, phase] += (
                            (np.nansum if gaps else np.sum)(own, 0) - count * ground.mean
                        ) / ground.noise
                    half[1, lines, phase] += count

    def add_segment(part: slice) -> None:
        for piece in panel.pieces(part):
            add(piece)

    # No two threads may add to one sum.
    if panel.direction.turned:
        list(recording.workers.stream(add, panel.pieces(panel.along)))
    else:
        list(recording.workers.stream(add_segment, parts))
    order = (halves[::2], halves[1::2]) if lag > 1 else np.array_split(halves, 2)
    # With few bands the fit is cheap, and sees through the ground's texture far better than plain means do.
    steady = panel.shape[2] <= FEW_BANDS or _stands_out(np.stack([each.sum(0) for each in order]), ground, 1)
    changing = recording.workers.each(lambda each: len(parts) > 1 and _stands_out(each, ground, 12), sums)
    with np.errstate(invalid="ignore"):
        means = (halves[:, 0, :, 0] / halves[:, 1, :, 0]).clip(-1e7, 1e7)
    return Suspicion(steady, [replace(panel, along=part) for part in parts], changing, means, ground)


def _stands_out(halves: Floats, ground: Ground, wariness: float) -> bool:
    """`halves` is (2, sum or count, lines, phases, bands). Ground lines are likelier over a short length."""
    sums, counts = np.nan_to_num(halves[:, 0]).clip(-1e12, 1e12), halves[:, 1]
    fewest = np.minimum(np.minimum(counts[:, 2:], counts[:, :-2]), counts[:, 1:-1]).min(0)
    lines = (
        np.median(fewest, 2) > max(1, np.median(fewest, 2).max() / 3)
        if fewest.min() < fewest.max()
        else fewest[..., 0] > 1
    )
    if lines.sum() < 4:
        return False
    means = sums / np.maximum(counts, 1)
    curves = ((means[:, 2:] - 2 * means[:, 1:-1] + means[:, :-2]) * (fewest > 0))[:, lines] / np.float32(
        6**0.5
    )
    on_axes = curves @ ground.axes
    rest = curves - on_axes @ ground.axes.T
    error = (
        2 / len(on_axes[0])
    ) ** 0.5 * _SIGNIFICANT  # neighbouring curves overlap, so half are independent

    def shared(each: Floats) -> tuple[Floats, Floats, Floats]:
        return each[0] * each[1], np.mean(each[0] * each[1], 0), np.mean((each[0] - each[1]) ** 2, 0) / 2

    single, both, apart = shared(rest)
    if (
        both.mean() > max(FAINTEST**2 / 4, error / len(both) ** 0.5 * apart.mean())
        or (both > np.maximum(FAINTEST_BAND**2 / 2, error * apart)).any()
        or (single > np.maximum(FAINTEST_LINE**2 / 2, _SIGNIFICANT_LINE**2 / 2 * apart)).any()
    ):
        return True
    single, both, apart = shared(on_axes)
    usual = wariness * ground.texture / 6
    return bool(
        (
            (both > error * apart / 2)
            & (both > 3 * _GROUND_LINES * usual)
            & (both > FAINTEST**2 * len(ground.axes) / 8)
        ).any()
        or (
            single
            > np.maximum(
                np.maximum(_GROUND_LINE * usual, _SIGNIFICANT_LINE**2 / 2 * apart), len(ground.axes) / 4
            )
        ).any()
    )
