"""Notes on frames whose headers give different exposures. A header never changes the result."""

import math
import re
from contextlib import suppress

from ctvcli.formats.envi import to_number
from ctvcli.formats.source import Source

# Specim's keys, of which the FENIX has one for each detector; Headwall's; Resonon's; and those of other
# makers.
_KEYS = (
    "tint",
    "tint1",
    "tint2",
    "exposure (ms)",
    "shutter",
    "exposure",
    "exposure time",
    "integration time",
)
_HYSPEX = re.compile(r"^\s*(integration time)\s*=\s*(\S+)", re.IGNORECASE | re.MULTILINE)
# Headers round their exposures.
_SAME = 0.005


def white_exposure(white: Source, scene: Source, given: float | None, *, own_dark: bool) -> tuple[str, ...]:
    """`given` is --exposure-ratio, and `own_dark` whether the white needs no other dark than it has."""
    stated, ratios = _compared(white, scene)
    if _all_near(ratios, given or 1):
        return ()
    if not _all_near(ratios, ratios[0]):
        each = " and ".join(f"{ratio:.4g}" for ratio in ratios)
        return (
            f"{stated} Take each detector's bands with --bands, and give --exposure-ratio {each} in turn.",
        )
    if given:
        return (f"{stated} That is a ratio of {ratios[0]:.4g}, not the {given:g} of --exposure-ratio.",)
    dark = "" if own_dark else ", and --white-dark with a dark of the white's exposure"
    return (
        f"{stated} The exposures were taken as equal. If not, add --exposure-ratio {ratios[0]:.4g}{dark}.",
    )


def dark_exposure(dark: Source, lit: Source) -> tuple[str, ...]:
    stated, ratios = _compared(dark, lit)
    advice = "A dark level changes with the exposure, so give a dark of the same one."
    return () if _all_near(ratios, 1) else (f"{stated} {advice}",)


def _all_near(ratios: list[float], value: float) -> bool:
    return all(math.isclose(ratio, value, rel_tol=_SAME) for ratio in ratios)


def _compared(first: Source, second: Source) -> tuple[str, list[float]]:
    """What the two headers say, and the ratio of each exposure that both give."""
    own, other = _exposures(first), _exposures(second)
    shared = [key for key in own if key in other]
    words = [", ".join(each[key][0] for key in shared) for each in (own, other)]
    stated = f"{first.name} has {words[0]}, and {second.name} has {words[1]}."
    return stated, [own[key][1] / other[key][1] for key in shared]


def _exposures(source: Source) -> dict[str, tuple[str, float]]:
    """By key: as it is written, and as a number that the counts are proportional to."""
    texts = {key.lower(): text for key, text in _HYSPEX.findall(source.cube.description or "")}
    texts |= source.cube.extra
    found = {}
    for key in _KEYS:
        with suppress(KeyError, ValueError, IndexError, OverflowError):
            words, value = f"{key} = {texts[key]}", to_number(texts[key].strip("{ }").split()[0])
            if key == "shutter" and "gain" in texts:  # in dB
                words, value = (
                    f"{words}, gain = {texts['gain']}",
                    value * 10 ** (to_number(texts["gain"]) / 20),
                )
            if 0 < value < math.inf:
                found[key] = words, value
    return found
