"""How a clip is streamed within a budget: a sample of the whole, then overlapping runs of frames."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.core.video import LEAST_FRAMES, METHODS, MOST_SAMPLED
from ctvcli.errors import CtvError
from ctvcli.formats.cube import Cube
from ctvcli.formats.source import Source
from ctvcli.formats.video.frames import Clip
from ctvcli.pipeline.limits import MB
from ctvcli.pipeline.memory import Budget, streaming_bytes
from ctvcli.pipeline.monitor import Monitor
from ctvcli.pipeline.outputs import announce_resident

# A run is long enough to learn each pixel's noise, and short enough to follow the daylight.
_LONGEST_RUN, _SHORTEST_RUN = 200, 20
_OVERLAP = 0.2
# A codec's own buffers, for each pixel of a frame, and its library.
_CODEC_BYTES_PER_PIXEL, _CODEC_LIBRARY = 100, 40 * MB


@dataclass(frozen=True)
class RunPlan:
    length: int
    threads: int


def plan_runs(
    clip: Clip, method_name: str, codecs: int, budget: Budget, threads: int | None, monitor: Monitor
) -> RunPlan:
    """The first frame's size decides. `codecs` counts the video files that are read or written."""
    if clip.source:
        budget.require(streaming_bytes(clip.source), clip.source)
    if (first := next(clip.checked_frames(), None)) is None:
        raise CtvError(f"{clip.path} has no frames.")
    method, pixels = METHODS[method_name], first[..., 0].size
    source = clip.source or Source(
        Cube(1, pixels, first.shape[2], first.dtype), lambda _: first, files=clip.files
    )
    announce_resident(source, budget, monitor)
    per_frame = first.size * (method.bytes_per_value + 2 * first.itemsize) + pixels * method.bytes_per_pixel
    per_thread = 12 * MB + 40 * pixels
    fixed = codecs * _CODEC_BYTES_PER_PIXEL * pixels + _CODEC_LIBRARY * bool(codecs) + 20 * MB
    shortest = max(LEAST_FRAMES, min(_SHORTEST_RUN, clip.count or _SHORTEST_RUN))
    room = budget.room(fixed + max(shortest * per_frame, streaming_bytes(source)), per_thread, source) - fixed
    return RunPlan(max(shortest, min(_LONGEST_RUN, room // per_frame)), budget.threads(threads, per_thread))


def spread_frames(frames: Iterable[Stored], length: int) -> Stored:
    """Frames from all through a clip of unknown length, in no more memory than a run of `length` takes."""
    most, step = min(MOST_SAMPLED, length), 1
    held: list[Stored] = []
    for number, frame in enumerate(frames):
        if number % step == 0:
            held.append(frame)
        if len(held) > 2 * most:
            held, step = held[::2], 2 * step
    return np.stack([held[n] for n in np.unique(np.linspace(0, len(held) - 1, most).round().astype(int))])


def runs(frames: Iterable[Stored], length: int) -> Iterator[tuple[Stored, slice]]:
    """Overlapping runs, each with the part of it that no other run has a better view of."""
    held: deque[Stored] = deque(maxlen=length)
    margin = int(_OVERLAP * length / 2)
    pending = 0  # frames at the end of `held` that have not been given out
    for frame in frames:
        if len(held) == length and pending >= length - margin:
            yield np.stack(held), slice(length - pending, length - margin)
            pending = margin
        held.append(frame)
        pending += 1
    yield np.stack(held), slice(len(held) - pending, len(held))
