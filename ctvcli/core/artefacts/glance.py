"""One block of a scene in the frequency domain, where tones are peaks and stripes are rays."""

from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.matrices import leading_axes, second_moments, unfold
from ctvcli.core.parallel import Workers
from ctvcli.core.robust import spread_sample
from ctvcli.core.survey import Scene
from ctvcli.window import Window

# The block has at most this many values and pixels a side, and at least this many pixels a side.
_MOST_VALUES, _MOST_SIDE, _LEAST_SIDE = 3_200_000, 256, 24
# A pattern strong enough to matter is among this many leading components, found from this many pixels.
_COMPONENTS, _SAMPLE = 12, 2500
# Faint stripes are sought in this many, with their relative power capped so that no one peak counts.
_FAINT, _PEAK = 40, 10
# Places that are tried for a block that holds data.
_PLACES = 9
# Scaled values are clipped here, so that a spike's flat spectrum hides no peak.
_LARGEST = 3


@dataclass(frozen=True)
class Glance:
    window: Window
    valid: Mask
    weights: Floats  # (bands, components): from values less the mean to the images
    images: Values
    power: Floats  # (rows, columns, components), each over its median at that distance from frequency 0
    faint: (
        Floats  # (rows, columns): the mean of that over the next components, where faint stripes show first
    )

    def leading(self) -> "Glance":
        some = np.s_[..., :_COMPONENTS]
        return replace(self, weights=self.weights[some], images=self.images[some], power=self.power[some])


def take_glance(scene: Scene, mean: Floats, span: Floats, noise: Floats, workers: Workers) -> Glance | None:
    rows, columns, bands = scene.shape
    side = min(_MOST_SIDE, max(2 * _LEAST_SIDE, int((_MOST_VALUES / bands) ** 0.5)))
    if min(rows, columns) < _LEAST_SIDE:
        return None
    window, block = _fullest(scene, *(_quick_size(min(size, side)) for size in (rows, columns)))
    with np.errstate(over="ignore"):
        block = block - mean.astype(np.float32)
        block /= span.astype(np.float32)
    block.clip(-_LARGEST, _LARGEST, out=block)
    valid = np.ones(block.shape[:2], bool)
    if np.isnan(block.min()):
        gaps = np.isnan(block)
        valid = np.asarray(~gaps.all(2))
        fill_gaps(block, gaps)
    if valid.sum() < _LEAST_SIDE**2:
        return None
    sample = unfold(block)[spread_sample(np.flatnonzero(valid), _SAMPLE)]
    noise = np.maximum(noise / span, np.median(noise / span))  # so that no one noisy band fills a component
    sample /= noise
    axes = leading_axes(second_moments(sample, sample.mean(0), workers), _FAINT)
    weights = (axes / noise[:, None]).astype(np.float32)
    images = (unfold(block) @ weights).reshape(*valid.shape, -1)
    power = relative_power(images)
    faint = np.minimum(power[..., _COMPONENTS if bands > 2 * _COMPONENTS else 0 :], _PEAK).mean(2)
    return Glance(window, valid, weights / span[:, None], images, power, faint)


def _quick_size(size: int) -> int:
    """The largest size up to this whose FFT is fast."""
    return max(n for n in (2**a * 3**b * 5**c for a, b, c in np.ndindex(9, 5, 4)) if n <= size)


def _fullest(scene: Scene, height: int, width: int) -> tuple[Window, Values]:
    rows, columns, _ = scene.shape
    shares = [(0.5, 0.5), *((n % 3 / 2.5 + 0.1, n // 3 / 2.5 + 0.1) for n in range(_PLACES))]
    best: tuple[float, Window] | None = None
    for window in dict.fromkeys(
        Window(int(y * (rows - height)), int(x * (columns - width)), height, width) for y, x in shares
    ):
        block = scene.read(window)
        empty = float(np.isnan(block[::4, ::4]).all(2).mean())
        if empty < 0.2:
            return window, block
        best = (empty, window) if best is None or empty < best[0] else best
    assert best is not None
    return best[1], scene.read(best[1])


def frequencies(shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """In cycles a pixel, down and across, for the half spectrum."""
    return np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])[None]


def relative_power(images: Values) -> Floats:
    taper = np.outer(*(np.hanning(size + 2)[1:-1] ** 0.5 for size in images.shape[:2])).astype(np.float32)
    planes = np.ascontiguousarray(images.transpose(2, 0, 1))
    spectra = np.fft.rfft2((planes - planes.mean((1, 2), keepdims=True)) * taper)
    power = (spectra.real**2 + spectra.imag**2).reshape(len(planes), -1)
    radius = np.hypot(*frequencies(images.shape)).ravel()
    order = np.argsort(radius)
    rings = np.split(order, np.unique(np.geomspace(12, len(order), 20).astype(int))[:-1])
    levels = np.log(
        np.array([np.median(power[:, ring[:: len(ring) // 200 + 1]], 1) for ring in rings]) + 1e-30
    )
    middles = [radius[ring[len(ring) // 2]] for ring in rings]
    for plane, level in zip(power, levels.T, strict=True):
        plane /= np.exp(np.interp(radius, middles, level))
    return power.T.reshape(*spectra.shape[1:], -1)
