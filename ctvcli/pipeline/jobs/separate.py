"""`ctv separate`: streams a video through overlapping runs of frames; a hyperspectral cube goes by tiles."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import chain
from pathlib import Path

import numpy as np

from ctvcli.arrays import Floats, Mask, Stored, Values
from ctvcli.core.parallel import stage, start_workers
from ctvcli.core.video import LEAST_FRAMES, METHODS, check, separate_run
from ctvcli.errors import CtvError, UsageError
from ctvcli.formats.cube import Cube
from ctvcli.formats.source import STRIP_VALUES, ReadOptions, Source, WriteOptions
from ctvcli.formats.video import container
from ctvcli.formats.video.frames import Clip, open_clip
from ctvcli.pipeline.history import with_step
from ctvcli.pipeline.jobs.separate_cube import separate_cube
from ctvcli.pipeline.limits import MB
from ctvcli.pipeline.memory import Budget, streaming_bytes
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import Workspace, announce_resident, building, cube_files, frame_outputs

# A run is long enough to see the background behind slow traffic, and short enough to follow the daylight.
_LONGEST_RUN, _SHORTEST_RUN = 200, 20
_OVERLAP = 0.2
_DEFAULT_RATE = Fraction(25)
# A codec's own buffers, for each pixel of a frame, and its library.
_CODEC_BYTES_PER_PIXEL, _CODEC_LIBRARY = 100, 40 * MB


@dataclass(frozen=True)
class Request:
    input: Path
    outputs: Mapping[str, Path]  # by role: background, foreground, score, mask
    method: str = "auto"
    read: ReadOptions = field(default_factory=ReadOptions)
    write: WriteOptions = field(default_factory=WriteOptions)
    rate: float | None = None
    ram: int | None = None
    threads: int | None = None


@dataclass(frozen=True)
class Separated:
    input: Path
    outputs: Mapping[str, Path]
    method: str
    rows: int
    columns: int
    frames: int
    runs: int
    foreground_share: float | None
    frame_rate: float | None
    notes: tuple[str, ...]
    seconds: float = 0


def separate(request: Request, monitor: Monitor) -> Separated:
    started = time.perf_counter()
    check(request.method)
    if not request.outputs:
        raise UsageError("Name at least one output: --background, --foreground, --score or --mask.")
    if request.rate is not None and not 0.001 <= request.rate <= 10_000:
        raise UsageError(f"--fps must be from 0.001 to 10000, not {request.rate}.")
    kinds = {role: frame_outputs.kind_of(path) for role, path in request.outputs.items()}
    if "video" in kinds.values():
        container.library()
    files = [
        cube_files(path, request.write) if kinds[role] == "cube" else (path,)
        for role, path in request.outputs.items()
    ]
    folders = [path for role, path in request.outputs.items() if kinds[role] == "folder"]
    with (
        open_clip(request.input, request.read) as clip,
        building(files, clip.files, request.write.overwrite, folders) as built,
    ):
        workspaces, budget = dict(zip(request.outputs, built, strict=True)), Budget.of(request.ram)
        if clip.source and clip.source.cube.wavelengths:
            if set(kinds.values()) != {"cube"}:
                raise UsageError(
                    f"{request.input} has wavelengths, so its parts are cubes. End each name in .hdr, "
                    ".tif, .h5 or .mat."
                )
            method = "ctv" if request.method == "auto" else request.method
            tiles, notes = separate_cube(
                clip.source, workspaces, method, request.read, request.write, budget, request.threads, monitor
            )
            done = Separated(
                request.input, request.outputs, method, *clip.source.cube.shape, tiles, None, None, notes
            )
        else:
            clip = (
                replace(clip, rate=Fraction(request.rate).limit_denominator(65535)) if request.rate else clip
            )
            done = _separate_clip(clip, request, kinds, workspaces, budget, monitor)
    return replace(done, seconds=time.perf_counter() - started)


def runs(frames: Iterable[Floats], length: int) -> Iterator[tuple[Floats, slice]]:
    """Overlapping runs, each with the part of it that no other run has a better view of."""
    held: deque[Floats] = deque(maxlen=length)
    margin = int(_OVERLAP * length / 2)
    pending = 0  # frames at the end of `held` that have not been given out
    for frame in frames:
        if len(held) == length and pending >= length - margin:
            yield np.stack(held), slice(length - pending, length - margin)
            pending = margin
        held.append(frame)
        pending += 1
    yield np.stack(held), slice(len(held) - pending, len(held))


def _separate_clip(
    clip: Clip,
    request: Request,
    kinds: Mapping[str, str],
    workspaces: Mapping[str, Workspace],
    budget: Budget,
    monitor: Monitor,
) -> Separated:
    notes = list(clip.source.notes if clip.source else ())
    length, threads, frames = _plan(clip, request, budget, monitor)
    write = replace(
        request.write, memory=max(1, budget.spare(*filter(None, [clip.source])) // 2 - 40 * STRIP_VALUES)
    )
    history = with_step(clip.source.cube.history if clip.source else None, "separate", method=request.method)
    done = count = moving = 0
    limits = None
    with ExitStack() as stack:
        sinks = {
            role: stack.enter_context(
                frame_outputs.cube(workspace, role, clip, write, history, notes)
                if kinds[role] == "cube"
                else frame_outputs.pictures(workspace, clip, clip.rate or _DEFAULT_RATE)
            )
            for role, workspace in workspaces.items()
        }
        workers = stack.enter_context(start_workers(threads))
        for run, kept in runs(frames, length):
            check(request.method, len(run), str(clip.path))
            reached = done + kept.stop - kept.start
            total = max(clip.count, reached)
            progress = stage(monitor, done / total, reached / total)
            background, score, mask = separate_run(run, request.method, workers, progress)
            limits = limits or _limits(run)
            for number in range(kept.start, kept.stop):
                for role, sink in sinks.items():
                    frame = _part(role, run[number], background[number], score[number], mask[number])
                    sink(frame if kinds[role] == "cube" else frame_outputs.as_picture(role, frame, limits))
            done = reached
            count += 1
            moving += int(np.count_nonzero(mask[kept]))
            rows, columns = run.shape[1:3]
            del run, background, score, mask  # before the next run is stacked
    if clip.rate is None and "video" in kinds.values():
        notes.append(
            f"The input has no frame rate, so videos are written at {_DEFAULT_RATE} a second; --fps "
            "changes that."
        )
    share, rate = moving / (done * rows * columns), float(clip.rate) if clip.rate else None
    return Separated(
        request.input, request.outputs, request.method, rows, columns, done, count, share, rate, tuple(notes)
    )


def _part(role: str, frame: Values, background: Values, score: Floats, mask: Mask) -> Stored:
    if role in ("score", "mask"):
        return (score if role == "score" else mask * np.uint8(255))[..., None]
    return background if role == "background" else frame - background


def _limits(run: Values) -> tuple[float, float]:
    """The values that are black and white in a picture."""
    if run.dtype == np.uint8:
        return 0, 255
    low, high = (float(np.nan_to_num(reduce(run, None))) for reduce in (np.fmin.reduce, np.fmax.reduce))
    return (0, 1) if low >= 0 and high <= 1 else (low, high if high > low else low + 1)


def _plan(
    clip: Clip, request: Request, budget: Budget, monitor: Monitor
) -> tuple[int, int, Iterator[Floats]]:
    """The length of a run and the number of threads, which the first frame's size decides; and the frames."""
    if clip.source:
        budget.require(streaming_bytes(clip.source), clip.source)
    frames = clip.checked_frames()
    if (first := next(frames, None)) is None:
        raise CtvError(f"{clip.path} has no frames.")
    method, pixels = METHODS[request.method], first[..., 0].size
    source = clip.source or Source(
        Cube(1, pixels, first.shape[2], first.dtype), lambda _: first, files=clip.files
    )
    announce_resident(source, budget, monitor)
    per_frame = first.size * (method.bytes_per_value + 2 * first.itemsize) + pixels * method.bytes_per_pixel
    codecs = sum(
        path.suffix.lower() in container.WRITTEN for path in request.outputs.values()
    ) + container.is_video(clip.path)
    per_thread = 12 * MB + 40 * pixels
    fixed = codecs * _CODEC_BYTES_PER_PIXEL * pixels + _CODEC_LIBRARY * bool(codecs) + 20 * MB
    shortest = max(LEAST_FRAMES, min(_SHORTEST_RUN, clip.count or _SHORTEST_RUN))
    room = budget.room(fixed + max(shortest * per_frame, streaming_bytes(source)), per_thread, source) - fixed
    return (
        max(shortest, min(_LONGEST_RUN, room // per_frame)),
        budget.threads(request.threads, per_thread),
        chain([first], frames),
    )
