"""The methods of `ctv separate` on one run of frames."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask, Values, c_ordered
from ctvcli.core.convex import admm, models
from ctvcli.core.parallel import Progress, Workers, stage
from ctvcli.core.video import background as backgrounds
from ctvcli.core.video import masks, shake
from ctvcli.errors import CtvError, UsageError

# With fewer, what stays still cannot be told from what moves.
LEAST_FRAMES = 5
# The authors' weight on differences in time, for video.
_TIME_WEIGHT = 10
# Shake smaller than this many pixels is left to each pixel's noise.
_LEAST_SHAKE = 0.1

Split = tuple[Values, Floats, Mask]  # background, score, mask


@dataclass(frozen=True, eq=False)
class Separation:
    """`background` + `foreground` is the input. `score` grows with the evidence of foreground, and
    `mask` is True where there is some."""

    background: Values
    foreground: Values
    score: Floats
    mask: Mask


@dataclass(frozen=True)
class Method:
    run: Callable[[Floats, Workers, Progress], Split]
    bytes_per_value: int  # of peak memory
    bytes_per_pixel: int  # beside that, for each pixel of each frame


def check(method: str, frames: int | None = None, name: str = "The video") -> None:
    if method not in METHODS:
        raise UsageError(f'There is no method "{method}". Choose from {", ".join(METHODS)}.')
    if frames is not None and frames < LEAST_FRAMES:
        raise CtvError(
            f"{name} has too few frames: {frames}, where telling the background takes {LEAST_FRAMES} or more."
        )


def separate_run(frames: Values, method: str, workers: Workers, progress: Progress) -> Split:
    """`frames` may be of any type. NaN is missing: it stays NaN, and is never foreground."""
    scaled = frames.astype(np.float32)
    missing = np.isnan(scaled) if frames.dtype.kind == "f" and np.isnan(scaled.min()) else None
    if missing is not None:
        np.copyto(scaled, 0, where=missing)
        np.copyto(scaled, scaled.sum(0) / np.maximum((~missing).sum(0), 1), where=missing)
    if frames.dtype.kind == "f" and not np.isfinite([scaled.min(), scaled.max()]).all():
        raise CtvError("The frames hold infinite values. Mark them as missing with --nodata inf.")
    low, high = map(
        float, np.quantile(scaled.reshape(-1)[:: max(1, scaled.size // 100_000) | 1], (0.001, 0.999))
    )
    span = high - low or float(np.ptp(scaled)) or 1
    scaled -= low
    scaled /= span
    background, score, mask = METHODS[method].run(scaled, workers, progress)
    background *= span
    background += low
    if missing is not None:
        background[missing], score[missing.any(3)], mask[missing.any(3)] = np.nan, np.nan, False
    return background, score, mask


def grey(frames: Values) -> Floats:
    """Luminance, by the weights of ITU-R BT.601."""
    return frames[..., 0] if frames.shape[-1] == 1 else frames @ np.array([0.299, 0.587, 0.114], np.float32)


def auto(frames: Values, workers: Workers, progress: Progress) -> Split:
    """Steady the frames and fit a robust background; find the foreground; then fit again without it."""
    luminance = np.stack(list(workers.map(grey, frames)))
    shifts = shake.measure_shifts(luminance, workers)
    whole = np.rint(shifts).astype(int)
    for images in (frames, luminance):
        shake.shift_frames(images, -whole)
    # A shift by part of a pixel adds the picture's gradient, so it is one more curve in time.
    tremor = (shifts - whole)[:, (shifts - whole).std(0) > _LEAST_SHAKE]
    factor = backgrounds.reduction(*frames.shape[1:3])
    small = backgrounds.reduced(luminance, factor)
    del luminance
    progress(0.1)

    curves = backgrounds.light_curves(small, workers)
    background = backgrounds.first_background(frames, np.hstack([curves, tremor]), workers)
    progress(0.3)
    _, mask = masks.score_and_mask(masks.differences(frames, background, workers), None, workers)
    progress(0.5)
    hidden = masks.widened(mask, workers)
    backgrounds.fit_background(frames, np.hstack([curves, tremor]), hidden, background, workers)
    progress(0.8)
    score, mask = masks.score_and_mask(masks.differences(frames, background, workers), mask, workers)
    shake.shift_frames(background, whole)
    shake.shift_frames(score, whole)
    shake.shift_frames(mask, whole)
    return background, score, mask


def _convex(model: Callable[[float], models.Model]) -> Callable[[Floats, Workers, Progress], Split]:
    """One of the paper's models on each channel. Its score is |S|, as in the paper."""

    def run(frames: Values, workers: Workers, progress: Progress) -> Split:
        count, rows, columns, channels = frames.shape
        background = np.empty_like(frames)
        for channel in range(channels):
            cube = c_ordered(frames[..., channel].transpose(1, 2, 0))
            chosen = model(models.default_lambda(max(rows * columns, count)))
            part = stage(progress, channel / channels, (channel + 1) / channels)
            background[..., channel] = admm.solve(
                cube, chosen, admm.Schedule(), None, workers, part
            ).clean.transpose(2, 0, 1)
        score = masks.differences(frames, background, workers)
        _, mask = masks.score_and_mask(score.copy(), None, workers)
        return background, score, mask

    return run


METHODS = {
    "auto": Method(auto, 10, 16),
    "ctv": Method(_convex(lambda lambda_: models.ctv(lambda_, _TIME_WEIGHT)), 10, 48),
    "pcp": Method(_convex(models.pcp), 10, 32),
}
