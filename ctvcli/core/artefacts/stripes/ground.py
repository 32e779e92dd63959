"""The ground and the noise as they vary along the lines, where stripes do not show."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.artefacts.stripes.geometry import Panel, moved
from ctvcli.core.filters import halved, middle_two
from ctvcli.core.gaps import nearest_known
from ctvcli.core.matrices import second_moments, unfold
from ctvcli.core.noise import FEW_BANDS, Regression, noise_edge
from ctvcli.core.robust import robust_deviation, spread_sample

# The sample is blocks of this many pixels along and across the lines, at most this many values in all.
_BLOCK, _SAMPLE_VALUES, _MOST_BLOCKS = (96, 16), 2_000_000, 24
_LEAST_PIXELS, _HALVINGS = 64, 3
# A gain acts on the ground as this many of its axes give it; they hold nearly all its brightness.
LEADING = 3
# An axis holds ground if its variance is this far over the noise's, or over that of its finest detail.
_OVER_NOISE = 1.15
# Fainter axes than these hold too little ground to disturb a line's mean.
_MOST_AXES = 24
# No noise is taken to be under these shares of the ground's steps along the lines, and of its mean steps
# across them.
_ALONG, _ACROSS = 0.1, 0.8
# A value is a spike this many robust deviations out, and spikes are worth removing if they are this common:
# ten times as common as in Gaussian noise.
_SPIKE, _COMMON_SPIKES = 3.5, 0.005
# Whitened values are clipped here, so that sums of their squares stay within float32.
_LARGEST = 1e7


@dataclass(frozen=True)
class Ground:
    """(values - mean) / noise is white, and the ground lies in the span of its orthonormal `axes`."""

    mean: Floats
    noise: Floats
    axes: Floats  # (bands, axes), the strongest first
    variance: Floats  # on each axis
    texture: Floats  # and that of a step along the line
    spikes: Floats | None  # in each band, the size beyond which a lone value is one; None if they are rare

    def whiten(self, block: Values) -> tuple[Values, Mask]:
        """A new block with no spikes or gaps, 0 outside the valid pixels, and where those are."""
        block, valid = _mended(block, self.mean, self.spikes)
        with np.errstate(over="ignore"):
            block /= self.noise
        return block.clip(-_LARGEST, _LARGEST, out=block), valid


def learn_ground(recording: Recording, panel: Panel, *, careful: bool = True) -> Ground | None:
    """None if there is too little data. Unless `careful`, spikes count as noise, which is quicker."""
    mean, span = recording.mean[panel.bands], recording.span[panel.bands].astype(np.float32)
    blocks = _sample(recording, panel, _SAMPLE_VALUES // (1 if careful else 3))
    spikes = _spike_limits([block for block, _ in blocks], span) if careful and blocks else None
    if sum(block[..., 0].size for block, _ in blocks) < _LEAST_PIXELS:
        return None
    mended = [_mended(block, mean, spikes) for block, _ in blocks]
    values = np.concatenate([block for block, _ in mended], 1)
    values /= span
    values.clip(-_LARGEST, _LARGEST, out=values)
    valid = np.concatenate([known for _, known in mended], 1)
    phases = np.concatenate([np.broadcast_to(own[:, None], block.shape[:2]) for block, own in blocks], 1)
    del blocks, mended
    steps = np.diff(values, axis=0)[valid[1:] & valid[:-1]]
    means = np.stack([valid & (phases == phase) for phase in range(panel.direction.phases)], 2).astype(
        np.float32
    )
    varying, kept = _less_fit(values, means)
    spectra = varying[valid]
    if min(len(steps), kept * len(spectra)) < _LEAST_PIXELS:
        return None
    model = Regression.fit(spectra, 0, recording.workers)
    noise = model.deviation / np.float32(np.sqrt(model.overfit * kept))
    if (
        len(noise) <= FEW_BANDS
    ):  # the other bands leave much ground unexplained, but the steps hold less of it
        noise = np.minimum(
            noise, robust_deviation(Regression.fit(steps).residuals(steps)) / np.float32(2**0.5)
        )
    covariance = model.covariance / kept
    variance, axes = _axes(covariance, noise)
    floor = _model_error(values, valid, steps, noise, axes[:, :LEADING])
    if (
        len(noise) > 2 * _MOST_AXES and variance[_MOST_AXES] > 2
    ):  # or the axes would hold noise, not all ground
        floor = np.maximum(floor, noise * np.sqrt(axes[:, _MOST_AXES:] ** 2 @ variance[_MOST_AXES:].clip(0)))
    if (floor > noise).any():
        noise = np.maximum(noise, floor).astype(np.float32)
        variance, axes = _axes(covariance, noise)
    axes = axes.astype(np.float32)
    if careful and len(noise) > FEW_BANDS:
        # A gain varies along its line as the ground does, and must not be taken for more ground.
        leading = varying @ (axes[:, :LEADING] / noise[:, None])
        rest, kept = _less_fit(varying / noise, np.concatenate([means, leading], 2))
        axes = np.hstack(
            [axes[:, :LEADING], _faint_axes(rest / np.sqrt(kept, dtype=np.float32), valid, axes[:, LEADING:])]
        )
        variance = np.mean(np.square(spectra @ (axes / noise[:, None])), 0)
    elif len(noise) > FEW_BANDS:
        count = np.clip(np.sum(variance > _OVER_NOISE * noise_edge(len(spectra), len(noise))), 1, _MOST_AXES)
        variance, axes = variance[:count], axes[:, :count]
    texture = np.maximum(np.mean(np.square(steps @ (axes / noise[:, None])), 0), 1e-3)
    return Ground(mean, noise * span, axes, np.maximum(variance, 1e-3), texture, spikes)


def _axes(covariance: Floats, noise: Floats) -> tuple[Floats, Floats]:
    variance, axes = np.linalg.eigh(covariance / np.outer(noise, noise))
    return variance[::-1], axes[:, ::-1]


def _model_error(values: Values, valid: Mask, steps: Floats, noise: Floats, leading: Floats) -> Floats:
    """In a quiet scene, what limits a line's mean is not the noise but the ground that no few axes describe.
    It grows with the ground's steps along the lines, and with its mean steps across them."""
    both = valid[:, 1:] & valid[:, :-1]
    both[:, _BLOCK[1] - 1 :: _BLOCK[1]] = False
    counts, scores = both.sum(0), values @ (leading / noise[:, None]).astype(np.float32)
    across = np.einsum("yla,yl->la", np.diff(scores, axis=1), both.astype(np.float32))
    across = across[counts > 0] / np.sqrt(counts[counts > 0, None] * max(1, counts.max()))
    along = steps @ (leading / noise[:, None]).astype(np.float32)
    moments = _ALONG**2 * along.T @ along / len(along) + _ACROSS**2 * across.T @ across / max(1, len(across))
    return noise * np.sqrt(np.vecdot(leading @ moments, leading))


