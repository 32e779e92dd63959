"""A sequence of frames from a video file, a folder of images, or a cube whose bands are the frames."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Stored
from ctvcli.errors import CtvError, UsageError, VariableError
from ctvcli.formats.listing import natural_key
from ctvcli.formats.raw import RawArray, scratch_file
from ctvcli.formats.signatures import driver_for
from ctvcli.formats.source import ReadOptions, Source, store, stored_shape
from ctvcli.formats.values import as_floats, without_infinities
from ctvcli.formats.video import container

_IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp"}
# The header key under which a cube keeps its frames per second.
RATE_KEY = "frame rate"


@dataclass(frozen=True)
class Clip:
    """`frames()` yields (rows, columns, 1 or 3) arrays. `count` is only what a video claims, and may be 0."""

    path: Path
    frames: Callable[[], Iterator[Stored]]
    count: int
    files: tuple[Path, ...]
    rate: Fraction | None = None
    names: tuple[str, ...] | None = None  # of the images, without their extensions
    source: Source | None = None  # if it is a cube
    durations: Callable[[], list[Fraction] | None] = lambda: None  # of each frame, if the rate varies

    def checked_frames(self) -> Iterator[Stored]:
        """Grey frames among colour ones are made colour, and the reverse; another size is an error."""
        first = None
        for number, frame in enumerate(self.frames()):
            first = frame if first is None else first
            if frame.shape[:2] != first.shape[:2]:
                name = self.files[number + 1].name if self.names else f"frame {number + 1}"
                raise CtvError(
                    f"The frames of {self.path} differ in size: {name} is {frame.shape[1]} x "
                    f"{frame.shape[0]} "
                    f"pixels, but the first is {first.shape[1]} x {first.shape[0]}. Remove or resize it."
                )
            if frame.shape != first.shape:
                frame = np.repeat(frame.mean(2, keepdims=True), first.shape[2], 2).astype(frame.dtype)
            yield frame


@contextmanager
def open_clip(path: Path, options: ReadOptions) -> Iterator[Clip]:
    with ExitStack() as stack:
        if path.is_dir() and not driver_for(path):
            clip = _folder(path)
        elif container.is_video(path):
            rate, count = container.probe(path)
            clip = Clip(
                path,
                lambda: container.decode(path),
                count,
                (path,),
                rate,
                durations=lambda: container.durations(path),
            )
        else:
            yield _cube(stack.enter_context(formats.open_cube(path, options)))
            return
        yield pick_frames(clip, options)


def _folder(path: Path) -> Clip:
    images = [p for p in path.iterdir() if p.suffix.lower() in _IMAGE_SUFFIXES and not p.name.startswith(".")]
    if not images:
        raise CtvError(
            f"{path} holds no frames ({', '.join(sorted(_IMAGE_SUFFIXES))}). Give the folder that does."
        )
    images.sort(key=lambda image: (natural_key(image), image.name))
    return Clip(
        path, lambda: map(_image, images), len(images), (path, *images), names=tuple(p.stem for p in images)
    )


def _image(path: Path) -> Stored:
    from PIL import Image

    try:
        with Image.open(path) as image:
            plain = image.mode in ("L", "RGB", "F") or image.mode.startswith("I")
            converted = image if plain else image.convert("L" if image.mode in ("1", "LA") else "RGB")
            return np.atleast_3d(np.asarray(converted))
    except Exception as error:
        raise CtvError(f"The frame {path} is corrupt or no image ({error}). Remove or replace it.") from error


def pick_frames(clip: Clip, options: ReadOptions) -> Clip:
    """--window crops each frame, and --bands picks frames."""
    if options.variable:
        raise VariableError(f"{clip.path} holds no named arrays. Leave out --var.")
    if options.axes or options.bounds or options.stack or options.nodata is not None:
        raise UsageError(f"--axes, --bounds, --stack and --nodata are for cubes, and {clip.path} is not one.")
    if options.product or options.resolution:
        raise UsageError(f"--product and --resolution are for cubes, and {clip.path} is not one.")
    window, ranges = options.window, options.bands or ((1, None),)

    def wanted(number: int) -> bool:
        return any(first <= number <= (last or number) for first, last in ranges)

    def frames() -> Iterator[Stored]:
        for number, frame in enumerate(clip.frames(), 1):
            if wanted(number):
                part = frame[window.slices] if window else frame
                if window and part.shape[:2] != (window.rows, window.columns):
                    raise CtvError(
                        f"--window reaches outside the frames, which are {frame.shape[1]} x {frame.shape[0]}."
                    )
                yield part
            if all(last and number >= last for _, last in ranges):
                return

    def durations() -> list[Fraction] | None:
        return [each for number, each in enumerate(clip.durations() or (), 1) if wanted(number)] or None

    kept = [number for number in range(clip.count) if wanted(number + 1)]
    if clip.names:
        clip = replace(
            clip,
            names=tuple(clip.names[n] for n in kept),
            files=(clip.path, *(clip.files[n + 1] for n in kept)),
        )
    return replace(clip, frames=frames, count=len(kept), durations=durations)


def _cube(source: Source) -> Clip:
    cube, floats = source.cube, without_infinities(as_floats(source), source)
    source = replace(source, noticed=floats.noticed)

    @cache
    def turned() -> RawArray:
        """Lying frame after frame on disk, so that the cube is read once and never held whole."""
        array = RawArray(scratch_file(turned), stored_shape(cube, "byx"), np.dtype(np.float32)).create()
        store(array, "byx", floats.strips())
        return array

    def frames() -> Iterator[Stored]:
        for band in range(cube.bands):
            yield turned()[band : band + 1, :, :][0, ..., None]

    rate = re.fullmatch(r"[1-9]\d*(/[1-9]\d*|\.\d+)?", cube.extra.get(RATE_KEY, ""))
    return Clip(
        source.files[0], frames, cube.bands, source.files, Fraction(rate[0]) if rate else None, source=source
    )
