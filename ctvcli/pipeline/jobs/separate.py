"""`ctv separate`: streams a video through overlapping runs of frames; a hyperspectral cube goes by tiles."""

import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ctvcli.arrays import Floats, Mask, Stored, Values
from ctvcli.core.parallel import Workers, stage, start_workers
from ctvcli.core.video import METHODS, Plate, check, empty_scene, separate_run, unsure_notes
from ctvcli.errors import UsageError
from ctvcli.formats.source import STRIP_VALUES, ReadOptions, WriteOptions
from ctvcli.formats.video import container
from ctvcli.formats.video.frames import Clip, open_clip
from ctvcli.pipeline.history import with_step
from ctvcli.pipeline.jobs.separate_cube import separate_cube
from ctvcli.pipeline.memory import Budget
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import Workspace, building, cube_files, frame_outputs
from ctvcli.pipeline.runs import plan_runs, runs, spread_frames

_DEFAULT_RATE = Fraction(25)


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
    keep_shadows: bool = False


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
    check(request.method, keep_shadows=request.keep_shadows)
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
                    ".tif, .h5, .nc or .mat."
                )
            if request.keep_shadows:
                raise UsageError(
                    f"{request.input} has wavelengths, so it is no video. Leave out --keep-shadows."
                )
            method = "ctv" if request.method == "auto" else request.method
            tiles, notes = separate_cube(
                clip.source, workspaces, method, request.read, request.write, budget, request.threads, monitor
            )
            done = Separated(
                request.input, request.outputs, method, *clip.source.cube.shape, tiles, None, None, notes
            )
        else:
            done = _separate_clip(_timed(clip, request.rate), request, kinds, workspaces, budget, monitor)
    return replace(done, seconds=time.perf_counter() - started)


def _separate_clip(
    clip: Clip,
    request: Request,
    kinds: Mapping[str, str],
    workspaces: Mapping[str, Workspace],
    budget: Budget,
    monitor: Monitor,
) -> Separated:
    notes = list(clip.source.notes if clip.source else ())
    codecs = list(kinds.values()).count("video") + container.is_video(clip.path)
    plan = plan_runs(clip, request.method, codecs, budget, request.threads, monitor)
    write = replace(
        request.write, memory=max(1, budget.spare(*filter(None, [clip.source])) // 2 - 40 * STRIP_VALUES)
    )
    history = with_step(clip.source.cube.history if clip.source else None, "separate", method=request.method)
    done = count = moving = 0
    limits, most_unsure = None, 0.0
    with ExitStack() as stack:
        sinks = {
            role: stack.enter_context(
                frame_outputs.cube(workspace, role, clip, write, history, notes)
                if kinds[role] == "cube"
                else frame_outputs.pictures(workspace, clip, clip.rate or _DEFAULT_RATE, notes)
            )
            for role, workspace in workspaces.items()
        }
        workers = stack.enter_context(start_workers(plan.threads))
        plate, every_run = _plate_and_runs(clip, request.method, plan.length, workers)
        for run, kept in every_run:
            check(request.method, len(run), str(clip.path))
            reached = done + kept.stop - kept.start
            total = max(clip.count, reached)
            progress = stage(monitor, done / total, reached / total)
            background, score, mask, unsure = separate_run(
                run, request.method, workers, progress, plate, request.keep_shadows
            )
            limits = limits or _limits(run)
            for number in range(kept.start, kept.stop):
                for role, sink in sinks.items():
                    frame = _part(role, run[number], background[number], score[number], mask[number])
                    sink(frame if kinds[role] == "cube" else frame_outputs.as_picture(role, frame, limits))
            done = reached
            count += 1
            most_unsure = max(most_unsure, unsure)
            moving += int(np.count_nonzero(mask[kept]))
            rows, columns = run.shape[1:3]
            del run, background, score, mask  # before the next run is stacked
    notes += unsure_notes(most_unsure)
    notes += clip.source.noticed() if clip.source else ()
    if clip.rate is None and "video" in kinds.values():
        notes.append(
            f"The input has no frame rate, so videos are written at {_DEFAULT_RATE} a second; --fps "
            "changes that."
        )
    share, rate = moving / (done * rows * columns), float(clip.rate) if clip.rate else None
    return Separated(
        request.input, request.outputs, request.method, rows, columns, done, count, share, rate, tuple(notes)
    )


def _plate_and_runs(
    clip: Clip, method: str, length: int, workers: Workers
) -> tuple[Plate | None, Iterator[tuple[Stored, slice]]]:
    """A clip of one run is read once, and needs no plate. Only reading tells, as a video's count may lie."""
    frames = clip.checked_frames()
    if not METHODS[method].uses_plate:
        return None, runs(frames, length)
    start = deque(islice(frames, length + 1))
    again = chain((start.popleft() for _ in range(len(start))), frames)
    if len(start) <= length:
        return None, runs(again, length)
    return empty_scene(spread_frames(again, length), workers), runs(clip.checked_frames(), length)


def _timed(clip: Clip, rate: float | None) -> Clip:
    """At the given rate; or at its own, whose mean a container may state wrongly if it varies."""
    if rate:
        return replace(clip, rate=Fraction(rate).limit_denominator(65535), durations=lambda: None)
    durations = clip.durations()
    mean = (len(durations) / sum(durations, Fraction(0))).limit_denominator(1001) if durations else None
    return replace(clip, rate=mean or clip.rate, durations=lambda: durations)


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
