"""The stages of the default method. Each takes the work so far and returns it one step on."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ctvcli.arrays import Flags, Floats, Mask, Values
from ctvcli.core.artefacts import REPLACED, Repaired, repair
from ctvcli.core.auto import give_back, uncertainty
from ctvcli.core.auto.features import give_back_features
from ctvcli.core.auto.levels import denoise_unevenly
from ctvcli.core.auto.spatial import denoise_images
from ctvcli.core.auto.subspace import Subspace, find_subspace
from ctvcli.core.convex import inpaint
from ctvcli.core.flags import IMPULSE, RARE
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.matrices import project, unfold
from ctvcli.core.noise import Noise, Whitening, estimate_noise, few_photons
from ctvcli.core.parallel import Progress, no_progress, slabs
from ctvcli.core.task import Diagnosis, Findings, Task

# With fewer pixels than this for each band, regression takes the bands in groups and finds less.
_AMPLE_PIXELS_PER_BAND = 4
# However much of a band was replaced, this share of its noise is assumed to remain, as it is divided by.
_LEAST_INTACT = 0.05
# A value counts as kept if it got back this share of the noise.
_NOTABLY_KEPT = 0.5
# A whole scene of so few pixels has few patches alike, and little time to lose, so it is filtered twice.
_SMALL_SCENE = 100_000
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
    whitening: Whitening = _LATER  # gives the cube in units of its noise
    subspace: Subspace = _LATER
    images: Values = _LATER  # the eigenimages: the cube's coordinates in the subspace
    removed: Values = _LATER  # in units of the noise
    # These are None unless the settings call for them.
    flags: Flags | None = None
    doubt: Values | None = None  # how far each value was replaced
    variances: Values | None = None  # of the eigenimages
    returned: Values | None = None  # the size of what was given back

    def diagnosed(self, **found: Any) -> Findings:
        assert self.findings.diagnosis is not None
        return replace(self.findings, diagnosis=replace(self.findings.diagnosis, **found))


def counted(task: Task) -> Noise | None:
    """The noise of a few photons, if the task has that."""
    if task.noise:
        return None if task.noise.dark is None else task.noise
    return few_photons(task.cube, task.valid if task.missing is None else np.asarray(~task.missing.any(2)))


def repair_impulses(work: Work, progress: Progress) -> Work:
    task = replace(work.task, progress=progress)
    if counts := counted(task):  # among which a 3 is no spike
        work = replace(work, task=replace(work.task, noise=counts))
        task = replace(task, unwitnessed=np.ones_like(task.valid))
    done = repair(task) if task.missing_share or not counts else Repaired(task.cube, None, task.valid)
    return replace(work, repaired=done, cube=done.cube, valid=done.valid, findings=Findings(done.history))


def measure_noise(work: Work, _progress: Progress) -> Work:
    task = work.task
    noise = task.noise or estimate_noise(work.cube, work.valid, work.repaired.doubt, task.workers)
    intact, diagnosis = _tally(work.repaired, task, noise)
    notes: tuple[str, ...] = ()
    if work.valid.sum() < _AMPLE_PIXELS_PER_BAND * work.cube.shape[2]:
        notes = ("There are few pixels for so many bands, so the noise is less sure and less is removed.",)
    findings = replace(work.findings, notes=notes, diagnosis=diagnosis)
    wanted = task.settings.needs_flags or task.settings.uncertainty
    doubt, flags = work.repaired.all_doubt() if wanted else None, None
    if task.settings.needs_flags:
        flags = np.zeros(work.cube.shape, np.uint8)
        if doubt is not None:
            flags[doubt > REPLACED if task.missing is None else (doubt > REPLACED) & ~task.missing] = IMPULSE
    doubt = doubt if task.settings.uncertainty else None
    return replace(
        work, noise=noise, intact=intact, findings=findings, repaired=_LATER, flags=flags, doubt=doubt
    )


def whiten(work: Work, _progress: Progress) -> Work:
    whitening = Whitening(work.cube, work.valid, work.noise, work.task.workers)
    levels = (
        None
        if whitening.levels is None or work.noise.dark is not None
        else whitening.levels[..., 0].astype(np.float16)
    )
    return replace(work, whitening=whitening, findings=work.diagnosed(levels=levels))


def find_signal(work: Work, _progress: Progress) -> Work:
    subspace = find_subspace(
        work.whitening,
        work.valid,
        work.intact,
        work.task.workers,
        work.noise.area,
        weighted=work.whitening.levels is not None,
    )
    images = project(work.whitening, subspace.analysis, work.task.workers)
    if not work.valid.all():
        fill_gaps(images, np.broadcast_to(~work.valid[..., None], images.shape))
    return replace(work, subspace=subspace, images=images, findings=work.diagnosed(rank=subspace.rank))


def filter_images(work: Work, progress: Progress) -> Work:
    settings, workers = work.task.settings, work.task.workers
    if not settings.noise_share:
        return replace(work, variances=np.ones_like(work.images) if settings.uncertainty else None)
    twice = work.task.noise is None and work.task.valid_pixels <= _SMALL_SCENE
    shared = (
        None
        if work.noise.spatial is None
        else partial(work.noise.patch_covariance, analysis=work.subspace.directions)
    )

    def denoise(noisy: Values, told: Progress = no_progress) -> Values:
        evenly = partial(
            denoise_images, valid=work.valid, workers=workers, progress=told, twice=twice, shared=shared
        )
        levels = work.whitening.levels
        return evenly(noisy) if levels is None else denoise_unevenly(noisy, levels, work.valid, evenly)

    images = denoise(work.images, progress)
    if settings.uncertainty:
        variances = uncertainty.image_variances(work.images, images, work.valid, work.noise, denoise)
        work = replace(work, variances=variances)
    give_back.extended_signals(work.images, images, work.valid, work.noise.area, workers)
    images[~work.valid] = 0
    return replace(work, images=images)


def give_back_signal(work: Work, _progress: Progress) -> Work:
    valid, workers = work.valid, work.task.workers
    if not work.task.settings.noise_share:
        return replace(work, removed=work.whitening.whole())
    removed = give_back.remainder(work.whitening, work.images, work.subspace, workers)
    before = None if work.variances is None and work.flags is None else removed.copy()
    rare = np.zeros_like(valid)
    if work.noise.dark is None:  # these tests take the noise for Gaussian, and would return single photons
        rare = give_back.rare_pixels(removed, valid, workers)
        give_back_features(removed, valid, workers)
        give_back.local_features(removed, valid, workers)
        give_back.scene_bound(removed, valid)
    returned = None if before is None else np.abs(np.subtract(before, removed, out=before), out=before)
    if work.flags is not None and returned is not None:
        work.flags[(returned > _NOTABLY_KEPT) | rare[..., None]] |= RARE
    return replace(work, removed=removed, returned=returned, findings=work.diagnosed(rare=rare))


def subtract_noise(work: Work, _progress: Progress) -> Work:
    if (share := work.task.settings.noise_share) < 1:
        np.multiply(work.removed, share, out=work.removed)
    work.whitening.subtract(work.removed)
    return replace(work, removed=_LATER)


def fill_empty_pixels(work: Work, _progress: Progress) -> Work:
    task, valid = work.task, work.valid
    if valid.all() or not (task.settings.inpaint or (task.lost is not None and task.lost[~valid].any())):
        return work
    gaps = np.broadcast_to(~valid[..., None], work.cube.shape)
    fill_gaps(work.cube, gaps)
    return replace(work, cube=inpaint.fill_exactly(Task(work.cube, gaps, workers=task.workers))[0])


def state_errors(work: Work, _progress: Progress) -> Work:
    errors, task = None, work.task
    if work.variances is not None:
        given = work.subspace, work.valid, work.noise
        variances = uncertainty.white_variances(work.images, work.variances, *given, task.workers)
        if work.returned is not None:  # it brings its noise with it
            variances += np.square(work.returned.clip(0, 1, out=work.returned), out=work.returned) * (
                1 - variances
            ).clip(0)
        doubt = (
            work.doubt if work.doubt is not None or task.missing is None else task.missing.astype(np.float32)
        )
        if doubt is not None:
            uncertainty.add_replaced(variances, doubt, work.images, *given)
        errors = uncertainty.standard_errors(
            variances, work.cube, work.noise, task.settings.noise_share, doubt
        )
        if work.whitening.levels is not None:
            errors *= work.whitening.levels
    return replace(work, findings=replace(work.findings, flags=work.flags, uncertainty=errors))


def _tally(repaired: Repaired, task: Task, noise: Noise) -> tuple[Floats, Diagnosis]:
    """The share of each band's noise that repairs left in place, and what was found so far."""
    rows, columns, bands = task.cube.shape
    doubt, valid = repaired.doubt, repaired.valid
    stay = task.missing if task.missing is None or task.lost is None else task.missing & ~task.lost

    def count(part: slice) -> Floats:
        assert doubt is not None
        replaced = doubt[part] > REPLACED
        if stay is not None:
            replaced &= ~stay[part]
        trust = 1 - doubt[part]
        return np.array([np.einsum("yxb,yxb->b", trust, trust) / valid.sum(), replaced.sum((0, 1))])

    intact, counts = (
        (np.ones(bands), np.zeros(bands)) if doubt is None else task.workers.sum(count, slabs(doubt.shape))
    )
    if repaired.lone:
        pixels, doubted = repaired.lone
        counts = (doubted > REPLACED).sum(0, where=True if stay is None else ~unfold(stay)[pixels])
    return np.maximum(intact, _LEAST_INTACT), Diagnosis(
        noise=noise.sigma,
        repaired=counts,
        rare=np.zeros((rows, columns), bool),
        rank=0,
        grows=noise.law.grows,
        correlated=noise.mixing is not None,
        neighbours=(
            (noise.correlation(0, 1) + noise.correlation(1, 0)) / 2,
            max(noise.correlation(1, 1), noise.correlation(1, -1)),
        ),
        photons=noise.dark is not None,
    )
