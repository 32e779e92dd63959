"""Alpha bands."""

from dataclasses import replace

import numpy as np

from ctvcli.arrays import Stored
from ctvcli.formats.cube import ROLES_KEY
from ctvcli.formats.source import Source
from ctvcli.window import Window

# A mask is 0 or opaque, but for a soft edge of under this share of its pixels. That many rows are looked at.
_SOFT, _ROWS = 0.2, 8


def with_alpha(source: Source) -> Source:
    """The last band is tagged as alpha. If it is a mask, it hides pixels and counts as a bad band. But GDAL
    tags any fourth band so by default, and most of those are infrared."""
    cube = source.cube

    def clear(alpha: Stored) -> Stored:
        # In a result, what was hidden is NaN or a negative no-data value.
        return ~(alpha > 0)

    rows = sorted({(2 * n + 1) * cube.rows // (2 * _ROWS) for n in range(_ROWS)})
    alpha = np.concatenate([source.read(Window(row, 0, 1, cube.columns))[0, :, -1] for row in rows])
    picture = (seen := alpha[~clear(alpha)]).size and np.mean(seen != seen.max()) > _SOFT
    roles = (*cube.band_tags.get(ROLES_KEY, ("",) * cube.bands)[:-1], "" if picture else "alpha")
    source = source.with_metadata(band_tags={**cube.band_tags, ROLES_KEY: roles})
    if picture:
        return replace(
            source,
            notes=(
                *source.notes,
                f"Band {cube.bands} is tagged as alpha, but holds a picture, so it hides nothing.",
            ),
        )
    good = (*(cube.good_bands or (True,) * cube.bands)[:-1], False)
    return replace(
        source.with_metadata(good_bands=good), mask=lambda window: clear(source.read(window)[..., -1])
    )