def _less_fit(values: Values, terms: Values) -> tuple[Values, float]:
    """Each line less its least-squares fit by the terms, and the share of white noise that this leaves."""
    terms = terms.swapaxes(0, 1)
    normal = (terms.mT @ terms).astype(float)
    normal += 1e-5 * (normal + 1) * np.eye(terms.shape[2])
    weights = (np.linalg.inv(normal) @ terms.mT).astype(np.float32)
    rest = values - (terms @ (weights @ values.swapaxes(0, 1))).swapaxes(0, 1)
    return rest, max(
        0.05, 1 - float(np.sum(weights * terms.mT)) / max(1, int(np.count_nonzero(terms.any(2))))
    )


def _faint_axes(white: Values, valid: Mask, remainder: Floats) -> Floats:
    """Those that stand above the noise in single pixels, or in ever larger squares: ground that is faint but
    extended disturbs a line's mean most."""
    found, sums, counts = remainder[:, :0], white, valid[..., None].astype(np.float32)
    for level in range(_HALVINGS + 1):
        if level:
            sums, counts = halved(sums), halved(counts)
        binned = (sums / np.sqrt(np.maximum(counts, 1)))[counts[..., 0] > 0] @ remainder
        values, vectors = (
            part[..., ::-1] for part in np.linalg.eigh(second_moments(binned, 0) / len(binned))
        )
        # Resampled noise does not average down as fast as white noise; the bulk shows by how much.
        bulk = max(
            1, float(values[len(values) // 4 :].mean()) * (1 + 0.4 * (len(values) / len(binned)) ** 0.5)
        )
        count = int(np.sum(values > bulk * noise_edge(len(binned), len(values))))
        count = min(count, _MOST_AXES - LEADING - found.shape[1], len(values) - 2)
        remainder = remainder @ vectors.astype(np.float32)
        found, remainder = np.hstack([found, remainder[:, :count]]), remainder[:, count:]
    return found


def _sample(recording: Recording, panel: Panel, values: int) -> list[tuple[Values, Indices]]:
    """Blocks that hold data, from all over the panel, each with the phase of its rows."""
    length, lines, bands = panel.shape
    height, width = min(length, _BLOCK[0]), min(lines, _BLOCK[1])
    across, wanted = lines // width, min(_MOST_BLOCKS, max(3, values // (height * width * bands)))
    places = np.arange(length // height * across)
    blocks: list[tuple[Values, Indices]] = []
    for tried in (wanted, 6 * wanted):  # a scene on a map grid may be mostly fill
        blocks = []
        for place in spread_sample(places, tried).tolist():
            along = moved(slice(0, height), panel.along.start + place // across * height)
            block = panel.read(
                recording, along, moved(slice(0, width), panel.lines.start + place % across * width)
            )
            if np.isnan(block[..., :: max(1, bands // 8)]).all(2).mean() < 0.5:
                blocks.append((block, panel.direction.shifts(along)[1]))
            if len(blocks) == 2 * wanted:
                break
        if len(blocks) >= 0.6 * min(wanted, len(places)):
            break
    return blocks


def _lone_part(block: Values) -> Values:
    """What neither the neighbours along the line nor the neighbouring bands share with each value."""
    for axis in (0, 2):
        size = block.shape[axis]
        if size > 2:
            padded = block.take(np.pad(np.arange(size), 2, "reflect"), axis).swapaxes(0, axis)
            low, high = middle_two(*(padded[start : start + size] for start in (0, 1, 3, 4)))
            low += high
            low /= 2
            block = block - low.swapaxes(0, axis)
    return block


def _spike_limits(blocks: list[Values], span: Floats) -> Floats | None:
    lone = np.concatenate([unfold(_lone_part(block))[::3] for block in blocks]) / span
    limits = _SPIKE * robust_deviation(lone)
    # Ground with sharp spectra stands out too, but in runs of bands, and only at its edges.
    typical = np.median(np.mean(np.abs(lone) > 1.5 * limits, axis=1))
    common = (
        typical > _COMMON_SPIKES
        if lone.shape[1] > 50
        else np.mean(np.abs(lone) > 3 * limits) > _COMMON_SPIKES
    )
    return (limits * span).astype(np.float32) if common or (np.abs(lone) > 2).any() else None


def _mended(block: Values, mean: Floats, spikes: Floats | None) -> tuple[Values, Mask]:
    block = np.subtract(block, mean, order="C")
    if spikes is not None:
        lone = _lone_part(block)
        np.subtract(block, lone, out=block, where=np.abs(lone) > spikes)
    if not np.isnan(block.min()):
        return block, np.ones(block.shape[:2], bool)
    gaps = np.isnan(block)
    # A pixel that lacks far more bands than the others, beside those that its whole line lacks, is left out.
    lacking = (gaps & (gaps.mean(0) < 0.9)).sum(2)
    valid = gaps.mean(2) < 0.75
    valid &= lacking <= (2 * np.median(lacking[valid]) + gaps.shape[2] // 50 if valid.any() else 0)
    block[~valid], gaps[~valid] = 0, False
    if gaps.any():
        _bridge(block, gaps, valid)
    return block, valid


def _bridge(block: Values, gaps: Mask, valid: Mask) -> None:
    """A missing value is its line's mean plus what the pixel's other bands show, so a stripe stays as it is.
    A line with no mean takes that of the nearest lines."""
    known = ~gaps & valid[..., None]
    np.copyto(block, 0, where=gaps)
    counts = known.sum(0)
    means = block.sum(0) / np.maximum(counts, 1).astype(np.float32)
    spread = (
        np.sqrt(np.einsum("ylb,ylb->b", block, block, dtype=float) / np.maximum(counts.sum(0), 1)) + 1e-30
    )
    nearest = nearest_known(counts > 0)
    for band in np.flatnonzero((counts == 0).any(0) & counts.any(0)):
        have, lack = np.flatnonzero(counts[:, band]), np.flatnonzero(counts[:, band] == 0)
        means[lack, band] = np.interp(lack, have, means[have, band])
        for other in np.unique(nearest[lack, band]):
            lines = lack[nearest[lack, band] == other]
            if (both := have[counts[have, other] > 0]).size:
                detail = means[lines, other] - np.interp(lines, both, means[both, other])
                means[lines, band] += detail * spread[band] / spread[other]
    rows, lines = np.nonzero(gaps.any(2))
    own = known[rows, lines]
    varying = np.take_along_axis((block[rows, lines] - means[lines]) / spread, nearest_known(own), 1) * spread
    block[rows, lines] = np.where(own, block[rows, lines], means[lines] + varying)
