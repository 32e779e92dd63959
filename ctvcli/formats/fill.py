"""Notices fill that a file does not declare, from the edge of the scene."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats, Mask, Stored, Values
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.values import DEFAULT_NODATA, is_missing, read_floats, without_infinities
from ctvcli.window import Window
from ctvcli.wording import ranges

# The left and right edges are looked at in this many places, this many rows at a time.
_PLACES, _ROWS = 8, 12
# Pixels in a row that must be fill. With few bands, dark ground and impulses look like it more often.
_LEAST_RUN, _LEAST_RUN_FEW_BANDS = 4, 12
# No measurement is this low, or one of these, or beyond the last.
_LOW, _MARKERS, _HUGE = -999, (9999, 32767, 65535), 1e30
# A sample of this many pixels a block shows the range of the real values.
_SAMPLE = 200
_ADVICE = "If the values are real, add --nodata none."


@dataclass(frozen=True)
class _Edge:
    """(along, inward, bands) values at the scene's edge."""

    side: str
    values: Stored
    corners: tuple[bool, bool]  # whether each end is a corner of the scene


def measured(source: Source, options: ReadOptions) -> tuple[Source, float | None]:
    """The source as float32 with NaN for all that is missing, and the undeclared fill value, if any.

    In that source `nodata` is the value for outputs to use. Infinities are missing, except in bad bands.
    """
    cube, notes = source.cube, source.notes
    good = np.flatnonzero(cube.good_bands or np.ones(cube.bands))
    spectrum = by_band = None
    if not (options.nodata is not None or options.ignore_nodata or source.mask or good.size == 0):
        edges, sample = _look(source, good)
        spectrum = _whole_pixels(edges, sample, cube.nodata)
        by_band = _some_bands(edges, sample, cube.nodata, spectrum)
    found = []
    if spectrum is not None:
        found = spectrum.tolist()
        what = f"{found[0]:g} in every band" if len(set(found)) == 1 else "one repeated, impossible spectrum"
        notes += (
            f"Pixels that are {what} lie along the edge, so they are taken for fill and left out. {_ADVICE}",
        )
    if by_band is not None and spectrum is None:
        found = by_band[~np.isnan(by_band)].tolist()
        what, where = (
            f"{found[0]:g}" if len(set(found)) == 1 else "A constant",
            ranges((good[~np.isnan(by_band)] + 1).tolist()),
        )
        notes += (
            f"{what} lies along the edge in bands {where}, so there it is taken for fill and left out. "
            f"{_ADVICE}",
        )
    value = (
        float(str(cube.dtype.type(found[0]))) if found else None
    )  # by text, so float32's -0.005 stays -0.005
    hidden = None if options.ignore_nodata else source.mask
    if cube.nodata is None and (found or hidden):
        plain = len(set(found)) == 1 and (spectrum is not None or value != 0)
        cube = replace(cube, nodata=value if plain else DEFAULT_NODATA)
    fills = np.full(cube.bands, np.nan, np.float32)
    fills[good] = np.nan if by_band is None else by_band

    def read(window: Window) -> Values:
        values = read_floats(source, window)
        if hidden:
            values = np.where(hidden(window)[..., None], np.float32(np.nan), values)
        if spectrum is not None:
            fill = spectrum.astype(np.float32)
            rows, columns = np.nonzero(values[..., good[0]] == fill[0])
            whole = (values[rows, columns][:, good] == fill).all(1)
            if whole.any():
                values = values.copy()
                values[rows[whole], columns[whole]] = np.nan
        return values if by_band is None else np.where(values == fills, np.float32(np.nan), values)

    floats = replace(
        source, cube=replace(cube, dtype=np.dtype(np.float32)), read=read, notes=notes, mask=None
    )
    return without_infinities(floats, source, np.isin(np.arange(cube.bands), good)), value


