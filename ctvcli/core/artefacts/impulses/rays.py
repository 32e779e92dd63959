"""Cosmic rays. One adds light to a few bands of one pixel, behind the optics, so its neighbours get none.

A lamp or a fire is as narrow, but it is seen through the optics, and spills.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctvcli.arrays import Floats, Indices, Mask, Values
from ctvcli.core.artefacts.impulses.model import least_deviation
from ctvcli.core.artefacts.impulses.shapes import SPILL
from ctvcli.core.filters import middle_two
from ctvcli.core.matrices import unfold
from ctvcli.core.parallel import slabs
from ctvcli.core.robust import NORMAL_MEDIAN, robust_deviation, spread_sample
from ctvcli.core.status import Status
from ctvcli.core.task import Task

# The continuum under a peak is the median of this many bands, so a ray is at most half as wide.
_CONTINUUM = 13
# In deviations: the least peak of a ray, and of the bands at its foot.
_PEAK, _FOOT = 12, 3
_SAMPLE = 500
# Peaks in more than this share of the values are dense impulses, and are left to their own model.
# They inflate the deviation, so four times the share at half the height shows them too.
_MOST_SHARE = 0.01


def unwitnessed(task: Task) -> Mask:
    """The pixels that prove no impulse: with much at a limit, or few photons."""
    photons = task.noise is not None and task.noise.dark is not None
    if photons or task.missing is None:
        return np.full(task.valid.shape, photons)
    return (task.status == Status.AT_LIMIT).sum(2) > task.cube.shape[2] / 8


def take_out_rays(task: Task, pixels: Indices) -> Indices:
    """Bring the rays in these pixels down to their continuum, and return their places in the flat cube."""
    cube, bands = task.cube, task.cube.shape[2]
    if task.missing is not None:  # a gap's guess would make a peak of what lies beside it
        pixels = pixels[unfold(task.missing)[pixels].sum(1) < bands / 10]
    pixels = pixels[~unwitnessed(task).ravel()[pixels]]
    if bands < _CONTINUUM or min(cube.shape[:2]) < 3 or not pixels.size:
        return np.zeros(0, np.intp)
    sample = spread_sample(np.flatnonzero(task.valid), _SAMPLE)
    usual, least = _excess(cube, sample), least_deviation(unfold(cube)[sample])
    # In these units the ground's texture is level along the spectrum, through its absorptions too.
    texture = np.maximum(robust_deviation(usual), least)
    deviation = robust_deviation(ordinary := _peaks(usual / texture))
    deviation = np.maximum(np.maximum(deviation, np.median(deviation)), least / texture)
    if any(np.mean(ordinary > _PEAK / lower * deviation) > _MOST_SHARE * lower**2 for lower in (1, 2)):
        return np.zeros(0, np.intp)

    def search(part: slice) -> tuple[Indices, Floats]:
        excess = _excess(cube, pixels[part]) / texture
        reach = np.pad(excess, ((0, 0), (_CONTINUUM // 2,) * 2), "reflect")
        raised = excess - np.minimum(reach[:, :bands], reach[:, -bands:]) > _PEAK * deviation
        # Among dense impulses most pixels have such a value, so its own continuum is tried first.
        pixel, band = np.nonzero(raised)
        continuum = np.sort(sliding_window_view(reach, _CONTINUUM, axis=1)[pixel, band])[:, _CONTINUUM // 2]
        peaked = np.unique(pixel[excess[pixel, band] - continuum > _PEAK * deviation[band]])
        chosen, peaks = pixels[part][peaked], _peaks(excess[peaked]) / deviation
        spilt = _peaks(_excess(cube, chosen, beside=True) / texture) / deviation
        # A rare material departs from its neighbours all along its spectrum, and is judged on that scale.
        rough = np.maximum(np.quantile(np.abs(peaks), 0.75, axis=1, keepdims=True) * NORMAL_MEDIAN, 1)
        found = _rays(peaks / rough, spilt / rough)
        pixel, band = np.nonzero(found)
        return chosen[pixel] * bands + band, (peaks * deviation * texture)[found]

    found = task.workers.each(search, slabs((len(pixels), bands)))
    places, sizes = (np.concatenate(each) for each in zip(*found, strict=True))
    cube.reshape(-1)[places] -= sizes
    return places[~task.missing.reshape(-1)[places]] if task.missing is not None else places


def _excess(cube: Values, pixels: Indices, *, beside: bool = False) -> Floats:
    """Of the pixels, or of the four `beside` them, over the four diagonal ones, which get little spill."""
    rows, columns, _ = cube.shape
    y, x = np.divmod(pixels, columns)
    up, down, left, right = np.abs(y - 1), rows - 1 - np.abs(rows - 2 - y), np.abs(x - 1), x + 1
    right = columns - 1 - np.abs(columns - 1 - right)
    own = (
        (cube[up, x] + cube[down, x] + cube[y, left] + cube[y, right]) / 4 if beside else unfold(cube)[pixels]
    )
    return own - np.add(*middle_two(cube[up, left], cube[up, right], cube[down, left], cube[down, right])) / 2


def _peaks(spectra: Floats) -> Floats:
    padded = np.pad(spectra, ((0, 0), (_CONTINUUM // 2,) * 2), "reflect")
    return spectra - np.sort(sliding_window_view(padded, _CONTINUUM, axis=1))[..., _CONTINUUM // 2]


def _rays(peaks: Floats, spilt: Floats) -> Mask:
    """Each run of raised bands is one peak, and its spill is fitted to it by least squares. A peak of
    one band is left to the model of impulses."""
    raised = peaks > _FOOT
    starts = raised & ~np.pad(raised, ((0, 0), (1, 0)))[:, :-1]
    runs = np.cumsum(starts).reshape(peaks.shape) * raised
    tall, energy, shared = (
        np.bincount(runs.ravel(), each.ravel()) for each in (peaks > _PEAK, peaks**2, peaks * spilt)
    )
    return raised & ((tall > 0) & (np.bincount(runs.ravel()) > 1) & (shared < SPILL * energy))[runs]
