"""Audits a tile from its input and its result alone. `docs/trust.md` lists the tests."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ctvcli.arrays import Indices, Mask, Values
from ctvcli.core.judging.blocks import look_at_blocks
from ctvcli.core.judging.lines import look_along_lines
from ctvcli.core.judging.pair import OUTSTANDING, Concern, Pair, concern
from ctvcli.core.judging.regions import look_for_regions
from ctvcli.core.judging.waves import look_at_spectrum
from ctvcli.core.matrices import band_ranges
from ctvcli.core.parallel import SERIAL, Workers
from ctvcli.window import Window

# Dividing by a detector's gain may take a value beyond its band's range by this share of the range.
_BEYOND = 0.25


def audit(
    before: Values,
    after: Values,
    bands: Indices,
    window: Window,
    ignored: Mask | None = None,
    workers: Workers = SERIAL,
) -> tuple[Concern, ...]:
    """`bands` are those that were cleaned, and `ignored` the values that were no measurements."""
    cleaned = np.where(np.isin(np.arange(before.shape[2]), bands), np.float32(1), np.float32(np.nan))
    pair = Pair(np.ascontiguousarray(before), np.ascontiguousarray(after), ignored, cleaned)
    noise, found = look_at_blocks(pair, workers)
    if np.isfinite(noise).any():
        pair = replace(pair, noise=noise)
        tests: list[Callable[[], Iterable[Concern]]] = [
            partial(look_for_regions, pair, workers),
            *(partial(look_along_lines, pair, pair.whole, turned) for turned in (False, True)),
            partial(look_at_spectrum, pair),
            partial(_beyond_range, pair, workers),
        ]
        found += [each for own in workers.each(_run, tests) for each in own]
    # Stripes have peaks in the spectrum too.
    striped = {round(each.angle or 0) for each in found if each.kind == "stripes"}
    found = [each for each in found if each.kind != "banding" or round(each.angle or 0) not in striped]
    return tuple(replace(each, window=each.window.shifted(window.row, window.column)) for each in found)


@np.errstate(all="ignore")
def _run(test: Callable[[], Iterable[Concern]]) -> list[Concern]:
    return list(test())


def _beyond_range(pair: Pair, workers: Workers) -> Iterator[Concern]:
    (low, high), (least, most) = np.array(
        [band_ranges(cube, workers) for cube in (pair.before, pair.after)], float
    )
    excess = np.maximum(low - least, most - high)
    sizes = (
        np.where(excess > np.maximum(_BEYOND * (high - low), OUTSTANDING * pair.noise), excess, 0)
        / pair.noise
    )
    if (sizes > 0).any():
        band = int(np.nanargmax(sizes))
        values = pair.after[..., band]
        beyond = np.maximum(low[band] - values, values - high[band]) > excess[band] / 2
        yield from concern("range", sizes, Window.holding(*np.nonzero(beyond)))
