"""Finds the few pixels that may hold an impulse, so that a cube with hardly any is spared the rounds of
repair.
"""

import numpy as np

from ctvcli.arrays import Indices, Values
from ctvcli.core.artefacts.impulses.model import ImpulseModel, least_deviation, looks_gaussian, stuck_levels
from ctvcli.core.matrices import unfold
from ctvcli.core.noise import FEW_BANDS, Regression
from ctvcli.core.parallel import slabs
from ctvcli.core.task import Task

# A value is a suspect if its doubt could reach this.
_LEAST_DOUBT = 0.2
# An excerpt is worth making if it is under this share of the cube.
_MOST_SHARE = 0.4
# Each suspect brings the eight pixels around it.
BLOCK = 3


def suspects(task: Task, sample: Indices, few: Indices) -> Indices | None:
    """With those that have gaps. None if there are too many, or if more than lone impulses is wrong."""
    spectra, valid = unfold(task.cube), task.valid.ravel()
    most = (_MOST_SHARE * task.valid_pixels - len(sample)) / BLOCK**2
    gappy = valid & (task.missing is not None and task.missing.any(2).ravel())
    if most <= max(1, gappy.sum()) or spectra.shape[1] <= FEW_BANDS:
        return None
    sample, few = sample[~gappy[sample]], few[~gappy[few]]
    regression, values = Regression.fit(spectra[sample], 0, task.workers), spectra[few]
    residuals, known, least = (
        regression.residuals(values),
        np.ones(values.shape, bool),
        least_deviation(values),
    )
    if not looks_gaussian(residuals) or stuck_levels(spectra, few, residuals, known, least):
        return None
    model = ImpulseModel.fit(values, residuals, known, least, None, None)
    limits = model.least_score(_LEAST_DOUBT)
    # Residuals come out in units of their limit, or of its share that does not grow with the signal.
    units = np.sqrt(limits * (1 if model.law.grows else model.law.variance(regression.mean)))
    matrix = (regression.precision * np.outer(1 / regression.deviation, regression.deviation / units)).astype(
        np.float32
    )

    def beyond(part: Values) -> Indices:
        sizes = (part - regression.mean) @ matrix
        if model.law.grows:
            sizes /= np.sqrt(model.law.variance(part - sizes * units.astype(np.float32)))
        return np.unique(np.flatnonzero(np.abs(sizes, out=sizes) > 1) // part.shape[1])

    if len(beyond(values)) > most * len(few) / task.valid_pixels:
        return None
    found = np.concatenate(
        task.workers.each(lambda rows: rows.start + beyond(spectra[rows]), slabs(spectra.shape))
    )
    found = np.union1d(found, np.flatnonzero(gappy))
    return found[valid[found]] if valid[found].sum() <= 2 * most else None


def excerpt(task: Task, pixels: Indices, sample: Indices) -> Indices:
    """(rows, 3): a block around each of the pixels, one below the other; and then the sample, in no order."""
    rows, columns = task.valid.shape
    row, column = np.divmod(pixels[:, None, None], columns)
    down, across = row + np.arange(BLOCK)[:, None] - 1, column + np.arange(BLOCK) - 1
    around = down.clip(0, rows - 1) * columns + across.clip(0, columns - 1)
    # A neighbour that is not there must not agree, so an ordinary pixel stands in.
    there = (down >= 0) & (down < rows) & (across >= 0) & (across < columns) & task.valid.ravel()[around]
    ordinary = sample[~np.isin(sample, pixels)][:1]
    blocks = np.where(there, around, ordinary)
    return np.append(blocks, sample[: len(sample) // BLOCK * BLOCK]).reshape(-1, BLOCK)
