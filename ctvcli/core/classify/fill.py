"""Fill that nothing declares: its rule, and the search for it along the edge of the scene."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.survey import Scene
from ctvcli.window import Window
from ctvcli.wording import ranges

# A product that was cut or mosaicked has a second fill beside its own.
MOST_FILLS = 2
# The left and right edges are looked at in this many places, this many rows at a time.
_PLACES, _ROWS = 8, 12
# Pixels in a row that must be fill. With few bands, or resampled, dark ground looks like it more often.
_LEAST_RUN, _LEAST_RUN_FEW_BANDS, _FEW_BANDS = 4, 12, 3
# No measurement is this low, or one of these, or beyond the last.
_LOW, _MARKERS, _HUGE = -999, (9999, 32767, 65535), 1e30
# A sample of this many pixels a block shows the range of the real values.
_SAMPLE = 200
# Fill that was scaled or shifted is still under this share of a band's bright values, its 90th percentile.
_TINY = 0.02
# And it is so in this share of the bands: one that holds only noise has no bright values.
_MOST_BANDS = 0.9
# A scaled marker is at least this many of a band's ranges above its greatest value.
_FAR = 3
# Pixels next to clipped ones are clipped in this share more of their bands than is usual in the scene.
_FADING = 1 / 3
# And between them in this share of the bands. A sea beside a border of zeros is never 0 in the visible ones.
_FADING_BANDS = 2 / 3
# A band beside those that a dark sea clips is at its own floor in this share of the sea's pixels, or more.
_RAGGED = 0.1
# Fill, clipping and dropouts make runs of no more different spectra than this.
_FEW_RUNS = 8


@dataclass(frozen=True)
class Fill:
    """`levels` is (columns, bands), with NaN for none. It has one row, unless a correction has moved the fill
    from column to column."""

    levels: Floats
    telling: Mask  # the bands that show it: it is known there, and the ground is neither empty nor constant
    whole: bool  # pixels are fill in all their bands
    anywhere: bool = True  # and so is any single value at its band's level
    inside: bool = False  # it was found inside the scene, as a marker

    @property
    def _numbers(self) -> Floats:
        levels = self.levels[:, self.telling]
        return levels[~np.isnan(levels)]

    @property
    def value(self) -> float:
        return float(self._numbers[0])

    @property
    def is_one_number(self) -> bool:
        return bool((self._numbers == self.value).all())

    @property
    def note(self) -> str:
        advice, number = "If the values are real, add --nodata none.", f"{self.value:g}"
        if self.inside:
            return (
                f"{number} lies far below the other values, in clumps, so it is taken for fill and left out. "
                f"To declare it in the result, add --nodata {number}. {advice}"
            )
        if self.whole:
            spectrum = "one repeated, impossible spectrum" + " in each column" * (len(self.levels) > 1)
            what = f"{number} in every band" if self.is_one_number else spectrum
            return (
                f"Pixels that are {what} lie along the edge, so they are taken for fill and left out. "
                f"{advice}"
            )
        return (
            f"{number if self.is_one_number else 'A constant'} lies along the edge in bands "
            f"{ranges((np.flatnonzero(self.telling) + 1).tolist())}, so there it is taken for fill and left "
            f"out. {advice}"
        )

    def where(self, values: Values, window: Window) -> Mask:
        with np.errstate(over="ignore"):
            levels = (self.levels[window.slices[1]] if len(self.levels) > 1 else self.levels).astype(
                values.dtype
            )
        if not self.whole:
            return values == levels
        # Two bands pick the pixels that are worth comparing in full.
        ends = np.flatnonzero(self.telling)[[0, -1]]
        rows, columns = np.nonzero(
            (values[..., ends] == levels[:, ends]).any(2) | ~np.isfinite(values[..., ends]).any(2)
        )
        pixels, own = values[rows, columns], np.broadcast_to(levels, values.shape[1:])[columns]
        pixels[np.isinf(pixels) & (pixels != own)] = np.nan
        found = np.zeros((*values.shape[:2], 1), bool)
        found[rows, columns, 0] = _Spectrum(own, self.telling).holds(pixels)
        return found | (values == levels[0, ends[0]]) if self.anywhere else found


@dataclass(frozen=True)
class _Edge:
    """(along, inward, bands) values at the scene's edge, with NaN for what is missing."""

    side: str
    values: Floats
    corners: tuple[bool, bool]  # whether each end is a corner of the scene

    def reaches_a_corner(self, start: int, stop: int) -> bool:
        return (start == 0 and self.corners[0]) or (stop == len(self.values) and self.corners[1])


