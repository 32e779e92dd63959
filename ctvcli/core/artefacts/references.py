"""What dark and white references tell of the artefacts in reflectance = panel (counts - dark) / light.

A reference is the detector's fixed pattern plus noise ε, and that noise stays in every row as a stripe: at a
true reflectance r, with a panel of 1, the error is -((1 - r) ε_dark + r ε_white) / light.

Let h be the two references less their smooth profiles, with covariance Σ. If both parts are Gaussian,
E[ε | h] = N Σ⁻¹ h, where N holds the two noise variances. One line may be a single frame or the mean of a
hundred, so N is not assumed: it is fitted by regressing the scene's column means on Σ⁻¹ h. That uses second
differences between bands, where the ground is faint. What h cannot predict is left to the fit of stripes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.classify import DeadLines, Fill, Limits, Measured, with_faults
from ctvcli.core.found import Found
from ctvcli.core.survey import Scene, strip_windows
from ctvcli.window import Window

# A smooth profile is a moving parabola through this many columns, or more. Smaller scenes get no fit.
_SMOOTH, _LEAST_COLUMNS, _LEAST_BANDS = 31, 16, 5
_DOUBLINGS = 3
# Beyond this many standard deviations from its neighbours an element is hot or weak, and not noisy.
_OUTLYING = 4
# Neighbouring bands are pooled until about this many elements lie within a standard deviation of the weights.
_POOLED = 600
# A fitted variance is shrunk to 0 at this many standard errors.
_SIGNIFICANT = 3
# An element is dead if it gets under this share of its neighbours' light: it has five times their noise.
_DEAD = 0.2
# The standard deviation of a Gaussian, over its median absolute deviation.
_MAD = 1.4826


@dataclass(frozen=True)
class Referenced:
    """How a scene was made from counts. The frames are (columns, bands), with NaN where they are unusable."""

    counts: Scene
    formula: Callable[[Values], Values]  # from whole rows of counts to the scene's values, to the last bit
    dark: Floats | None
    light: Floats | None  # white less dark
    panel: Floats  # by band


@dataclass(frozen=True)
class ReferenceNoise:
    """true = (recorded + offsets) * factors, each (columns, bands)."""

    offsets: Floats
    factors: Floats
    found: Found

    def correct(self, values: Values, window: Window) -> None:
        values += self.offsets[window.slices[1]]
        values *= self.factors[window.slices[1]]


def carried_fills(counts: Measured, made: Referenced) -> tuple[Fill, ...]:
    """A marker in the counts is another number in each column of the scene."""
    shape = (1, *counts.scene.shape[1:])
    return tuple(
        replace(
            fill, levels=made.formula(np.broadcast_to(fill.levels, shape).astype(np.float32))[0], inside=False
        )
        for fill in counts.classifier.fills
    )


def carried_over(scene: Measured, counts: Measured, made: Referenced, *, photons: bool) -> Measured:
    """The scene with the faults of its counts, where saturation and lost values are each one number. Lost
    values stay where they are, and a limit moves with each column."""
    classifier = replace(counts.classifier, bands=scene.bands)
    counts = with_faults(replace(counts, classifier=classifier, counted=None), photons=photons)
    least, most = counts.extremes
    # A band of one number throughout is cut off, though the formula gives it a pattern.
    flat = np.where((least == most) & np.array([most <= 0, most > 0]), most, np.nan)
    for rule in counts.classifier.rules + (() if np.isnan(flat).all() else (Limits(flat[:, None, None]),)):
        if not isinstance(rule, Limits):
            scene = scene.and_then(rule)
        elif rule.levels.shape[1] == 1:
            levels = np.full((2, *made.counts.shape[1:]), np.nan, np.float32)
            levels[..., counts.bands] = rule.levels[:, 0]
            scene = scene.and_then(Limits(made.formula(levels)[:, None][..., counts.bands], in_counts=True))
    return replace(scene.and_then(*_dead_elements(scene, made)), failed=counts.failed)


def _dead_elements(recording: Measured, made: Referenced) -> list[DeadLines]:
    """Those that hardly answer the white panel. The formula makes wild values of their noise."""
    from scipy.ndimage import median_filter

    if made.light is None or recording.shape[1] < _LEAST_COLUMNS:
        return []
    light = made.light[:, recording.bands]
    usual = median_filter(_filled(light), (_SMOOTH // 2, 1), mode="mirror")
    lit = (1 - _DEAD) * usual > _OUTLYING * _deviation(np.nan_to_num(light - usual))
    dead = lit & (light < _DEAD * usual)
    for known in recording.classifier.rules:
        if isinstance(known, DeadLines):
            dead &= ~known.columns
    if not (lines := int(dead.sum())):
        return []
    rows, _, bands = recording.shape
    size = np.where(dead.any(0), np.nan, 0)
    found = Found("dead", "columns dead in the white reference", size, lines=(lines, 0), values=lines * rows)
    return [DeadLines(dead, np.zeros((rows, bands), bool), found)]


def noise_stripes(recording: Recording, made: Referenced) -> list[ReferenceNoise]:
    _, columns, bands = recording.shape
    if columns < _LEAST_COLUMNS or bands < _LEAST_BANDS:
        return []
    own, panel = recording.bands, made.panel[recording.bands]
    dark = np.zeros((columns, bands)) if made.dark is None else made.dark[:, own]
    light = np.ones((columns, bands)) if made.light is None else made.light[:, own]
    means = _column_means(recording) / panel
    usable = np.isfinite(means + dark + light)
    rough, _ = _roughness(means, usable)
    smooth_light = _smooth(_filled(light))
    smooth_light = np.where(smooth_light > 0, smooth_light, np.inf)
    white, level = (0 * dark, 0 * dark) if made.light is None else (dark + light, _smooth(_filled(means)))

    # Σ⁻¹ h, up to a factor for each band, in counts.
    (first, first_size), (second, second_size) = _roughness(dark, usable), _roughness(white, usable)
    first, second = first / first_size, second / second_size
    shared = _pooled(_fine(first) * _fine(second)) / np.sqrt(
        np.maximum(_pooled(_fine(first) ** 2) * _pooled(_fine(second) ** 2), 1e-30)
    )
    shared = shared.clip(0, 0.95)
    signs = (first - shared * second) * (made.dark is not None), second - shared * first
    sizes = np.array([first_size, second_size])[:, None]

    effects = -np.array([1 - level, level]) * sizes * signs / smooth_light
    shares = np.minimum(_regression(_fine(rough), _fine(effects)), 1 / (1 - shared**2))
    if not shares.any():
        return []
    first, second = _common(dark, first_size), _common(white, second_size)
    common = np.array([first - shared * second, second - shared * first])[:, None]
    in_dark, in_white = shares[:, None] * sizes * (common + [_white_part(each) for each in signs]) * usable
    offsets, factors = in_dark * panel / light, np.ones_like(light)
    if made.light is not None:
        factors = 1 / (1 + (in_dark - in_white) / light)
    # The model is linear in ε / light, so it says nothing of elements that are hardly lit.
    sound = usable & (np.abs(factors - 1) < 0.5) & (light > _DEAD * smooth_light)
    offsets, factors = np.where(sound, offsets, 0), np.where(sound, factors, 1)
    change = np.nan_to_num((means * panel + offsets) * factors - means * panel)
    found = Found("stripes", "stripes from the references' noise", np.sqrt(np.mean(change**2, 0)), angle=90)
    return [ReferenceNoise(offsets.astype(np.float32), factors.astype(np.float32), found)]


def _column_means(recording: Recording) -> Floats:
    def sums(window: Window) -> Floats:
        values = recording.read(window)
        known = ~np.isnan(values)
        return np.array([values.sum(0, float, where=known), known.sum(0)])

    totals = np.zeros((2, *recording.shape[1:]))
    for part in recording.workers.stream(sums, strip_windows(recording)):
        totals += part
    return totals[0] / np.where(totals[1] > 0, totals[1], np.nan)


def _filled(frame: Floats) -> Floats:
    result, place = np.nan_to_num(frame), np.arange(len(frame))
    gaps = np.isnan(frame)
    for band in np.flatnonzero(gaps.any(0) & ~gaps.all(0)):
        result[:, band] = np.interp(place, place[~gaps[:, band]], frame[~gaps[:, band], band])
    return result


def _smooth(frame: Floats, width: int = _SMOOTH) -> Floats:
    from scipy.ndimage import convolve1d

    width = min(width, len(frame) - 1 + len(frame) % 2)
    powers, half = np.vander(np.linspace(-1, 1, width), 3), width // 2
    hat = powers @ np.linalg.pinv(powers)
    result: Floats = convolve1d(frame, hat[half], axis=0)
    result[:half], result[-half:] = hat[:half] @ frame[:width], hat[-half:] @ frame[-width:]
    return result


def _smoothest(frame: Floats) -> Floats:
    """At the width that generalised cross-validation picks. Noise that stays in the profile is never removed,
    since the fit of stripes cannot tell so broad a stripe from ground."""
    size = _deviation(frame - _smooth(frame))

    def error(width: int) -> float:
        width = min(width, len(frame))
        leverage = 3 / len(frame) + 2.25 * (1 / width - 1 / len(frame))  # 9 / 4 width, away from the ends
        return float(np.mean(((frame - _smooth(frame, width)) / size) ** 2)) / (1 - leverage) ** 2

    return _smooth(frame, min(((_SMOOTH + 1) * 2**n - 1 for n in range(_DOUBLINGS + 1)), key=error))


def _deviation(residuals: Floats) -> Floats:
    """Of each band. Where most are 0, as in frames of few levels, the mean stands in for the median."""
    return np.maximum(_MAD * np.median(np.abs(residuals), 0), np.abs(residuals).mean(0) / 2) + 1e-30


def _roughness(frame: Floats, usable: Mask) -> tuple[Floats, Floats]:
    """The frame less its smooth profile, with 0 for outliers; and the size of that in each band."""
    frame = _filled(np.where(usable, frame, np.nan))
    rough = frame - _smooth(frame)
    usable = usable & (np.abs(rough) < _OUTLYING * _deviation(rough))
    frame = _filled(np.where(usable, frame, np.nan))
    rough = (frame - _smoothest(frame)) * usable
    return rough, np.sqrt(np.mean(rough**2, 0)) + 1e-30


def _common(frame: Floats, size: Floats) -> Floats:
    """The roughness that a band's columns share by chance, over `size`. Its variance is 1 / columns, so where
    the spectrum is rougher than that, as at a lamp's lines, little of it counts."""
    from scipy.ndimage import gaussian_filter1d

    spectrum = _filled(frame).mean(0)[:, None]
    rough = (spectrum - _smoothest(spectrum))[:, 0] / size
    power = len(frame) * gaussian_filter1d(rough**2, _SMOOTH / 4)
    return rough / np.maximum(power, 1)


