"""The dark level and the light under each value of a scene: by column for a line camera, or by pixel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.errors import CtvError
from ctvcli.formats.source import STRIP_VALUES, Source
from ctvcli.pipeline.references.averaging import Average, average
from ctvcli.pipeline.references.frames import Frames, checksum, has_rows_of, units
from ctvcli.pipeline.references.lit import lit_bands, lit_pixels
from ctvcli.window import Window
from ctvcli.wording import count, numbered, ranges

# A white reference is saturated if so many elements share its greatest value, and so many times as many as
# share the next.
_PILED = 5
# A white of the scene's rows may be a frame camera's if its lines differ by this share, which noise does not.
_UNEVEN = 0.02


@dataclass(frozen=True)
class Levels:
    """`under` gives the dark level, and white less its own dark if there is one. They are in the scene's
    stored units, broadcast to the window, and NaN where they cannot be had."""

    under: Callable[[Window], tuple[Floats, Floats | None]]
    has_gaps: bool
    resident_bytes: int
    checksums: Mapping[str, int]
    notes: tuple[str, ...]


def by_column(given: Mapping[str, Frames], scene: Source) -> Levels:
    """`given` has any of "dark", "white_dark" and "white"."""
    averages = {name: average(each, None) for name, each in given.items() if name != "white"}
    own_dark = "white_dark" if "white_dark" in given else "dark"
    floor = float(np.nanmedian(averages[own_dark].by_column)) if own_dark in given else 0
    if white := given.get("white"):
        averages["white"] = average(white, floor)
        _check_order(
            given, {name: np.nanmean(given[name].physical(each.mean)) for name, each in averages.items()}
        )
    means = {name: given[name].as_scene(each.mean[given[name].columns]) for name, each in averages.items()}
    notes = tuple(note for name, each in averages.items() for note in _left_out(given[name], each))
    dark, light = _dark_and_light(means, scene)
    dark, lit = np.broadcast_to(dark, scene.shape[1:]), np.ones(scene.shape[1:], bool)
    if white and light is not None:
        columns = lit_pixels(averages["white"].by_column[None] - floor)[0, white.columns]
        bands = lit_bands(
            (light[columns] * units(scene.cube)[0] <= 0).sum(0), np.isfinite(light[columns]).sum(0)
        )
        lit = columns[:, None] & bands
        where = f"columns {ranges((np.flatnonzero(~columns) + white.corner[1]).tolist())} (from 0)"
        notes += _unlit(white, where * (not columns.all()), bands) + _saturation(white, means["white"])
        notes += _frame_camera(white, averages["white"].brightness - floor, scene)
        light = _usable(light, lit, scene)
    gaps = np.isnan(dark if light is None else dark + light)
    notes += _unusable(
        int((gaps & lit).sum()), f"detector's {gaps.size:,} elements (a column of one band)", white
    )
    return Levels(
        lambda window: (dark[window.slices[1]], None if light is None else light[window.slices[1]]),
        bool(gaps.any()),
        6 * dark.nbytes,  # the frames, and the limits and stripes that the survey makes of them
        {name: checksum(each) for name, each in means.items()},
        notes,
    )


def by_pixel(given: Mapping[str, Frames], scene: Source) -> Levels:
    """The files stay open, and are read window by window with the scene."""
    for each in given.values():
        if not has_rows_of(scene, each):
            raise CtvError(
                f"{each.name} has {count(each.source.cube.rows, 'row')}, but {scene.name} has "
                f"{scene.cut[1][0] if scene.cut else scene.cube.rows:,}. With --per-pixel a reference is "
                "one whole frame. Leave the option out for a line camera."
            )
    brightness = {name: each.brightness() for name, each in given.items()}
    pixels, bands = np.ones(scene.shape[:2], bool), np.ones(scene.cube.bands, bool)
    if white := given.get("white"):
        _check_order(given, {name: np.nanmean(each) for name, each in brightness.items()})
        floor = np.nanmedian(brightness.get("white_dark", brightness.get("dark", 0.0)))
        pixels = lit_pixels(brightness["white"] - floor)[scene.cube.whole.shifted(*white.corner).slices]

    checksums, tally = dict.fromkeys(given, 0), np.zeros((2, scene.cube.bands), int)
    for window in scene.cube.strips(STRIP_VALUES // 4):
        frames = {name: each.under(window) for name, each in given.items()}
        checksums = {name: checksum(each, checksums[name]) for name, each in frames.items()}
        dark, light = _dark_and_light(frames, scene)
        seen = (dark if light is None else light + 0 * dark)[pixels[window.slices]]
        tally += [(seen * units(scene.cube)[0] <= 0).sum(0) * bool(white), np.isfinite(seen).sum(0)]
    notes: tuple[str, ...] = ()
    if white:
        bands = lit_bands(*tally)
        notes += _unlit(white, count(int((~pixels).sum()), "pixel") * (not pixels.all()), bands)
    unusable = int((pixels.sum() - tally[1] + tally[0])[bands].sum())
    notes += _unusable(unusable, f"frame's {scene.cube.size:,} values", white)

    def under(window: Window) -> tuple[Floats, Floats | None]:
        dark, light = _dark_and_light({name: each.under(window) for name, each in given.items()}, scene)
        return dark, None if light is None else _usable(
            light, pixels[window.slices][..., None] & bands, scene
        )

    held = sum(each.source.resident_bytes + 4 * brightness[name].nbytes for name, each in given.items())
    return Levels(under, bool(unusable) or not (pixels.all() and bands.all()), held, checksums, notes)


def _dark_and_light(frames: Mapping[str, Floats], scene: Source) -> tuple[Floats, Floats | None]:
    scale, offset = units(scene.cube)
    dark = frames.get("dark", -offset / scale)
    return dark, frames["white"] - frames.get("white_dark", dark) if "white" in frames else None


def _usable(light: Floats, lit: Mask, scene: Source) -> Floats:
    return np.where(lit & (light * units(scene.cube)[0] > 0), light, np.nan)


def _check_order(given: Mapping[str, Frames], means: Mapping[str, np.floating]) -> None:
    white, dark = means["white"], "white_dark" if "white_dark" in given else "dark"
    stated = f"{given['white'].name} has a mean of {white:.6g}"
    if dark in given and white <= means[dark]:
        advice = "They seem to be swapped." if white < means[dark] else "They seem to be the same frames."
        raise CtvError(
            f"{stated}, and is no brighter than {given[dark].name}, with {means[dark]:.6g}. {advice}"
        )
    if dark not in given and white <= 0:
        raise CtvError(f"{stated}. Give frames of a lit panel.")


def _left_out(frames: Frames, found: Average) -> tuple[str, ...]:
    other = ~found.kept & ~np.isnan(found.brightness)
    whole = np.flatnonzero(other.mean(1) > 0.5)
    why = "off the panel" if frames.option == "--white" else "unlike the others"
    parts = [f"{numbered('line', whole.tolist())} (from 0), {why}"] * bool(whole.size)
    if pixels := int(other.sum() - other[whole].sum()):
        parts.append(f"{count(pixels, 'pixel')} of another brightness")
    parts += [count(found.spikes, "spike")] * bool(found.spikes)
    return (f"Left out of the mean of {frames.name}: {'; '.join(parts)}.",) * bool(parts)


def _unlit(white: Frames, where: str, bands: Mask) -> tuple[str, ...]:
    numbers = ranges([white.bands[band] + 1 for band in np.flatnonzero(~bands)])
    parts = " and ".join(filter(None, (where, f"bands {numbers}" * (not bands.all()))))
    return (f"{white.name} shows no lit panel in {parts}, so the result is missing there.",) * bool(parts)


def _unusable(number: int, among: str, white: Frames | None) -> tuple[str, ...]:
    cause = "a reference is missing" + ", or white is no brighter than dark" * bool(white)
    return (f"In {number:,} of the {among} {cause}, so the result is missing there.",) * bool(number)


def _frame_camera(white: Frames, light: Floats, scene: Source) -> tuple[str, ...]:
    lines = np.nan_to_num(light).mean(1)
    if not has_rows_of(scene, white) or np.ptp(lines) <= _UNEVEN * lines.max():
        return ()
    return (
        f"{white.name} has the scene's rows, and changes along them by {np.ptp(lines) / lines.max():.0%}. "
        "It was averaged as a line camera's. If it is a frame camera's, add --per-pixel.",
    )


def _saturation(white: Frames, mean: Floats) -> tuple[str, ...]:
    levels, ties = np.unique(mean[~np.isnan(mean)], return_counts=True)
    if len(levels) < 2 or ties[-1] < _PILED * ties[-2]:
        return ()
    return (
        f"{white.path} seems saturated: {count(int(ties[-1]), 'element')} of the detector read "
        f"{levels[-1]:g}. The reflectance there is too high; record the panel with a shorter exposure.",
    )