def _look(source: Source, good: Stored) -> tuple[list[_Edge], Stored]:
    """Stretches of the edge, and a sample of all pixels."""
    cube, edges, sample = source.cube, [], []
    height = min(_ROWS, cube.rows)
    for row in sorted(set(np.linspace(0, cube.rows - height, _PLACES).astype(int).tolist())):
        block, ends = source.read(Window(row, 0, height, cube.columns)), (row == 0, row == cube.rows - height)
        block = np.where(np.isinf(block), np.nan, block) if block.dtype.kind == "f" else block
        edges += [
            _Edge("left", block[:, :_ROWS, good], ends),
            _Edge("right", block[:, : -_ROWS - 1 : -1, good], ends),
        ]
        for side, rows, there in (
            ("top", [0, min(1, height - 1), -1], ends[0]),
            ("bottom", [-1, -min(2, height), 0], ends[1]),
        ):
            edges += [_Edge(side, block[rows][..., good].swapaxes(0, 1), (True, True))] if there else []
        sample.append(block[height // 2, :: cube.columns // _SAMPLE + 1][:, good])
    return edges, np.concatenate(sample)


def _runs(line: Stored) -> Iterator[tuple[int, int]]:
    starts = np.flatnonzero(np.r_[True, (line[1:] != line[:-1]).any(1), True])
    long = np.flatnonzero(np.diff(starts) >= _LEAST_RUN)
    yield from zip(starts[long].tolist(), starts[long + 1].tolist(), strict=True)


def _whole_pixels(edges: list[_Edge], sample: Stored, nodata: float | None) -> Stored | None:
    best, longest = None, (_LEAST_RUN if sample.shape[1] > 3 else _LEAST_RUN_FEW_BANDS) - 1
    for edge in edges:
        line = edge.values[:, 0]
        for start, stop in _runs(line):
            spectrum = line[start]
            if (
                stop - start <= longest
                or is_missing(spectrum, nodata).any()
                or not _could_be_fill(spectrum, sample)
            ):
                continue
            if not _is_a_dropout(edge, start, stop):
                best, longest = spectrum, stop - start
    return best


def _is_a_dropout(edge: _Edge, start: int, stop: int) -> bool:
    """Zeros in a thin block that only happens to touch the edge, and stops short of its corners."""
    values, length = edge.values, len(edge.values)
    if values[start, 0].any() or (start == 0 and edge.corners[0]) or (stop == length and edge.corners[1]):
        return False
    if edge.side in ("top", "bottom"):
        return stop - start < length / 2 and bool(values[start:stop, -1].any(1).all())
    return (
        stop - start < _ROWS * 2 / 3
        and not values[start:stop].any()
        and bool(np.delete(values, np.s_[start:stop], 0).any(2).all())
    )


def _is_marker(values: Stored) -> Mask:
    ceiling = (
        np.iinfo(values.dtype).max if values.dtype.kind in "iu" and values.dtype.itemsize > 1 else np.inf
    )
    return (
        (values.astype(float) <= _LOW)
        | np.isin(values, (*_MARKERS, ceiling))
        | (values.astype(float) > _HUGE)
    )


def _could_be_fill(spectrum: Stored, sample: Stored) -> bool:
    """One value in every band that no measurement is likely to be; or, as in classic AVIRIS, one in each band
    that is negative, or below all the others."""
    if (spectrum == spectrum[0]).all():
        return bool(
            spectrum[0] <= 0
            or _is_marker(spectrum)[0]
            or (spectrum.dtype.itemsize == 1 and spectrum[0] == np.iinfo(spectrum.dtype).max)
        )
    others = sample[(sample != spectrum).any(1)]
    return bool(
        (spectrum < 0).all() or (len(spectrum) > 3 and len(others) > _ROWS and (spectrum < others).all())
    )


def _some_bands(
    edges: list[_Edge], sample: Stored, nodata: float | None, spectrum: Stored | None
) -> Floats | None:
    """Each band's fill, or NaN. Spectrometers whose footprints differ leave it in the bands of one."""
    fills = np.full(sample.shape[1], np.nan)

    def stands_apart(band: int, value: float) -> bool:
        """Saturation does not, as real values lead up to it."""
        others = sample[:, band][(sample[:, band] != value) & ~is_missing(sample[:, band], nodata)].astype(
            float
        )
        return others.size > 0 and bool(
            np.mean(np.abs(others - value) < np.ptp(np.quantile(others, (0.05, 0.95))) / 2) < 0.005
        )

    for line in (
        (edge.values[:, 0] for edge in edges) if spectrum is None else [np.tile(spectrum, (_LEAST_RUN, 1))]
    ):
        if len(line) >= _LEAST_RUN:
            runs = np.lib.stride_tricks.sliding_window_view(line, _LEAST_RUN, axis=0)
            steady = (
                (runs == runs[..., :1]).all(2) & _is_marker(runs[..., 0]) & ~is_missing(runs[..., 0], nodata)
            )
            for band in np.flatnonzero(steady.any(0) & np.isnan(fills)).tolist():
                if stands_apart(band, value := float(line[steady[:, band].argmax(), band])):
                    fills[band] = value
    # Zeros count only along a whole side, two pixels deep, in neighbouring bands: a dead line is none of
    # that.
    for side in ("left", "right", "top", "bottom") if spectrum is None and nodata != 0 else ():
        rim = np.concatenate([edge.values[:, :2] for edge in edges if edge.side == side])
        zero = ~rim.any((0, 1)) & (np.mean(sample == 0, 0) < 0.5) & (rim.size >= 2 * _ROWS * len(fills))
        paired = np.pad(zero[1:] & zero[:-1], 1)
        fills[(paired[1:] | paired[:-1]) & np.isnan(fills)] = 0
    return None if np.isnan(fills).all() else fills
