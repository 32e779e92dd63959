"""The methods of `ctv separate` on one run of frames."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask, Stored, Values, c_ordered
from ctvcli.core.convex import admm, models
from ctvcli.core.parallel import Progress, Workers, stage
from ctvcli.core.video import background as backgrounds
from ctvcli.core.video import cover as covers
from ctvcli.core.video import crowd as crowds
from ctvcli.core.video import masks, shadows, shake
from ctvcli.core.video import plate as plates
from ctvcli.core.video.flashes import find_flashes
from ctvcli.core.video.shapes import grey
from ctvcli.errors import CtvError, UsageError

# With fewer, what stays still cannot be told from what moves.
LEAST_FRAMES = 5
# The authors' weight on differences in time, for video.
_TIME_WEIGHT = 10
# Shake smaller than this many pixels is left to each pixel's noise.
_LEAST_SHAKE = 0.1

Split = tuple[Values, Floats, Mask, float]  # background, score, mask, share of the picture in doubt


@dataclass(frozen=True, eq=False)
class Separation:
    """`background` + `foreground` is the input. `score` grows with the evidence of foreground, and
    `mask` is True where there is some. `notes` says so if the background is unsure."""

    background: Values
    foreground: Values
    score: Floats
    mask: Mask
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Run:
    """Frames that are solved together, scaled to about [0, 1]."""

    frames: Values
    black: float  # no light at all, on that scale
    plate: plates.Plate | None  # the empty scene, from the whole clip
    keep_shadows: bool


@dataclass(frozen=True)
class Method:
    run: Callable[[Run, Workers, Progress], Split]
    bytes_per_value: int  # of peak memory
    bytes_per_pixel: int  # beside that, for each pixel of each frame
    uses_plate: bool = False


def check(
    method: str, frames: int | None = None, name: str = "The video", keep_shadows: bool = False
) -> None:
    if method not in METHODS:
        raise UsageError(f'There is no method "{method}". Choose from {", ".join(METHODS)}.')
    if keep_shadows and method != "auto":
        raise UsageError(f"The method {method} always keeps shadows. Leave out --keep-shadows.")
    if frames is not None and frames < LEAST_FRAMES:
        raise CtvError(
            f"{name} has too few frames: {frames}, where telling the background takes {LEAST_FRAMES} or more."
        )


def empty_scene(sample: Stored, workers: Workers) -> plates.Plate | None:
    """From frames of any type that are spread over a clip, and in their units."""
    frames, low, span, _ = _scaled(sample)
    shake.shift_frames(frames, -np.rint(shake.measure_shifts(grey(frames), workers)).astype(int))
    plate = plates.find_plate(frames, workers)
    return plate and plate.rescaled(span, low)


def separate_run(
    frames: Stored,
    method: str,
    workers: Workers,
    progress: Progress,
    plate: plates.Plate | None = None,
    keep_shadows: bool = False,
) -> Split:
    """`frames` may be of any type. NaN is missing: it stays NaN, and is never foreground. `plate` is the
    empty scene of the clip that they are part of, if they are not all of it."""
    scaled, low, span, missing = _scaled(frames)
    run = Run(scaled, -low / span, plate and plate.rescaled(1 / span, -low / span), keep_shadows)
    background, score, mask, unsure = METHODS[method].run(run, workers, progress)
    background *= span
    background += low
    if missing is not None:
        background[missing], score[missing.any(3)], mask[missing.any(3)] = np.nan, np.nan, False
    return background, score, mask, unsure


def _scaled(frames: Stored) -> tuple[Values, float, float, Mask | None]:
    """The frames in about [0, 1], with gaps filled; what became 0, and the span; and where the gaps are."""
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
    return scaled, low, span, missing


def auto(run: Run, workers: Workers, progress: Progress) -> Split:
    """Steady the frames, empty them of whoever hides the scene, and fit a robust background, through a
    crowd if need be; find the foreground; then fit again without it."""
    frames = run.frames
    shifts = shake.measure_shifts(np.stack(list(workers.map(grey, frames))), workers)
    whole = np.rint(shifts).astype(int)
    shake.shift_frames(frames, -whole)
    # A shift by part of a pixel adds the picture's gradient, so it is one more curve in time.
    tremor = (shifts - whole)[:, (shifts - whole).std(0) > _LEAST_SHAKE]
    plate = covers.plate_for(frames, run.plate, workers)
    progress(0.2)

    background = frames.copy()
    cover = covers.without_occupants(background, plate, workers)
    small = backgrounds.luminance(background, workers)
    curves = np.hstack([backgrounds.light_curves(small, workers), tremor])
    backgrounds.first_background(background, curves, workers)
    progress(0.4)
    resolved = masks.resolution(background[len(background) // 2])
    flashes = find_flashes(frames, background, run.black, resolved)
    flashes.take_out(frames, background)
    crowd = crowds.see_through(frames, background, cover, resolved, workers)
    first = masks.first_round(masks.differences(frames, background, workers), cover, resolved, workers)
    progress(0.6)
    backgrounds.fit_background(frames, curves, first.outliers, background, workers)
    progress(0.8)
    sizes = masks.differences(frames, background, workers)
    score, mask = masks.score_and_mask(sizes, first, cover, resolved, workers)
    del first
    # The gaps in a crowd are no holes to be filled.
    mask[:, crowd.where] &= cover.where[:, crowd.where]
    if not run.keep_shadows:
        shadows.leave_out(frames, background, run.black, score, mask, workers)
    flashes.put_back(background)
    shake.shift_frames(background, whole)
    shake.shift_frames(score, whole)
    shake.shift_frames(mask, whole)
    return background, score, mask, crowd.unsure


def _convex(model: Callable[[float], models.Model]) -> Callable[[Run, Workers, Progress], Split]:
    """One of the paper's models on each channel. Its score is |S|, as in the paper."""

    def solve(run: Run, workers: Workers, progress: Progress) -> Split:
        frames = run.frames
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
        return background, score, masks.plain_mask(score, workers), 0

    return solve


METHODS = {
    "auto": Method(auto, 10, 18, uses_plate=True),
    "ctv": Method(_convex(lambda lambda_: models.ctv(lambda_, _TIME_WEIGHT)), 10, 48),
    "pcp": Method(_convex(models.pcp), 10, 32),
}
