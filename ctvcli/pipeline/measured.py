"""A file's values as floats, with NaN for all that is missing: declared, hidden, or fill along the edge."""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ctvcli.arrays import Values
from ctvcli.core.classify import Fill, find_fill
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.values import DEFAULT_NODATA, as_floats, read_floats, without_infinities
from ctvcli.window import Window


def measured(
    source: Source, options: ReadOptions, dtype: DTypeLike = np.float32
) -> tuple[Source, float | None]:
    """With the undeclared fill value, if any.

    In that source `nodata` is the value for outputs to use. Infinities are missing, except in bad bands.
    """
    cube, fills = source.cube, tuple[Fill, ...]()
    good = np.array(cube.good_bands or (True,) * cube.bands)
    if not (options.nodata is not None or options.ignore_nodata or source.mask):
        fills = find_fill(as_floats(source, np.result_type(cube.dtype, np.float32)), good, cube.dtype)
    value = fills[0].value if fills else None
    if value is not None and cube.dtype.kind == "f":
        value = float(str(cube.dtype.type(value)))  # by text, so float32's -0.005 stays -0.005
    hidden = None if options.ignore_nodata else source.mask
    if cube.nodata is None and (fills or hidden):
        # A 0 that is fill in some bands may be a measurement in the others.
        plain = fills and fills[0].is_one_number and (fills[0].whole or value != 0)
        cube = replace(cube, nodata=value if plain else DEFAULT_NODATA)

    def read(window: Window) -> Values:
        values = read_floats(source, window, dtype)
        if hidden:
            values = np.where(hidden(window)[..., None], np.float32(np.nan), values)
        for fill in fills:
            if (where := fill.where(values, window)).any():
                values = np.where(where, np.float32(np.nan), values)
        return values

    notes = source.notes + tuple(fill.note for fill in fills)
    floats = replace(source, cube=replace(cube, dtype=np.dtype(dtype)), read=read, notes=notes, mask=None)
    return without_infinities(floats, source, good), value
