"""What the ground's own lines could explain: runways, roads, field edges and crop rows."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.core.artefacts.stripes.ground import Ground
from ctvcli.core.artefacts.stripes.system import System

# Steps that last half a line this many times more than chance gives mark a scene of long lines. That excess,
# times the second figure, is then allowed to last the whole line.
_USUAL_PERSISTENCE, _LASTING = 0.6, 6
# The ground varies along a spectrum by less than this many times the noise, if it is foreign: that is, if a
# twelfth of it lies outside the ground's axes. Real edges have about a hundredth.
_FOREIGN = 12
# A spectrum is all bands' offset, or all bands' gain, if that leaves this share of it over. A gain's spectrum
# is the brightness of each line, which varies.
_UNEXPLAINED = (0.002, 0.015)
# Crop rows put this share of their steps' energy in a few frequencies; detectors spread theirs over all.
_PEAKED, _ONE_WAVE = 0.4, 0.7
# Steps outside the axes are the instrument's if they have this share of the energy of those on them.
_OUTSIDE = 0.03
# An axis whose steps are under this many times the noise's counts as outside too.
_FAINT_TEXTURE = 1.5
# Interpolation leaves this share of the correlation between a stripe's two steps.
_RESAMPLED = 0.5
# Steps look random if there are this many, with this many times the energy of the halves' disagreement, this
# much of it undone by the next, and in every quarter of the lines a median this share of their deviation.
_LEAST_RANDOM, _STEADY, _UNDONE, _EVEN = 48, 12, 0.6, 0.35
# A pattern is also foreign if it has this share of the ground's variance in some band, and this many times
# less in the median band.
_FILLS, _SPARED = 0.25, 50
# The ground's lines are no more than this many times stronger on any axis than on the leading ones, beside
# its texture there.
_UNEVEN = 20
# The strongest spectra of the steps, of which this many are examined.
_SPECTRA = 2


@dataclass(frozen=True)
class Rivals:
    spectra: Floats  # (bands, rivals): strong among the steps, and like the ground's
    shared: bool  # the strongest is shared by all bands, or falls on the lines at random, as faults do


def is_foreign(spectra: Floats, ground: Ground, *, beyond_doubt: bool = False) -> bool:
    """Whether these white (samples, bands) spectra are more like random ones than like the ground's."""
    bands, variance = len(ground.axes), np.maximum(ground.variance, 0.3)
    on_axes, energy = np.sum((spectra @ ground.axes) ** 2, 0), float(np.sum(spectra**2))
    along = energy / max(float(np.sum(on_axes / variance)) + energy - float(on_axes.sum()), 1e-30)
    like_ground, at_random = variance.mean(), bands / (np.sum(1 / variance) + bands - len(variance))
    if spares_most_bands(np.mean(spectra**2, 0) / (ground.axes**2 @ ground.variance + 1)):
        return True
    if like_ground < 2 * at_random:  # with few bands, the two may be too alike to tell
        return not beyond_doubt
    return bool(along < min(_FOREIGN, np.sqrt(like_ground * at_random)))


def spares_most_bands(shares: Floats) -> bool:
    """From a pattern's share of each band's variance. Lines on the ground show wherever the ground does."""
    return len(shares) > 2 and bool(shares.max() > max(_FILLS, _SPARED * np.median(shares)))


def rivals(system: System, ground: Ground, alike: Floats, pairs: Mask) -> Rivals:
    sums, lag = system.sums, system.sums.lag
    pairs = pairs & (sums.normal[:, :, 0, 0, 0] > 0).all(0)
    if pairs.sum() < 2:
        return Rivals(system.axes[:, :0], False)
    means = sums.lines[:, :, 0] / np.maximum(sums.moments[..., :1, 0], 1)
    steps = (means[:, lag:] - means[:, :-lag])[:, pairs]
    on_axes = (sums.pulls[..., 0] / np.maximum(sums.normal[..., 0, 0], 1e-20))[:, pairs]
    steps += (on_axes - steps @ system.axes) @ system.axes.T
    both, errors = steps[0].T @ steps[1], (steps[0] - steps[1]) / 2
    energies, spectra = (part[..., : -_SPECTRA - 1 : -1] for part in np.linalg.eigh(both + both.T))
    terms = (sums.moments[..., 0, :].sum(0) / np.maximum(sums.counts, 1)[:, None])[lag:][pairs]
    found, shared = [], False
    for number, (energy, spectrum) in enumerate(zip(energies / 2, spectra.T, strict=True)):
        if energy <= 0 or number >= max(1, len(spectrum) - 2):
            break
        sizes = steps.mean(0) @ spectrum
        chance = 3 * np.sum((sizes**2) @ (errors - np.outer(errors @ spectrum, spectrum)) ** 2) / energy**2
        plain = False
        for shape in alike.T:
            field = system.field(shape.reshape(1, system.kinds, -1))[0]
            effect = (sizes**2 @ terms) @ field
            left = 1 - (effect @ spectrum) ** 2 / (effect @ effect + 1e-30)
            plain |= bool(left < _UNEXPLAINED[bool(field[1:].any())] + chance)
        random = len(sizes) >= _LEAST_RANDOM * lag and _is_random(sizes, errors @ spectrum, lag)
        plain = (plain or random) and not _is_peaked(sizes)
        shared |= plain and number == 0
        if not plain and (
            len(spectrum) < 3
            or not is_foreign(spectrum[None], ground)
            or len(spectrum) == len(ground.variance)
        ):
            found.append(spectrum)
    return Rivals(np.reshape(found, (-1, len(system.axes))).T, shared)


