"""Slanted stripes that fill a few bands and spare the rest, as a scanner's do once it is put on a map grid.

The sound bands then give the ground. Gridding moves each pixel by up to its own width, so a pixel is also
matched with whichever of the lines around it fits best. That makes the steps between lines a mixture, which
the likelihood in `likelihood.py` does not describe.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.artefacts.stripes.geometry import Direction, Panel, even_spans, fade, moved
from ctvcli.core.parallel import spans
from ctvcli.core.survey import STRIP_VALUES
from ctvcli.window import Window

# Stripes fill a band at this share of its variance, and spare the median one at this many times less.
_FILLS, _SPARED = 0.25, 50
# The ground is predicted from this many components of the sound bands; more would magnify faint stripes.
_COMPONENTS = 16
# The spared half of fewer bands than this cannot predict the ground.
_LEAST_BANDS = 13
# A band is striped if its lines hold this share of what the prediction leaves, at this many standard errors.
_LEAST_SHARE, _SIGNIFICANT = 0.15, 5
# A pixel may belong this many thirds of a pixel to either side, and moves only to gain this much in misfit.
_REACH, _WORTH_MOVING = 2, 12
# What varies more slowly than over this many thirds is ground.
_TREND = 181
# Rounds of matching, in which values are clipped at this many deviations from their line.
_ROUNDS, _CLIPPED = 3, 4


@dataclass(frozen=True)
class ScanLines:
    """Places are thirds of a pixel across the lines, counted from `first`. `owned` is where it applies."""

    direction: Direction
    first: int
    owned: tuple[int, int]
    bands: Indices
    predictors: Indices
    weights: Floats  # (predictors, bands)
    level: Floats  # (places, bands): what the prediction leaves of the ground
    offsets: Floats
    noise: Floats

    def correct(self, values: Values, window: Window) -> None:
        along, across = self.direction.slices(window)
        shifts, phases = self.direction.shifts(along)
        lag, values = self.direction.phases, self.direction.view(values)
        for rows in spans(len(values), 2**18 // values[0].size):
            places = np.add.outer(
                lag * shifts[rows] + phases[rows], lag * np.arange(across.start, across.stop)
            )
            places -= self.first
            y, x = np.nonzero((places >= self.owned[0]) & (places < self.owned[1]))
            chosen = self.matched(self.residuals(values[rows][y, x]), places[y, x])
            values[rows][y[:, None], x[:, None], self.bands] -= self.offsets[chosen]

    def residuals(self, spectra: Floats) -> Floats:
        return spectra[:, self.bands] - spectra[:, self.predictors] @ self.weights

    def matched(self, residuals: Floats, places: Indices) -> Indices:
        steps = np.arange(-_REACH, _REACH + 1)
        tried, rest = (places + steps[:, None]).clip(0, len(self.offsets) - 1), residuals - self.level[places]
        weights = np.where(np.isnan(rest), 0, 0.5 / self.noise).astype(np.float32)
        rest, offsets = np.nan_to_num(rest).astype(np.float32), self.offsets.astype(np.float32)
        misfits = [np.log(1 + np.square((rest - offsets[each]) * weights)).sum(1) for each in tried]
        best = np.argmin(5 * np.array(misfits) + _WORTH_MOVING * (steps != 0)[:, None], 0)
        return np.take_along_axis(tried, best[None], 0)[0]


def find_scan_lines(recording: Recording, panel: Panel) -> ScanLines | None:
    lag, (_, lines, bands) = panel.direction.phases, panel.shape
    mean = recording.mean[panel.bands]
    sums, counts, moments = (
        np.zeros((2, lag * lines, bands)),
        np.zeros((2, lag * lines, 1)),
        np.zeros((bands, bands)),
    )
    for half, spectra, places in _pixels(recording, panel):
        centred = spectra.astype(float) - mean
        _add(sums[half], counts[half], centred, places)
        moments += centred.T @ centred
    means, totals = sums.sum(0) / np.maximum(counts.sum(0), 1), counts.sum(0)
    halves, full = sums / np.maximum(counts, 1), counts[..., 0].min(0) >= 2
    pairs = full[lag:] & full[:-lag]
    if pairs.sum() < 8 * lag:
        return None
    within = (moments - means.T @ (means * totals)) / max(1, totals.sum() - np.count_nonzero(totals))
    spread = np.sqrt(np.maximum(np.diag(within), 0)) + 1e-6 * recording.span[panel.bands]
    steps = (halves[:, lag:] - halves[:, :-lag])[:, pairs] / 2**0.5
    shares = np.abs(np.mean(steps[0] * steps[1], 0)) / spread**2
    if bands < _LEAST_BANDS or shares.max() < max(_FILLS, _SPARED * np.median(shares)):
        return None
    sound = np.flatnonzero(shares <= np.median(shares))
    scaled = within[np.ix_(sound, sound)] / np.outer(spread[sound], spread[sound])
    axes = np.linalg.eigh(scaled)[1][:, -_COMPONENTS:] / spread[sound, None]
    weights = (
        axes @ np.linalg.pinv(axes.T @ within[np.ix_(sound, sound)] @ axes, 1e-9) @ axes.T @ within[sound]
    )
    left = np.maximum(np.diag(within) - np.einsum("sb,sb->b", weights, within[sound]), (1e-3 * spread) ** 2)
    steps -= steps[..., sound] @ weights
    both, apart = np.mean(steps[0] * steps[1], 0), np.mean((steps[0] - steps[1]) ** 2, 0) / 2
    striped = (both > _LEAST_SHARE * left) & (both > _SIGNIFICANT * apart / np.sqrt(pairs.sum() / 2))
    striped[sound] = False
    if not striped.any():
        return None
    owned = lag * np.flatnonzero(fade(panel, recording.shape) > 0.5)[[0, -1]] + (0, lag)
    means += mean
    rest = (means - means[:, sound] @ weights)[:, striped]
    level = _trend(rest, totals[:, 0] > 0)
    found = ScanLines(
        panel.direction,
        lag * panel.lines.start,
        (int(owned[0]), int(owned[1])),
        np.flatnonzero(striped),
        sound,
        weights[:, striped],
        level,
        (rest - level) * (totals > 0),
        np.sqrt(left[striped]),
    )
    for _ in range(_ROUNDS):
        found = _refined(recording, panel, found, both[striped])
    return replace(found, bands=found.bands + panel.bands.start, predictors=sound + panel.bands.start)


def _refined(recording: Recording, panel: Panel, found: ScanLines, variance: Floats) -> ScanLines:
    sums, counts, sizes = np.zeros_like(found.offsets), np.zeros((len(found.offsets), 1)), 0.0
    for _, spectra, places in _pixels(recording, panel):
        residuals = found.residuals(spectra)
        chosen = found.matched(residuals, places)
        errors = residuals - found.level[places] - found.offsets[chosen]
        errors = errors.clip(-_CLIPPED * found.noise, _CLIPPED * found.noise)
        _add(sums, counts, errors, chosen)
        sizes += np.abs(errors).sum(0)
    noise = np.maximum(sizes / counts.sum() * (np.pi / 2) ** 0.5, found.noise / 100)
    offsets = found.offsets + sums / np.maximum(counts, 1)
    # A line of few pixels is known less well.
    trust = counts / (counts + noise**2 / variance)
    return replace(found, offsets=offsets * np.where(counts > 0, trust, 1), noise=noise)


def _pixels(recording: Recording, panel: Panel) -> Iterator[tuple[int, Floats, Indices]]:
    """Whole spectra and their places, a piece at a time. Stretches of the lines go to two halves by turns."""
    length, lines, bands = panel.shape
    for number, piece in enumerate(
        even_spans(length, max(2, min(length // 8, STRIP_VALUES // (2 * lines * bands))))
    ):
        block = panel.read(recording, along := moved(piece, panel.along.start), panel.lines)
        y, x = np.nonzero(~np.isnan(block).any(2))
        yield number % 2, block[y, x], panel.direction.phases * x + panel.direction.shifts(along)[1][y]


def _add(sums: Floats, counts: Floats, values: Floats, places: Indices) -> None:
    np.add.at(sums, places, values)
    counts[:, 0] += np.bincount(places, minlength=len(counts))


def _trend(values: Floats, known: Mask) -> Floats:
    places = np.flatnonzero(known)
    knots = places[:: _TREND // 4]
    medians = np.array([np.median(values[places[np.abs(places - knot) <= _TREND // 2]], 0) for knot in knots])
    return np.column_stack([np.interp(np.arange(len(values)), knots, band) for band in medians.T])
