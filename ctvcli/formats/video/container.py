"""Video files, through PyAV."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from itertools import accumulate, chain, repeat
from pathlib import Path
from typing import Any

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.errors import CtvError, missing_extra

# The container and the codec for each extension. FFV1 loses nothing; H.264 plays anywhere.
WRITTEN = {
    ".mkv": ("matroska", "ffv1"),
    ".avi": ("avi", "ffv1"),
    ".mp4": ("mp4", "libx264"),
    ".mov": ("mov", "libx264"),
}
# Common players take H.264 only with colour at half size, which needs even sides. AVI has one rate.
EVEN_SIZE, EVEN_RATE = {".mp4", ".mov"}, {".avi"}
_TICK = Fraction(1, 90_000)
_READ = {
    *WRITTEN,
    ".mpg",
    ".mpeg",
    ".m4v",
    ".webm",
    ".wmv",
    ".flv",
    ".ts",
    ".mts",
    ".gif",
    ".ogv",
    ".3gp",
    ".h264",
}
_SIGNATURES = ((0, b"RIFF"), (4, b"ftyp"), (0, b"\x1a\x45\xdf\xa3"), (0, b"\0\0\x01\xba"), (0, b"GIF8"))
# Containers count dropped frames too, so a few may be absent from a whole file.
_LEAST_SHARE_PRESENT = 0.9


def is_video(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                start = file.read(16)
            return path.suffix.lower() in _READ or any(start.startswith(mark, at) for at, mark in _SIGNATURES)
    return False


def library() -> Any:
    try:
        import av
    except ImportError:
        raise missing_extra("A video file", "video") from None
    return av


@contextmanager
def _stream(path: Path) -> Iterator[Any]:
    av = library()
    # Before version 19, PyAV fails on a title that is not UTF-8 unless it is told otherwise.
    lenient = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
    try:
        # From a file object, and with no protocols, so that a playlist cannot make FFmpeg open anything else.
        with (
            path.open("rb") as file,
            av.open(file, "r", options={"protocol_whitelist": "none"}, **lenient) as container,
        ):
            if not container.streams.video:
                raise CtvError(f"{path} holds no video.")
            yield container.streams.video[0]
    except av.FFmpegError as error:
        raise CtvError(
            f"{path} cannot be read as a video: {error.strerror}. It may be corrupt or cut short."
        ) from error


def _fraction(rate: Any) -> Fraction | None:
    """PyAV 19 has a rational type of its own."""
    return Fraction(rate) if rate else None


def probe(path: Path) -> tuple[Fraction | None, int]:
    """Frames per second, and about how many frames there are."""
    with _stream(path) as stream:
        rate = _fraction(stream.average_rate) or _fraction(stream.guessed_rate)
        return rate, _claimed_frames(stream) or round((stream.container.duration or 0) / 1e6 * (rate or 0))


def durations(path: Path) -> list[Fraction] | None:
    """The seconds for which each frame is shown; or None if an even rate would put none half a frame out."""
    with _stream(path) as stream, suppress(library().FFmpegError):
        packets = [(p.pts, p.duration) for p in stream.container.demux(stream) if p.size and not p.is_discard]
        if len(packets) < 3 or any(start is None for start, _ in packets):
            return None
        packets.sort(key=lambda packet: packet[0])
        starts = np.array([start for start, _ in packets])
        steps = np.diff(starts)
        uneven = np.abs(starts - np.linspace(starts[0], starts[-1], len(starts))).max() > steps.mean() / 2
        if uneven and steps.min() > 0:
            return [int(step) * Fraction(stream.time_base) for step in (*steps, packets[-1][1] or steps[-1])]
    return None


def decode(path: Path) -> Iterator[Stored]:
    number, last = 0, 0.0
    with _stream(path) as stream:
        try:
            for number, frame in enumerate(stream.container.decode(stream), 1):
                if frame.is_corrupt:
                    raise _corrupt(path, number)
                last = frame.time or last
                yield _as_shown(np.atleast_3d(_pixels(frame)), frame)
        except library().FFmpegError as error:
            raise _corrupt(path, number + 1) from error
        claimed = _claimed_frames(stream)
        if max(number, last * (_fraction(stream.average_rate) or 0) + 1) < _LEAST_SHARE_PRESENT * claimed - 1:
            raise CtvError(
                f"{path} is cut short: it has {number} of its {claimed} frames. To use those, add "
                f"--bands 1-{number}."
            )


def _claimed_frames(stream: Any) -> int:
    """An MP4 also counts the frames that its edit list hides, but its duration does not."""
    if "mp4" in stream.container.format.name and stream.duration and stream.average_rate:
        seconds = stream.duration * Fraction(stream.time_base)
        return min(stream.frames, round(seconds * Fraction(stream.average_rate)))
    return stream.frames


def _pixels(frame: Any) -> Stored:
    """Grey of any depth keeps its values; all else becomes 8-bit RGB."""
    if deep := re.fullmatch(r"gray(f32|\d+)(le|be)", frame.format.name):
        bits = frame.format.components[0].bits
        kind = np.dtype(
            ("<" if deep[2] == "le" else ">") + ("f4" if deep[1] == "f32" else f"u{-(-bits // 16) * 2}")
        )
        plane = frame.planes[0]
        rows = np.ndarray((frame.height, frame.width), kind, plane, strides=(plane.line_size, kind.itemsize))
        return rows.astype(kind.newbyteorder("="))
    return frame.to_ndarray(format="gray" if frame.format.name == "gray" else "rgb24")


def _as_shown(pixels: Stored, frame: Any) -> Stored:
    """Turned and mirrored by the display matrix, which takes (x, y) to (a x + c y, b x + d y)."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return pixels
    a, b, _, c, d = np.frombuffer(matrix, np.int32)[:5].astype(float)
    if abs(b) + abs(c) > abs(a) + abs(d):
        pixels, a, d = pixels.transpose(1, 0, 2), c, b
    return pixels[:: -1 if d < 0 else 1, :: -1 if a < 0 else 1]


