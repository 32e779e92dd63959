"""The background: each pixel as a mix of a few curves in time, which the CTV model finds."""

import math

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.convex import admm, models
from ctvcli.core.matrices import unfold
from ctvcli.core.parallel import Workers, spans
from ctvcli.core.video.shapes import grey, row_slabs, scene_range, shrunk

# Light changes over wide areas, so the curves can be found on frames reduced to about this many pixels.
_SMALL_PIXELS = 2000
_QUICK = admm.Schedule(tolerance=3e-4, start=0.5, growth=1.4)
_MOST_CURVES, _FRAMES_PER_CURVE = 5, 25
_SAMPLED_FRAMES = 48
# Light may take a picture to this many times the range of its reduced scene; beyond that, it is an object.
_HEADROOM = 8
# A plain scene is stretched no further than from this share of the range, or rounding would pass for light.
_LEAST_SPAN = 0.001
# A curve must take this share, and this much of the picture's range, from the misfit of this share of pixels.
_LEAST_GAIN, _LEAST_STRENGTH, _LEAST_SPREAD = 0.25, 0.001, 0.15


def luminance(frames: Values, workers: Workers) -> Floats:
    """Reduced, as a cube with the frames for bands, and scaled to the scene."""
    factor = max(1, round(math.sqrt(frames[0, ..., 0].size / _SMALL_PIXELS)))
    small = workers.each(lambda frame: shrunk(grey(frame)[None, ..., None], factor)[0], frames)
    cube = np.concatenate(small, axis=2)
    # Something very bright leaves the scene, and the light on it, a small part of the range.
    scene = np.median(cube, 2)
    span = float(np.clip(_HEADROOM * scene_range(scene), _LEAST_SPAN, 1))
    return np.clip((cube - np.median(scene)) / span, -2, 2)


def light_curves(small: Values, workers: Workers) -> Floats:
    """(frames, curves): how the low-rank part of the reduced frames changes with time."""
    model = models.ctv(models.default_lambda(small[..., 0].size))
    low_rank = unfold(admm.solve(small, model, _QUICK, None, workers).clean)
    changes = low_rank - low_rank.mean(1, keepdims=True)
    # Every pixel gets one vote, or a few with strong traffic would outvote the light on all the rest.
    votes = changes / np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-6)
    _, vectors = np.linalg.eigh((votes.T @ votes).astype(float))
    curves = vectors[:, ::-1][:, : min(_MOST_CURVES, small.shape[2] // _FRAMES_PER_CURVE + 1)] * math.sqrt(
        small.shape[2]
    )
    # A curve is light if it takes much of the change out of the frames themselves, over a wide area.
    kept, before = curves[:, :0], _misfit(small, curves[:, :0])
    for curve in curves.T:
        after = _misfit(small, trial := np.column_stack([kept, curve]))
        if np.mean(after < (1 - _LEAST_GAIN) * before - _LEAST_STRENGTH) < _LEAST_SPREAD:
            continue
        kept, before = trial, after
    return kept


def _basis(curves: Floats) -> Floats:
    return np.column_stack([np.ones(len(curves)), curves]).astype(np.float32)


def _weighted_solve(basis: Floats, weights: Floats, right: Values) -> Floats:
    """The normal equations, from (pixels, frames) weights and (pixels, curves, channels) sums."""
    size = basis.shape[1]
    normal = (weights @ (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)).reshape(-1, size, size)
    return np.linalg.solve(normal + 1e-3 * np.eye(size, dtype=np.float32), right)


def _robust_mix(values: Floats, basis: Floats) -> Floats:
    """(pixels, curves): least absolute deviations by reweighting, from the median."""
    mix = np.zeros((len(values), basis.shape[1]), np.float32)
    mix[:, 0] = np.sort(values)[:, (len(basis) - 1) // 2 : len(basis) // 2 + 1].mean(1)
    for softness in (0.05, 0.02, 0.01, 0.005, 0.005) if basis.shape[1] > 1 else ():
        weights = 1 / (np.abs(values - mix @ basis.T) + np.float32(softness))
        mix = _weighted_solve(basis, weights, ((weights * values) @ basis)[..., None])[..., 0]
    return mix


def _misfit(small: Values, curves: Floats) -> Floats:
    """Each pixel's median distance from its fit, allowing for the frames that any fit would match."""
    values, basis = unfold(small), _basis(curves)
    distances = np.sort(np.abs(values - np.dot(_robust_mix(values, basis), basis.T)))
    return distances[:, (len(basis) + basis.shape[1] - 1) // 2]


def fit_background(frames: Values, curves: Floats, hidden: Mask, out: Values, workers: Workers) -> None:
    """Least squares for each pixel, on a constant and the curves, over the frames where it is not `hidden`.

    `out` holds the last estimate, which a pixel keeps where it is never seen.
    """
    count, channels = len(frames), frames.shape[3]
    basis = _basis(curves)
    size = basis.shape[1]

    def fit(rows: slice) -> None:
        covered = hidden[:, rows]
        values = np.where(covered[..., None], out[:, rows], frames[:, rows])
        # Hidden frames count a little, at the last estimate, which steadies a pixel that is seldom seen.
        weights = np.where(covered, np.float32(0.02), np.float32(1))
        values *= weights[..., None]
        right = (basis.T @ values.reshape(count, -1)).reshape(size, -1, channels).transpose(1, 0, 2)
        mix = _weighted_solve(basis, weights.reshape(count, -1).T, right).transpose(1, 0, 2).reshape(size, -1)
        out[:, rows] = np.dot(basis, mix).reshape(values.shape)

    workers.each(fit, row_slabs(frames))


def first_background(frames: Values, curves: Floats, workers: Workers) -> None:
    """In place: each pixel's fit in least absolute deviations, which passing objects do not move."""
    chosen = np.unique(np.linspace(0, len(frames) - 1, _SAMPLED_FRAMES).astype(int))
    basis = _basis(curves)

    def fit(rows: slice) -> None:
        values = frames[chosen, rows]
        mix = _robust_mix(np.ascontiguousarray(values.reshape(len(chosen), -1).T), basis[chosen])
        frames[:, rows] = np.dot(basis, mix.T).reshape(len(frames), *values.shape[1:])

    workers.each(fit, spans(frames.shape[1], 2**12 // frames[0, 0].size + 1))
