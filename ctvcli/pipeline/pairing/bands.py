"""Which band of one cube is which of another, by wavelength or by name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctvcli.formats.cube import Cube

# One wavelength, written twice, differs by its rounding: to whole nanometres, or to four figures.
_ROUNDING_NM, _ROUNDING_SHARE = 0.51, 5e-4
# But by no more than this share of the step between bands, or the next band could be meant.
_OF_A_STEP = 0.25


@dataclass(frozen=True)
class BandMatch:
    pairs: dict[int, int] | None = None  # from the first cube's bands to the second's
    by: str = ""
    difference: str = ""  # what the cubes have that does not agree


def match_bands(one: Cube, other: Cube) -> BandMatch:
    """Without pairs if the metadata gives no more than position does."""
    fewer, by_wavelength, difference = min(one.bands, other.bands), {}, ""
    if one.wavelengths and other.wavelengths:
        by_wavelength = _by_wavelength(one.wavelengths, other.wavelengths)
        if len(by_wavelength) == fewer:
            return BandMatch(by_wavelength, "wavelength")
        difference = "different wavelengths"
    by_name = _by_name(one, other)
    if len(by_name) == fewer:
        return BandMatch(by_name, "name", difference)
    if one.wavelengths and other.wavelengths:
        if nearest := _by_rank(one.wavelengths, other.wavelengths):
            return BandMatch(nearest, "nearest wavelength", difference)
        if _is_no_accident(by_wavelength, one.wavelengths, other.wavelengths):
            return _unless_in_place(BandMatch(by_wavelength, "wavelength"), one, other, difference)
    if not difference and _are_telling(one.band_names) and _are_telling(other.band_names):
        difference = "different band names" if one.band_names != other.band_names else ""
        if by_name:
            return _unless_in_place(BandMatch(by_name, "name"), one, other, difference)
    return BandMatch(difference=difference)


def _unless_in_place(match: BandMatch, one: Cube, other: Cube, difference: str) -> BandMatch:
    """Where all that agree lie in the same places, the rest are likely the same bands, labelled anew."""
    in_place = one.bands == other.bands and all(a == b for a, b in (match.pairs or {}).items())
    return BandMatch(difference=difference) if in_place else match


def _step(*lists: Sequence[float]) -> float:
    gaps = [np.diff(np.unique(each)) for each in lists]
    return min((float(np.median(each)) for each in gaps if each.size), default=np.inf)


def _order(wavelengths: Sequence[float]) -> list[int]:
    return np.argsort(wavelengths, kind="stable").tolist()


def _by_wavelength(one: Sequence[float], other: Sequence[float]) -> dict[int, int]:
    """A merge of the two sorted lists. Bands of one wavelength pair off in their order."""
    most = _OF_A_STEP * _step(one, other)

    def near(a: float, b: float) -> bool:
        return abs(a - b) <= min(most, max(_ROUNDING_NM, _ROUNDING_SHARE * a))

    ours, theirs, pairs = _order(one), _order(other), {}
    first, second = ([*sorted(each), np.inf] for each in (one, other))
    i = j = 0
    while i < len(one) and j < len(other):
        a, b = first[i], second[j]
        if near(a, b) and abs(a - b) <= min(abs(first[i + 1] - b), abs(a - second[j + 1])):
            pairs[ours[i]] = theirs[j]
            i, j = i + 1, j + 1
        elif a < b:
            i += 1
        else:
            j += 1
    return pairs


def _by_rank(one: Sequence[float], other: Sequence[float]) -> dict[int, int]:
    """Two calibrations of one set of bands, less than half a step apart."""
    if len(one) != len(other) or not np.abs(np.sort(one) - np.sort(other)).max() < _step(one, other) / 2:
        return {}
    ours, theirs = _order(one), _order(other)
    # Where spectrometers overlap, a small shift changes the ranks of bands that have not moved.
    unmoved = np.abs(np.subtract(one, other)).max() < _step(one, other) / 2
    return dict(zip(ours, ours if unmoved else theirs, strict=True))


def _is_no_accident(pairs: dict[int, int], one: Sequence[float], other: Sequence[float]) -> bool:
    """Two sensors share some wavelengths by chance, but not most of those in the range that both cover."""
    low, high = max(min(one), min(other)), min(max(one), max(other))
    shared = min(sum(low <= each <= high for each in cube) for cube in (one, other))
    return len(pairs) > max(1, shared / 2)


def _plain(name: str) -> str:
    """B02 is b2."""
    return re.sub(r"(?<![\d.])0+(?=\d)|[\s_]", "", name.casefold())


def _are_telling(names: Sequence[str] | None) -> bool:
    """Programs number the bands that they write, whichever those were."""
    return any(_plain(name) not in ("", f"{n}", f"band{n}") for n, name in enumerate(names or (), 1))


def _by_name(one: Cube, other: Cube) -> dict[int, int]:
    if not (one.band_names and other.band_names):
        return {}
    if one.bands != other.bands and not _are_telling(min(one.band_names, other.band_names, key=len)):
        return {}
    ours, theirs = ({_plain(name): n for n, name in enumerate(c.band_names or ())} for c in (one, other))
    if (len(ours), len(theirs)) != (one.bands, other.bands):
        return {}
    return {band: theirs[name] for name, band in ours.items() if name and name in theirs}
