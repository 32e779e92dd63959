"""The stages of the default method. Each takes the work so far and returns it one step on."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.artefacts import REPLACED, Repaired, repair
from ctvcli.core.auto import give_back
from ctvcli.core.auto.spatial import denoise_images
from ctvcli.core.auto.subspace import Subspace, find_subspace
from ctvcli.core.convex import inpaint
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.matrices import project
from ctvcli.core.noise import Noise, Whitening, estimate_noise
from ctvcli.core.parallel import Progress, slabs
from ctvcli.core.task import Diagnosis, Findings, Task

# With fewer pixels than this for each band, regression takes the bands in groups and finds less.
_AMPLE_PIXELS_PER_BAND = 4
# However much of a band was replaced, this share of its noise is assumed to remain, as it is divided by.
_LEAST_INTACT = 0.05
_LATER: Any = None


@dataclass(frozen=True)
class Work:
    """Fields are listed in the order that stages set them. A stage may reuse the memory of a cube that it
    replaces, and drops what no later stage needs."""

    task: Task
    findings: Findings = field(default_factory=Findings)
    repaired: Repaired = _LATER
    cube: Values = _LATER
    valid: Mask = _LATER  # the pixels that were measured
    noise: Noise = _LATER
    intact: Floats = _LATER  # the share of each band's noise that repairs left in place
    whitening: Whitening = _LATER
    white: Values = _LATER  # the cube in units of its noise
    subspace: Subspace = _LATER
    images: Values = _LATER  # the eigenimages: the cube's coordinates in the subspace
    removed: Values = _LATER  # in units of the noise

    def diagnosed(self, **found: Any) -> Findings:
        assert self.findings.diagnosis is not None
        return replace(self.findings, diagnosis=replace(self.findings.diagnosis, **found))


def repair_impulses(work: Work, progress: Progress) -> Work:
    done = repair(replace(work.task, progress=progress))
    return replace(work, repaired=done, cube=done.cube, valid=done.valid, findings=Findings(done.history))


def measure_noise(work: Work, _progress: Progress) -> Work:
    task = work.task
    noise = task.noise or estimate_noise(work.cube, work.valid, work.repaired.doubt, task.workers)
    intact, diagnosis = _tally(work.repaired, task, noise)
    notes: tuple[str, ...] = ()
    if work.valid.sum() < _AMPLE_PIXELS_PER_BAND * work.cube.shape[2]:
        notes = ("There are few pixels for so many bands, so the noise is less sure and less is removed.",)
    findings = replace(work.findings, notes=notes, diagnosis=diagnosis)
    return replace(work, noise=noise, intact=intact, findings=findings, repaired=_LATER)


def whiten(work: Work, _progress: Progress) -> Work:
    whitening = Whitening(work.cube, work.valid, work.noise, work.task.workers)
    return replace(work, whitening=whitening, white=whitening.whiten())


def find_signal(work: Work, _progress: Progress) -> Work:
    subspace = find_subspace(work.white, work.valid, work.intact, work.task.workers)
    images = project(work.white, subspace.analysis, work.task.workers)
    if not work.valid.all():
        fill_gaps(images, np.broadcast_to(~work.valid[..., None], images.shape))
    return replace(work, subspace=subspace, images=images, findings=work.diagnosed(rank=subspace.rank))


def filter_images(work: Work, progress: Progress) -> Work:
    images = denoise_images(work.images, work.valid, work.task.workers, progress)
    give_back.extended_signals(work.images, images, work.valid)
    images *= work.valid[..., None]
    return replace(work, images=images)


def give_back_signal(work: Work, _progress: Progress) -> Work:
    removed = give_back.remainder(work.white, work.images, work.subspace, work.task.workers)
    rare = give_back.rare_pixels(removed, work.valid)
    give_back.local_features(removed, work.valid, work.task.workers)
    give_back.scene_bound(removed, work.valid)
    return replace(work, removed=removed, white=_LATER, findings=work.diagnosed(rare=rare))


def subtract_noise(work: Work, _progress: Progress) -> Work:
    work.whitening.subtract(work.removed)
    return replace(work, removed=_LATER)


def fill_empty_pixels(work: Work, _progress: Progress) -> Work:
    task, valid = work.task, work.valid
    if valid.all() or not (task.settings.inpaint or (task.lost is not None and task.lost[~valid].any())):
        return work
    gaps = np.broadcast_to(~valid[..., None], work.cube.shape)
    fill_gaps(work.cube, gaps)
    return replace(work, cube=inpaint.fill_exactly(Task(work.cube, gaps, workers=task.workers))[0])


def _tally(repaired: Repaired, task: Task, noise: Noise) -> tuple[Floats, Diagnosis]:
    """The share of each band's noise that repairs left in place, and what was found so far."""
    rows, columns, bands = task.cube.shape
    doubt, valid, repairs = repaired.doubt, repaired.valid, np.zeros((rows, columns), np.uint16)

    def count(part: slice) -> Floats:
        assert doubt is not None
        replaced = doubt[part] > REPLACED
        if task.missing is not None:
            replaced &= ~task.missing[part] | (False if task.lost is None else task.lost[part])
        repairs[part] = replaced.sum(2, dtype=np.uint16)
        trust = 1 - doubt[part]
        return np.array([np.einsum("yxb,yxb->b", trust, trust) / valid.sum(), replaced.sum((0, 1))])

    intact, counts = (
        (np.ones(bands), np.zeros(bands)) if doubt is None else task.workers.sum(count, slabs(doubt.shape))
    )
    return np.maximum(intact, _LEAST_INTACT), Diagnosis(
        noise=noise.sigma,
        repaired=counts,
        repairs=repairs,
        rare=np.zeros((rows, columns), bool),
        rank=0,
        grows=noise.law.grows,
        correlated=noise.mixing is not None,
    )
