"""Writes a result of `ctv separate`, a frame at a time: as a video, a folder of images or a cube."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from itertools import count
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Floats, Stored, Values
from ctvcli.core.parallel import no_progress
from ctvcli.errors import UsageError
from ctvcli.formats.raw import RawArray
from ctvcli.formats.source import Source, WriteOptions, array_source
from ctvcli.formats.video import container
from ctvcli.formats.video.frames import RATE_KEY, Clip
from ctvcli.pipeline.outputs.checks import FRAME_MARK
from ctvcli.pipeline.outputs.workspace import Workspace
from ctvcli.pipeline.outputs.writing import as_difference, write_cube

Sink = Callable[[Floats], None]  # takes a (rows, columns, channels) frame


def kind_of(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix in container.WRITTEN:
        return "video"
    if suffix in formats.SUFFIXES:
        return "cube"
    if not suffix or path.is_dir():
        return "folder"
    raise UsageError(
        f"The extension of {path} does not name a format. Give a video ({', '.join(container.WRITTEN)}), "
        "a cube (.hdr, .tif, .h5, .nc, .mat), or a folder's name without an extension."
    )


def as_picture(role: str, frame: Values, limits: tuple[float, float]) -> Stored:
    """In 8 bits. A foreground is mid-grey where it is zero, and a score where it reaches 1."""
    low, high = limits
    if role == "mask":
        return frame
    if role == "score":
        unit = frame / (frame + 1)
    else:
        unit = (frame - low) / (high - low) if role == "background" else 0.5 + frame / (2 * (high - low))
    return np.rint(255 * np.nan_to_num(unit).clip(0, 1)).astype(np.uint8)


@contextmanager
def pictures(workspace: Workspace, clip: Clip, rate: Fraction, notes: list[str]) -> Iterator[Sink]:
    """A video, or a folder of PNG files named after the input's frames."""
    path, draft = workspace.files[0], workspace.drafts[0]
    if kind_of(path) == "video":
        suffix, durations = path.suffix.lower(), clip.durations()
        if durations and suffix in container.EVEN_RATE:
            notes.append(
                f"The input's frame rate varies, and {path} has its mean. "
                "An .mkv or .mp4 keeps each frame's time."
            )
        with container.writer(draft, suffix, rate, durations) as write:

            def append(frame: Stored) -> None:
                if (
                    suffix in container.EVEN_SIZE
                    and (frame.shape[0] % 2 or frame.shape[1] % 2)
                    and padded not in notes
                ):
                    notes.append(padded)
                write(frame)

            padded = (
                f"Players need even sizes, so {path} repeats the last row or column. An .mkv keeps the size."
            )
            yield append
        return
    from PIL import Image, PngImagePlugin

    mark = PngImagePlugin.PngInfo()
    mark.add_text(*FRAME_MARK)
    draft.mkdir()
    distinct = clip.names and len({name.casefold() for name in clip.names}) == len(clip.names)
    names = iter(clip.names) if clip.names and distinct else (f"frame{number:06}" for number in count(1))

    def save(frame: Values) -> None:
        image = Image.fromarray(frame[..., 0] if frame.shape[2] == 1 else frame)
        image.save(draft / f"{next(names)}.png", compress_level=3, pnginfo=mark)

    yield save


@contextmanager
def cube(
    workspace: Workspace, role: str, clip: Clip, options: WriteOptions, history: str, notes: list[str]
) -> Iterator[Sink]:
    """Frames become bands, in grey. They wait in a plain file until their number is known."""
    from ctvcli.core.video import grey

    spool, shapes = workspace.folder / "draft.frames", []
    dtype = np.dtype(np.uint8 if role == "mask" else np.float32)
    with spool.open("wb") as file:

        def append(frame: Values) -> None:
            shapes.append(frame.shape)
            file.write(grey(frame).astype(dtype).tobytes())

        yield append
    if shapes[0][2] > 1:
        notes.append(
            f"A cube has one band a frame, so {workspace.files[0]} is grey. A video or a folder keeps the "
            "colour."
        )
    source = array_source(spool, RawArray(spool, (len(shapes), *shapes[0][:2]), dtype), "byx", {})
    if clip.source:
        source = replace(
            source, cube=replace(clip.source.cube, dtype=dtype), geolocation=clip.source.geolocation
        )
    rate = {RATE_KEY: str(clip.rate)} if clip.rate else {}
    source = for_role(source.with_metadata(history=history, extra={**source.cube.extra, **rate}), role)
    notes += write_cube(workspace, source, options.dtype or dtype, options, no_progress)[1]


def for_role(source: Source, role: str) -> Source:
    """Only the background is in the input's units in full; 0 is a true value of everything else."""
    if role == "background":
        return source
    source = as_difference(source)
    if role == "foreground":
        return source
    return source.with_metadata(scales=None, nodata=None if role == "mask" else source.cube.nodata)
