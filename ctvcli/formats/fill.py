"""Notices a fill value that a file does not declare: a stretch of its edge where every band is fill."""

from dataclasses import replace

import numpy as np

from ctvcli.arrays import Mask, Stored
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.values import is_missing, read_floats
from ctvcli.window import Window

# The left and right edges are looked at in this many places, this many rows at a time.
_PLACES, _ROWS = 8, 12
# Pixels in a row that must be fill. With few bands, dark ground and impulses look like it more often.
_LEAST_RUN, _LEAST_RUN_FEW_BANDS = 4, 12
_DEFAULT_NODATA = -9999


def measured(source: Source, options: ReadOptions) -> tuple[Source, float | None]:
    """The source as float32 with NaN for all that is missing, and the undeclared fill value, if any.

    In that source `nodata` is the value for outputs to use.
    """
    cube, notes = source.cube, source.notes
    good = np.flatnonzero(cube.good_bands or np.ones(cube.bands))
    overridden = options.nodata is not None or options.ignore_nodata
    spectrum = None if overridden or source.mask or good.size == 0 else _edge_fill(source, good)
    value = None
    if spectrum is not None:
        uniform = spectrum.min() == spectrum.max()
        value = float(str(spectrum[0]))  # by way of text, so that float32's -0.005 stays -0.005
        notes += (
            f"Pixels that are {f'{value:g} in every band' if uniform else 'a repeated negative spectrum'} "
            "lie along "
            "the edge, so they are taken for fill and left out. If they are real, add --nodata none.",
        )
        if cube.nodata is None:
            cube = replace(cube, nodata=value if uniform else _DEFAULT_NODATA)

    hidden = None if options.ignore_nodata else source.mask
    if hidden and cube.nodata is None:
        cube = replace(cube, nodata=_DEFAULT_NODATA)

    def read(window: Window) -> Stored:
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
        return values

    return replace(
        source, cube=replace(cube, dtype=np.dtype(np.float32)), read=read, notes=notes, mask=None
    ), value


def _edge_fill(source: Source, good: Stored) -> Stored | None:
    cube = source.cube
    height = min(_ROWS, cube.rows)
    edges = []
    for row in sorted(set(np.linspace(0, cube.rows - height, _PLACES).astype(int).tolist())):
        block = source.read(Window(row, 0, height, cube.columns))
        edges += [block[:, 0, good], block[:, -1, good]]
        edges += [block[0][:, good]] if row == 0 else []
        edges += [block[-1][:, good]] if row == cube.rows - height else []
    best, longest = None, (_LEAST_RUN if good.size > 3 else _LEAST_RUN_FEW_BANDS) - 1
    for edge in edges:
        plausible = _could_be_fill(edge) & ~is_missing(edge, cube.nodata).any(1)
        starts = np.flatnonzero(np.r_[True, (edge[1:] != edge[:-1]).any(1)])
        runs = np.diff(starts, append=len(edge)) * plausible[starts]
        if runs.max() > longest:
            best, longest = edge[starts[runs.argmax()]], runs.max()
    return best


def _could_be_fill(spectra: Stored) -> Mask:
    """One value in every band that no measurement is likely to be, or, as in classic AVIRIS, all negative."""
    first = spectra[:, 0]
    ceiling = np.iinfo(spectra.dtype).max if spectra.dtype.kind in "iu" else np.inf
    unlikely = (
        (first <= 0)
        | (first == ceiling)
        | np.isin(first, (9999, 32767, 65535))
        | (first.astype(float) > 1e30)
    )
    return ((spectra == first[:, None]).all(1) & unlikely) | (spectra < 0).all(1)