def _is_random(steps: Floats, errors: Floats, lag: int) -> bool:
    """Detectors' errors are alike all across the scene, the same from end to end, and undone by the next."""
    energy, quarters = np.mean(steps**2), [np.median(np.abs(part)) for part in np.array_split(steps, 4)]
    undone = -2 * np.mean(steps[lag:] * steps[:-lag]) / (_RESAMPLED if lag > 1 else 1)
    return bool(
        energy > _STEADY * np.mean(errors**2)
        and undone > _UNDONE * energy
        and min(quarters) > _EVEN * energy**0.5
    )


def _is_peaked(steps: Floats) -> bool:
    """Odd and even lines are the electronics', so the highest frequency does not count."""
    power = np.abs(np.fft.rfft(steps * np.hanning(len(steps) + 2)[1:-1])) ** 2
    return len(power) > 20 and bool(np.convolve(power[:-3], np.ones(3), "same").max() > _PEAKED * power.sum())


def is_one_wave(cycle: Floats) -> bool:
    """Whether a (lines, bands) cycle is mostly one frequency, as crop rows are."""
    power = np.sum(np.abs(np.fft.rfft(cycle, axis=0)[1:]) ** 2, 1)
    return bool(power.max() > _ONE_WAVE * power.sum())


def lasting_steps(system: System, usable: Mask, persistence: Floats, texture: Floats) -> tuple[Floats, float]:
    """On each axis, the variance of the mean steps that is the ground's own; and the stripes' width in lines.

    A stripe's step is undone by the next, so that they correlate by -0.5; the ground's steps do not. Wide or
    resampled stripes correlate less, by as much as their part outside the ground's axes shows.
    """
    sums, lag = system.sums, system.sums.lag
    steps = (sums.steps - sums.steps[usable].mean(0)) * usable[:, None]
    error, spread = np.mean(1 / sums.weights[usable], 0), np.mean(steps[usable] ** 2, 0) + 1e-20
    undone = -2 * np.mean((steps[lag:] * steps[:-lag])[usable[lag:] & usable[:-lag]], 0)
    excess = np.maximum(spread - error, 0)
    means = sums.lines[:, :, 0].sum(0) / np.maximum(sums.counts, 1)[:, None]
    rest = (means[lag:] - means[:-lag]) * usable[:, None]
    rest -= rest @ system.axes @ system.axes.T
    faint = texture < _FAINT_TEXTURE * min(2, texture.min())
    rest, noise = (
        np.hstack([rest, steps[:, faint]]),
        error[faint].sum() + 2 * (len(system.axes) - len(error)) / np.median(sums.counts[lag:][usable]),
    )
    sharpness = _RESAMPLED if lag > 1 else 1.0
    if np.sum(rest**2) / usable.sum() > max(_OUTSIDE * excess.sum(), 3 * noise):
        sharpness = float(np.clip(-2 * np.sum(rest[lag:] * rest[:-lag]) / np.sum(rest**2), 0.25, 1))
    # One axis alone may look so by chance, so the axes that hold more than error are judged together.
    shares, weights = (excess - undone / sharpness) / spread, (excess / spread) ** 2
    share = np.minimum(shares, 1.5 * (shares @ weights) / max(weights.sum(), 1e-9))
    lasting = 2 * (share - 4 / sharpness / np.sqrt(usable.sum())) * spread
    long_lines = _LASTING * max(persistence[0] / _USUAL_PERSISTENCE - 1, 0) * error
    most = np.minimum(excess, _UNEVEN * spread[0] / texture[0] * texture)
    return np.clip(np.maximum(lasting, long_lines), 0, most), 1 / sharpness