def _fine(frames: Floats) -> Floats:
    """Second differences between bands, which keep the variance of white noise."""
    padded = np.pad(frames, [(0, 0)] * (frames.ndim - 1) + [(1, 1)], "reflect")
    return np.diff(padded, 2) / np.sqrt(6)


def _pooled(products: Floats) -> Floats:
    """The mean over the columns and the nearby bands."""
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(products.mean(-2), _reach(products.shape[-2]), axis=-1)


def _reach(columns: int) -> float:
    return max(1, _POOLED / columns)


def _regression(seen: Floats, effects: Floats) -> Floats:
    """(2, bands): the weights, never negative, by which two effects explain what is seen."""
    columns, bands = seen.shape
    size = np.sqrt(np.mean(seen**2, 0)) + 1e-30
    seen, effects = seen / size, effects / size
    gram = _pooled(effects[:, None] * effects).transpose(2, 0, 1)
    inverse = np.linalg.pinv(gram, 1e-9, hermitian=True)
    weights = np.einsum("bij,jb->ib", inverse, _pooled(effects * seen))
    # Gaussian weights pool 2 √π σ bands, and second differences leave about half of them independent.
    independent = columns * min(bands, 2 * np.sqrt(np.pi) * _reach(columns)) / 2
    unexplained = (1 - np.einsum("ib,bij,jb->b", weights, gram, weights)).clip(0.01)
    doubt = _SIGNIFICANT**2 * np.einsum("bii->ib", inverse) * unexplained / independent
    return weights.clip(0) * (1 - (doubt / np.maximum(weights**2, 1e-30)).clip(0, 1) ** 2)


def _white_part(frame: Floats) -> Floats:
    """A Wiener filter along the bands. Dust on the slit shades all bands alike, and noise does not."""
    from scipy.fft import dct, idct

    waves = dct(frame, norm="ortho")
    power = np.mean(waves**2, 0) + 1e-30
    chance = np.median(power) * (1 + _SIGNIFICANT * np.sqrt(2 / len(frame)))
    return idct(waves * np.where(power > chance, np.median(power) / power, 1), norm="ortho")
