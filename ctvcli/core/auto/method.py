"""The default method: repair gross errors, whiten, keep the signal's subspace, denoise it, give back."""

from dataclasses import replace
from typing import cast

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core import inpaint
from ctvcli.core.auto import give_back
from ctvcli.core.auto.coverage import without_flat_regions
from ctvcli.core.auto.noise import estimate_noise
from ctvcli.core.auto.noise_model import Noise
from ctvcli.core.auto.repair import Repaired, repair
from ctvcli.core.auto.spatial import denoise_images
from ctvcli.core.auto.subspace import find_subspace
from ctvcli.core.auto.whitening import Whitening
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.operators import project
from ctvcli.core.parallel import Progress, Workers, slabs, stage
from ctvcli.core.task import Diagnosis, Findings, Task

# With fewer pixels than this, no statistic tells noise from signal.
_LEAST_PIXELS = 24
# If spectra lack more than this share of their values, regression may do worse than the CTV model alone.
_MOST_MISSING = 0.6


def denoise(task: Task) -> tuple[Array, Findings]:
    rest, flat = without_flat_regions(task)
    if flat is None:
        return _denoise(task)
    kept = task.cube[flat]
    fill_gaps(rest.cube, cast(Array, rest.missing))
    clean, findings = _denoise(rest)
    clean[flat] = kept
    return clean, findings


def _denoise(task: Task) -> tuple[Array, Findings]:
    if reason := too_small(task):
        note = f"{reason}, too little to tell noise from signal, so the values are left as they are."
        return inpaint.fill_exactly(task)[0] if task.settings.inpaint else task.cube, Findings(notes=(note,))
    if task.missing_share <= _MOST_MISSING:
        return _clean(task)
    first, second, last = (replace(task, progress=stage(task.progress, n / 3, (n + 1) / 3)) for n in range(3))
    if inpaint.cross_validate(first, _clean) < inpaint.cross_validate(second, inpaint.fill_exactly):
        return _clean(last)
    clean, findings = inpaint.fill_exactly(last)
    note = "Most values are missing and the rest show little noise, so those are left as they are."
    return clean, replace(findings, notes=(note, *findings.notes))


def _clean(task: Task) -> tuple[Array, Findings]:
    repaired = repair(replace(task, progress=stage(task.progress, 0, 0.5)))
    noise = task.noise or estimate_noise(repaired.cube, repaired.valid, repaired.doubt, task.workers)
    intact, diagnosis = _tally(repaired, task, noise)
    clean, valid, history = repaired.cube, repaired.valid, repaired.history
    del repaired
    rank, rare = remove_noise(clean, valid, intact, noise, task.workers, stage(task.progress, 0.5, 1))

    # Pixels on a line that is dead in every band were not missing, so they are filled in any case.
    if not valid.all() and (task.settings.inpaint or task.valid_pixels > valid.sum()):
        gaps = np.broadcast_to(~valid[..., None], clean.shape)
        fill_gaps(clean, gaps)
        clean, _ = inpaint.fill_exactly(Task(clean, gaps, workers=task.workers))
    notes: tuple[str, ...] = ()
    if valid.sum() < 4 * clean.shape[2]:
        notes = ("There are few pixels for so many bands, so the noise is less sure and less is removed.",)
    return clean, Findings(history, notes=notes, diagnosis=replace(diagnosis, rank=rank, rare=rare))


def survey_noise(task: Task) -> Noise | None:
    """The noise of a sample of a scene, for all its tiles to share."""
    task, _ = without_flat_regions(task)
    if too_small(task):
        return None
    repaired = repair(task)
    return estimate_noise(repaired.cube, repaired.valid, repaired.doubt, task.workers)


def remove_noise(
    cube: Array, valid: Array, intact: Array, noise: Noise, workers: Workers, progress: Progress
) -> tuple[int, Array]:
    """Clean a cube that has no gross errors, in place. Return the rank kept and where the rare pixels are."""
    whitening = Whitening(cube, valid, noise, workers)
    white = whitening.whiten()
    subspace = find_subspace(white, valid, intact, workers)
    noisy = project(white, subspace.analysis, workers)
    if not valid.all():
        fill_gaps(noisy, np.broadcast_to(~valid[..., None], noisy.shape))
    progress(0.1)
    images = denoise_images(noisy, valid, workers, stage(progress, 0.1, 0.9))
    give_back.extended_signals(noisy, images, valid)
    images *= valid[..., None]
    removed = give_back.remainder(white, images, subspace, workers)
    rare = give_back.rare_pixels(removed, valid)
    give_back.local_features(removed, valid, workers)
    give_back.scene_bound(removed, valid)
    whitening.subtract(removed)
    return subspace.rank, rare


def too_small(task: Task) -> str | None:
    rows, columns, bands = task.cube.shape
    if task.valid_pixels < _LEAST_PIXELS:
        return f"The cube has fewer than {_LEAST_PIXELS} valid pixels"
    if bands < 4 and min(rows, columns) < 8:
        return "The cube has fewer than 4 bands and is under 8 pixels across"
    return None


def _tally(repaired: Repaired, task: Task, noise: Noise) -> tuple[Array, Diagnosis]:
    """The share of each band's noise that repairs left in place, and what was found so far."""
    rows, columns, bands = task.cube.shape
    doubt, valid, repairs = repaired.doubt, repaired.valid, np.zeros((rows, columns), np.uint16)

    def count(part: slice) -> Array:
        assert doubt is not None
        replaced = doubt[part] > 0.5
        if task.missing is not None:
            replaced &= ~task.missing[part]
        repairs[part] = replaced.sum(2, dtype=np.uint16)
        trust = 1 - doubt[part]
        return np.array([np.einsum("yxb,yxb->b", trust, trust) / valid.sum(), replaced.sum((0, 1))])

    intact, counts = (
        (np.ones(bands), np.zeros(bands)) if doubt is None else task.workers.sum(count, slabs(doubt.shape))
    )
    # Fainter stripes are removed too, but no one would call those lines striped.
    striped_columns, striped_rows = (np.abs(offsets) > noise.sigma / 2 for offsets in repaired.stripes)
    dead_columns, dead_rows = repaired.dead
    return np.maximum(intact, 0.05), Diagnosis(
        noise=noise.sigma,
        repaired=counts,
        striped_columns=striped_columns & ~dead_columns,
        striped_rows=striped_rows & ~dead_rows,
        dead_columns=dead_columns,
        dead_rows=dead_rows,
        repairs=repairs,
        rare=np.zeros((rows, columns), bool),
        rank=0,
        grows=noise.law.grows,
        correlated=noise.mixing is not None,
    )