@dataclass(frozen=True)
class _Glimpse:
    """Stretches of the edge, and a (pixels, bands) sample of the whole scene."""

    edges: list[_Edge]
    sample: Floats
    dtype: np.dtype[Any]  # as stored

    def rims(self) -> Iterator[Floats]:
        """The two outermost lines of each side."""
        for side in ("left", "right", "top", "bottom"):
            yield np.concatenate([edge.values[:, :2] for edge in self.edges if edge.side == side])


@dataclass(frozen=True)
class _Spectrum:
    """A spectrum that whole pixels repeat."""

    spectrum: Floats
    telling: Mask  # the bands that show it: it is known there, and the ground is neither empty nor constant

    def holds(self, pixels: Floats) -> Mask:
        """A missing value, such as a dead element's, counts neither for nor against."""
        same = pixels == self.spectrum.astype(pixels.dtype)
        agrees = (same | np.isnan(pixels) | np.isnan(self.spectrum)).all(-1)
        return agrees & (2 * same[..., self.telling].sum(-1) > self.telling.sum())


def find_fill(scene: Scene, good_bands: Mask, dtype: np.dtype[Any]) -> tuple[Fill, ...]:
    """The scene is read exactly, and `dtype` is the type that it was stored in."""
    fills: tuple[Fill, ...] = ()
    while len(fills) < MOST_FILLS and good_bands.any():
        seen = _look(scene, np.flatnonzero(good_bands), dtype, fills)
        found = _by_column(seen) or _whole_pixels(seen)
        levels = found.spectrum if found else _some_bands(seen)
        if levels is None:
            break
        every = np.full((len(np.atleast_2d(levels)), len(good_bands)), np.nan)
        telling = np.zeros_like(good_bands)
        every[:, good_bands], telling[good_bands] = levels, found.telling if found else ~np.isnan(levels)
        # Where spectrometers' footprints differ, a marker stands in the bands of one alone too.
        fill = Fill(every, telling, whole=found is not None)
        marker = fill.is_one_number and _is_marker(np.array(fill.value), dtype)
        anywhere = marker and all(
            _stands_apart(fill.value, band) for band in seen.sample.T[telling[good_bands]]
        )
        fills += (replace(fill, anywhere=bool(anywhere)),)
    return fills