def _corrupt(path: Path, number: int) -> CtvError:
    advice = f" To use the frames before it, add --bands 1-{number - 1}." if number > 1 else ""
    return CtvError(f"Frame {number} of {path} is corrupt.{advice}")


@contextmanager
def writer(
    path: Path, suffix: str, rate: Fraction, shown_for: Sequence[Fraction] | None = None
) -> Iterator[Callable[[Stored], None]]:
    """Gives a function that takes (rows, columns, 1 or 3) frames of uint8. `shown_for` holds each frame's
    seconds, if the rate varies."""
    av, (form, codec) = library(), WRITTEN[suffix]
    timed = shown_for if suffix not in EVEN_RATE else None
    starts = accumulate(chain(timed or (), repeat(1 / rate)), initial=Fraction(0))
    with path.open("wb") as file, av.open(file, "w", format=form) as container:
        options = {"crf": "14", "preset": "veryfast"} if codec == "libx264" else {}
        stream = container.add_stream(codec, rate=rate.limit_denominator(65535), options=options)
        context = stream.codec_context
        context.thread_count = 1
        if timed:
            stream.time_base = context.time_base = _TICK

        def write(frame: Stored) -> None:
            if suffix in EVEN_SIZE:
                frame = np.pad(frame, ((0, frame.shape[0] % 2), (0, frame.shape[1] % 2), (0, 0)), "edge")
            rows, columns, channels = frame.shape
            if not context.is_open:
                context.height, context.width = rows, columns
                context.pix_fmt = "yuv420p" if codec == "libx264" else "gray" if channels == 1 else "bgr0"
            pixels = np.ascontiguousarray(frame[..., 0] if channels == 1 else frame)
            picture = av.VideoFrame.from_ndarray(pixels, "gray" if channels == 1 else "rgb24")
            if timed:
                picture.pts, picture.time_base = round(next(starts) / _TICK), _TICK
            container.mux(stream.encode(picture))

        yield write
        container.mux(stream.encode())
