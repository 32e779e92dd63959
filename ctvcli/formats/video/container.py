"""Video files, through PyAV."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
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
    try:
        # From a file object, and with no protocols, so that a playlist cannot make FFmpeg open anything else.
        with (
            path.open("rb") as file,
            av.open(
                file, "r", options={"protocol_whitelist": "none"}, metadata_errors="replace"
            ) as container,
        ):
            if not container.streams.video:
                raise CtvError(f"{path} holds no video.")
            yield container.streams.video[0]
    except av.FFmpegError as error:
        raise CtvError(
            f"{path} cannot be read as a video: {error.strerror}. It may be corrupt or cut short."
        ) from error


def probe(path: Path) -> tuple[Fraction | None, int]:
    """Frames per second, and about how many frames there are."""
    with _stream(path) as stream:
        rate = stream.average_rate or stream.guessed_rate
        return rate, stream.frames or round((stream.container.duration or 0) / 1e6 * (rate or 0))


def decode(path: Path) -> Iterator[Stored]:
    number, last = 0, 0.0
    with _stream(path) as stream:
        try:
            for number, frame in enumerate(stream.container.decode(stream), 1):
                if frame.is_corrupt:
                    raise _corrupt(path, number)
                last = frame.time or last
                pixels = frame.to_ndarray(format="gray" if frame.format.name == "gray" else "rgb24")
                yield np.rot90(np.atleast_3d(pixels), round(frame.rotation / 90))  # as a player shows it
        except library().FFmpegError as error:
            raise _corrupt(path, number + 1) from error
        if max(number, last * (stream.average_rate or 0) + 1) < _LEAST_SHARE_PRESENT * stream.frames - 1:
            raise CtvError(
                f"{path} is cut short: it has {number} of its {stream.frames} frames. To use those, add "
                f"--bands 1-{number}."
            )


def _corrupt(path: Path, number: int) -> CtvError:
    advice = f" To use the frames before it, add --bands 1-{number - 1}." if number > 1 else ""
    return CtvError(f"Frame {number} of {path} is corrupt.{advice}")


@contextmanager
def writer(path: Path, suffix: str, rate: Fraction) -> Iterator[Callable[[Stored], None]]:
    """Gives a function that takes (rows, columns, 1 or 3) frames of uint8."""
    av, (form, codec) = library(), WRITTEN[suffix]
    with path.open("wb") as file, av.open(file, "w", format=form) as container:
        options = {"crf": "14", "preset": "veryfast"} if codec == "libx264" else {}
        stream = container.add_stream(codec, rate=rate.limit_denominator(65535), options=options)
        stream.codec_context.thread_count = 1

        def write(frame: Stored) -> None:
            rows, columns, channels = frame.shape
            if not stream.codec_context.is_open:
                stream.height, stream.width = rows, columns
                lossy = "yuv444p" if rows % 2 or columns % 2 else "yuv420p"  # which needs even sizes
                stream.pix_fmt = lossy if codec == "libx264" else "gray" if channels == 1 else "bgr0"
            pixels = np.ascontiguousarray(frame[..., 0] if channels == 1 else frame)
            container.mux(
                stream.encode(av.VideoFrame.from_ndarray(pixels, "gray" if channels == 1 else "rgb24"))
            )

        yield write
        container.mux(stream.encode())
