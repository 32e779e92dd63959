"""Notices fill that a file does not declare, from the edge of the scene."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ctvcli.arrays import Floats, Indices, Mask, Stored, Values
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.values import DEFAULT_NODATA, is_missing, read_floats, without_infinities
from ctvcli.window import Window
from ctvcli.wording import ranges

# The left and right edges are looked at in this many places, this many rows at a time.
_PLACES, _ROWS = 8, 12
# Pixels in a row that must be fill. With few bands, or resampled, dark ground looks like it more often.
_LEAST_RUN, _LEAST_RUN_FEW_BANDS = 4, 12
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
_ADVICE = "If the values are real, add --nodata none."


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
class _Fill:
    """A spectrum that whole pixels repeat."""

    spectrum: Floats
    telling: Mask  # the bands that show it: it is known there, and the ground is neither empty nor constant

    def holds(self, pixels: Floats) -> Mask:
        """A missing value, such as a dead element's, counts neither for nor against."""
        same = pixels == self.spectrum.astype(pixels.dtype)
        agrees = (same | np.isnan(pixels) | np.isnan(self.spectrum)).all(-1)
        return agrees & (2 * same[..., self.telling].sum(-1) > self.telling.sum())

    def left_out(self, values: Values, good: Indices) -> Values:
        """Two bands pick the pixels that are worth comparing in full."""
        first, last = np.flatnonzero(self.telling)[[0, -1]]
        with np.errstate(over="ignore"):
            fill = replace(self, spectrum=self.spectrum.astype(values.dtype))
        one, other = values[..., good[first]], values[..., good[last]]
        rows, columns = np.nonzero(
            (other == fill.spectrum[last])
            | ~np.isfinite(one) & ~np.isfinite(other)
            | (one == fill.spectrum[first])
        )
        pixels = values[rows, columns][:, good]
        pixels[np.isinf(pixels) & (pixels != fill.spectrum)] = np.nan
        if (whole := fill.holds(pixels)).any():
            values = values.copy()
            values[rows[whole], columns[whole]] = np.nan
        return values


def measured(
    source: Source, options: ReadOptions, dtype: DTypeLike = np.float32
) -> tuple[Source, float | None]:
    """The source as floats with NaN for all that is missing, and the undeclared fill value, if any.

    In that source `nodata` is the value for outputs to use. Infinities are missing, except in bad bands.
    """
    cube, notes = source.cube, source.notes
    good = np.flatnonzero(cube.good_bands or np.ones(cube.bands))
    whole = by_band = None
    if not (options.nodata is not None or options.ignore_nodata or source.mask or good.size == 0):
        seen = _look(source, good)
        whole = _whole_pixels(seen)
        by_band = _some_bands(seen, whole)
    found = []
    if whole is not None:
        found = whole.spectrum[whole.telling].tolist()
        what = f"{found[0]:g} in every band" if len(set(found)) == 1 else "one repeated, impossible spectrum"
        notes += (
            f"Pixels that are {what} lie along the edge, so they are taken for fill and left out. {_ADVICE}",
        )
    elif by_band is not None:
        found = by_band[~np.isnan(by_band)].tolist()
        what, where = (
            f"{found[0]:g}" if len(set(found)) == 1 else "A constant",
            ranges((good[~np.isnan(by_band)] + 1).tolist()),
        )
        notes += (
            f"{what} lies along the edge in bands {where}, so there it is taken for fill and left out. "
            f"{_ADVICE}",
        )
    value = found[0] if found else None
    if value is not None and cube.dtype.kind == "f":
        value = float(str(cube.dtype.type(value)))  # by text, so float32's -0.005 stays -0.005
    hidden = None if options.ignore_nodata else source.mask
    if cube.nodata is None and (found or hidden):
        plain = len(set(found)) == 1 and (whole is not None or value != 0)
        cube = replace(cube, nodata=value if plain else DEFAULT_NODATA)
    fills = np.full(cube.bands, np.nan, dtype)
    with np.errstate(over="ignore"):
        fills[good] = np.nan if by_band is None else by_band

    def read(window: Window) -> Values:
        values = read_floats(source, window, dtype)
        if hidden:
            values = np.where(hidden(window)[..., None], np.float32(np.nan), values)
        if whole is not None:
            values = whole.left_out(values, good)
        return values if by_band is None else np.where(values == fills, np.float32(np.nan), values)

    floats = replace(source, cube=replace(cube, dtype=np.dtype(dtype)), read=read, notes=notes, mask=None)
    return without_infinities(floats, source, np.isin(np.arange(cube.bands), good)), value