def _look(scene: Scene, good: Indices, dtype: np.dtype[Any], known: tuple[Fill, ...]) -> _Glimpse:
    (rows, columns, _), edges, sample = scene.shape, [], []

    def floats(values: Values) -> Floats:
        values = values[..., good]
        values[np.isinf(values)] = np.nan
        return values

    height = min(_ROWS, rows)
    for row in sorted(set(np.linspace(0, rows - height, _PLACES).astype(int).tolist())):
        block, ends = scene.read(window := Window(row, 0, height, columns)), (row == 0, row == rows - height)
        for fill in known:
            block = np.where(fill.where(block, window), np.nan, block)
        edges += [
            _Edge("left", floats(block[:, :_ROWS]), ends),
            _Edge("right", floats(block[:, : -_ROWS - 1 : -1]), ends),
        ]
        for side, lines, there in (
            ("top", [0, min(1, height - 1), -1], ends[0]),
            ("bottom", [-1, -min(2, height), 0], ends[1]),
        ):
            edges += [_Edge(side, floats(block[lines]).swapaxes(0, 1), (True, True))] if there else []
        sample.append(floats(block[height // 2, :: columns // _SAMPLE + 1]))
    return _Glimpse(edges, np.concatenate(sample), dtype)


def _runs(line: Floats) -> Iterator[tuple[int, int]]:
    """Of pixels that are the same wherever both are known."""
    same, unknown = line[1:] == line[:-1], np.isnan(line[1:]) | np.isnan(line[:-1])
    starts = np.flatnonzero(np.r_[True, ~((same | unknown).all(1) & same.any(1)), True])
    long = np.flatnonzero(np.diff(starts) >= _LEAST_RUN)
    yield from zip(starts[long].tolist(), starts[long + 1].tolist(), strict=True)


def _varies(pixels: Floats) -> Mask:
    """Of each band."""
    return np.fmin.reduce(pixels, initial=np.inf) < np.fmax.reduce(pixels, initial=-np.inf)


def _whole_pixels(seen: _Glimpse) -> _Spectrum | None:
    """The longest run along the edge that can be fill."""
    runs = [(edge, start, stop) for edge in seen.edges for start, stop in _runs(edge.values[:, 0])]
    # Nearest-neighbour resampling makes a short run of every pixel, the darkest too.
    resampled = len({edge.values[start, 0].tobytes() for edge, start, _ in runs}) > _FEW_RUNS
    judged: dict[tuple[bytes, bool, bool], _Spectrum | None] = {}
    for edge, start, stop in sorted(runs, key=lambda run: run[1] - run[2]):
        run = edge.values[start:stop, 0]
        if _varies(run).any():
            continue
        spectrum, long, cornered = (
            np.fmax.reduce(run),
            len(run) >= _LEAST_RUN_FEW_BANDS,
            edge.reaches_a_corner(start, stop),
        )
        if (key := (spectrum.tobytes(), long, cornered)) not in judged:
            judged[key] = _as_fill(spectrum, seen, long=long, cornered=cornered, resampled=resampled)
        if (fill := judged[key]) and not _is_a_dropout(edge, start, stop, fill):
            return fill
    return None


def _by_column(seen: _Glimpse) -> _Spectrum | None:
    """Fill that a flat field or a dark level has made a spectrum of its own in each column. It repeats from
    the top or bottom row to the next, and is as far from the ground as any other fill."""
    ends = [edge.values for edge in seen.edges if edge.side in ("top", "bottom")]
    repeated = [(each[:, 0] == each[:, 1]).mean(1) > _MOST_BANDS for each in ends]
    if np.count_nonzero(np.any(repeated, 0)) < _LEAST_RUN:
        return None
    spectra = np.concatenate([each[own, 0] for each, own in zip(ends, repeated, strict=True)])
    known = {spectrum.tobytes() for spectrum in spectra}
    ground = seen.sample[[pixel.tobytes() not in known for pixel in seen.sample]]
    telling, levels = _varies(ground), np.full(ends[0][:, 0].shape, np.nan)
    if len(known) < _LEAST_RUN or len(ground) <= _ROWS or telling.sum() <= _FEW_BANDS:
        return None
    # Columns scatter about their common level, so a column is held to the nearer of that and the ground.
    common, middle = (np.nanmedian(each[:, telling], 0) for each in (spectra, ground))
    if not (np.nanmax(common) < 0 or _lies_apart(common, ground[:, telling], long=True, cornered=True)):
        return None
    for each in ends:
        apart, usual = (np.nansum(np.abs(each[:, 0, telling] - level), 1) for level in (common, middle))
        near = apart < 2 * np.median(np.nansum(np.abs(spectra[:, telling] - common), 1)) + usual / 10
        same = np.isnan(levels).all(1) & near & (each[:, 0] == each[:, 1]).any(1)
        levels[same] = each[same, 0]
    return _Spectrum(levels, telling) if np.isfinite(levels).any() else None


def _as_fill(
    spectrum: Floats, seen: _Glimpse, *, long: bool, cornered: bool, resampled: bool
) -> _Spectrum | None:
    """Empty and constant bands say nothing either way, unless there are no others."""
    known = ~np.isnan(spectrum)
    ground = seen.sample[((seen.sample != spectrum) & ~np.isnan(seen.sample) & known).any(1)]
    varies = _varies(ground)
    fill = _Spectrum(spectrum, known & varies if varies.any() else known)
    if 2 * fill.telling.sum() <= varies.sum() or (
        (resampled or fill.telling.sum() <= _FEW_BANDS) and not long
    ):
        return None
    values, ground = spectrum[fill.telling], ground[:, fill.telling]
    possible = _is_unmeasurable(values, seen.dtype) or _lies_apart(
        values, ground, long=long, cornered=cornered
    )
    return fill if possible and not _is_clipped(fill, seen) else None


def _is_unmeasurable(spectrum: Floats, dtype: np.dtype[Any]) -> bool:
    """One value in every band that no measurement is likely to be; or, as in classic AVIRIS, a negative one
    in each."""
    if (spectrum != spectrum[0]).any():
        return bool((spectrum < 0).all())
    white = dtype.kind in "iu" and spectrum[0] == np.iinfo(dtype).max
    return bool(spectrum[0] <= 0 or white or _is_marker(spectrum, dtype)[0])


def _lies_apart(spectrum: Floats, ground: Floats, *, long: bool, cornered: bool) -> bool:
    """Fill that a correction has scaled or shifted band by band: below the ground, tiny, or far above it."""
    if len(spectrum) <= _FEW_BANDS or len(ground) <= _ROWS:
        return False
    least, most = np.fmin.reduce(ground).astype(float), np.fmax.reduce(ground).astype(float)
    if (below := spectrum < least).all():
        return True
    if not long:
        return False
    tiny = spectrum < _TINY * np.quantile(np.nan_to_num(np.abs(ground)), 0.9, axis=0)
    far = cornered & ((spectrum - most) / _FAR > most - least)
    return bool(max(np.mean(below | tiny), np.mean(far)) >= _MOST_BANDS)


def _is_clipped(fill: _Spectrum, seen: _Glimpse) -> bool:
    """A saturated cloud or black water fades into the ground band by band, whereas fill ends at once.

    Zeros that line a whole side are fill even so, as the ground beside them may be dark.
    """
    if (fill.spectrum[fill.telling] <= 0).all() and any(fill.holds(rim).all() for rim in seen.rims()):
        return False
    neighbours = []
    for edge in seen.edges:
        values = edge.values[:, :2] if edge.side in ("top", "bottom") else edge.values
        inside = fill.holds(values)
        wide = np.pad(inside, 1)
        beside = (wide[2:, 1:-1] | wide[:-2, 1:-1] | wide[1:-1, 2:] | wide[1:-1, :-2]) & ~inside
        neighbours.append((values[beside] == fill.spectrum)[:, fill.telling])
    clipped = np.concatenate(neighbours)
    if not clipped.size or clipped.any(0).mean() < _FADING_BANDS:
        return False
    ground = seen.sample[~fill.holds(seen.sample)]
    usual = np.median((ground == fill.spectrum)[:, fill.telling].mean(1)) if len(ground) else 0
    return bool(np.median(clipped.mean(1)) >= usual + _FADING)


def _is_a_dropout(edge: _Edge, start: int, stop: int, fill: _Spectrum) -> bool:
    """Zeros in a thin block that only happens to touch the edge, and stops short of its corners."""
    if fill.spectrum[fill.telling].any() or edge.reaches_a_corner(start, stop):
        return False
    zero = fill.holds(edge.values)
    if edge.side in ("top", "bottom"):
        return stop - start < len(zero) / 2 and not zero[start:stop, -1].any()
    return (
        stop - start < _ROWS * 2 / 3 and bool(zero[start:stop].all()) and zero.sum() == zero[start:stop].size
    )


def _is_marker(values: Floats, dtype: np.dtype[Any]) -> Mask:
    ceiling = float(np.iinfo(dtype).max) if dtype.kind in "iu" and dtype.itemsize > 1 else np.inf
    return (values <= _LOW) | np.isin(values, (*_MARKERS, ceiling)) | (values > _HUGE)


def _some_bands(seen: _Glimpse) -> Floats | None:
    """Each band's fill, or NaN. Spectrometers whose footprints differ leave it in the bands of one."""
    fills = np.full(seen.sample.shape[1], np.nan)
    for line in (edge.values[:, 0] for edge in seen.edges):
        if len(line) >= _LEAST_RUN:
            runs = np.lib.stride_tricks.sliding_window_view(line, _LEAST_RUN, axis=0)
            steady = (runs == runs[..., :1]).all(2) & _is_marker(runs[..., 0], seen.dtype)
            for band in np.flatnonzero(steady.any(0) & np.isnan(fills)).tolist():
                if _stands_apart(value := float(line[steady[:, band].argmax(), band]), seen.sample[:, band]):
                    fills[band] = value
    for rim in seen.rims():
        fills = np.where(np.isnan(fills), _along_a_side(np.concatenate(rim), seen.sample), fills)
    return None if np.isnan(fills).all() else fills


def _stands_apart(value: float, band: Floats) -> bool:
    """Saturation does not, as real values lead up to it."""
    others = band[(band != value) & ~np.isnan(band)].astype(float)
    return others.size > 0 and bool(
        np.mean(np.abs(others - value) < np.ptp(np.quantile(others, (0.05, 0.95))) / 2) < 0.005
    )


def _along_a_side(rim: Floats, sample: Floats) -> Floats:
    """Each band's fill of 0 or less, or NaN, from the (pixels, bands) of a rim.

    It counts only along the whole side, two pixels deep, in neighbouring bands: a dead line is none of that.
    A sea that is clipped at 0 is all of it, but the next bands reach 0 there too, in some of the pixels.
    """
    fills, least = np.full(rim.shape[1], np.nan), np.fmin.reduce(rim)
    bands = np.flatnonzero(_varies(sample) & ~np.isnan(least))
    rim, sample, least = rim[:, bands], sample[:, bands], least[bands]
    steady = ~_varies(rim) & (least <= 0) & (np.sum(~np.isnan(rim), 0) >= 2 * _ROWS)
    ragged = np.pad(_varies(rim) & (least <= 0) & (np.mean(rim == least, 0) >= _RAGGED), 1)
    if (steady & (ragged[2:] | ragged[:-2])).any():
        return fills
    steady &= np.mean(sample == least, 0) < 0.5
    both = steady[1:] & steady[:-1]
    paired = np.r_[both, False] | np.r_[False, both] if len(bands) else steady
    fills[bands[paired]] = least[paired]
    return fills