def _look(source: Source, good: Indices) -> _Glimpse:
    cube, edges, sample = source.cube, [], []

    def floats(stored: Stored) -> Floats:
        values = stored[..., good].astype(np.result_type(stored.dtype, np.float32), copy=False)
        values[is_missing(stored, cube.nodata)[..., good] | np.isinf(values)] = np.nan
        return values

    height = min(_ROWS, cube.rows)
    for row in sorted(set(np.linspace(0, cube.rows - height, _PLACES).astype(int).tolist())):
        block, ends = source.read(Window(row, 0, height, cube.columns)), (row == 0, row == cube.rows - height)
        edges += [
            _Edge("left", floats(block[:, :_ROWS]), ends),
            _Edge("right", floats(block[:, : -_ROWS - 1 : -1]), ends),
        ]
        for side, rows, there in (
            ("top", [0, min(1, height - 1), -1], ends[0]),
            ("bottom", [-1, -min(2, height), 0], ends[1]),
        ):
            edges += [_Edge(side, floats(block[rows]).swapaxes(0, 1), (True, True))] if there else []
        sample.append(floats(block[height // 2, :: cube.columns // _SAMPLE + 1]))
    return _Glimpse(edges, np.concatenate(sample), cube.dtype)


def _runs(line: Floats) -> Iterator[tuple[int, int]]:
    """Of pixels that are the same wherever both are known."""
    same, unknown = line[1:] == line[:-1], np.isnan(line[1:]) | np.isnan(line[:-1])
    starts = np.flatnonzero(np.r_[True, ~((same | unknown).all(1) & same.any(1)), True])
    long = np.flatnonzero(np.diff(starts) >= _LEAST_RUN)
    yield from zip(starts[long].tolist(), starts[long + 1].tolist(), strict=True)


def _varies(pixels: Floats) -> Mask:
    """Of each band."""
    return np.fmin.reduce(pixels, initial=np.inf) < np.fmax.reduce(pixels, initial=-np.inf)


def _whole_pixels(seen: _Glimpse) -> _Fill | None:
    """The longest run along the edge that can be fill."""
    runs = [(edge, start, stop) for edge in seen.edges for start, stop in _runs(edge.values[:, 0])]
    # Nearest-neighbour resampling makes a short run of every pixel, the darkest too.
    resampled = len({edge.values[start, 0].tobytes() for edge, start, _ in runs}) > _FEW_RUNS
    judged: dict[tuple[bytes, bool, bool], _Fill | None] = {}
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


def _as_fill(
    spectrum: Floats, seen: _Glimpse, *, long: bool, cornered: bool, resampled: bool
) -> _Fill | None:
    """Empty and constant bands say nothing either way, unless there are no others."""
    known = ~np.isnan(spectrum)
    ground = seen.sample[((seen.sample != spectrum) & ~np.isnan(seen.sample) & known).any(1)]
    varies = _varies(ground)
    fill = _Fill(spectrum, known & varies if varies.any() else known)
    if 2 * fill.telling.sum() <= varies.sum() or ((resampled or fill.telling.sum() <= 3) and not long):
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
    if len(spectrum) <= 3 or len(ground) <= _ROWS:
        return False
    least, most = np.fmin.reduce(ground).astype(float), np.fmax.reduce(ground).astype(float)
    if (below := spectrum < least).all():
        return True
    if not long:
        return False
    tiny = spectrum < _TINY * np.quantile(np.nan_to_num(np.abs(ground)), 0.9, axis=0)
    far = cornered & ((spectrum - most) / _FAR > most - least)
    return bool(max(np.mean(below | tiny), np.mean(far)) >= _MOST_BANDS)


def _is_clipped(fill: _Fill, seen: _Glimpse) -> bool:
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


def _is_a_dropout(edge: _Edge, start: int, stop: int, fill: _Fill) -> bool:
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


def _some_bands(seen: _Glimpse, whole: _Fill | None) -> Floats | None:
    """Each band's fill, or NaN. Spectrometers whose footprints differ leave it in the bands of one."""
    fills = np.full(seen.sample.shape[1], np.nan)
    lines = (
        [np.tile(whole.spectrum, (_LEAST_RUN, 1))] if whole else [edge.values[:, 0] for edge in seen.edges]
    )
    for line in lines:
        if len(line) >= _LEAST_RUN:
            runs = np.lib.stride_tricks.sliding_window_view(line, _LEAST_RUN, axis=0)
            steady = (runs == runs[..., :1]).all(2) & _is_marker(runs[..., 0], seen.dtype)
            for band in np.flatnonzero(steady.any(0) & np.isnan(fills)).tolist():
                if _stands_apart(value := float(line[steady[:, band].argmax(), band]), seen.sample[:, band]):
                    fills[band] = value
    for rim in () if whole else seen.rims():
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
