"""The stages of the default method. Each takes what the ones before it made, and may reuse its memory."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ctvcli.arrays import Floats, Mask, Stored, Values
from ctvcli.core import holes
from ctvcli.core.artefacts import REPLACED, Repaired, repair
from ctvcli.core.auto import give_back, uncertainty
from ctvcli.core.auto.features import give_back_features
from ctvcli.core.auto.levels import denoise_unevenly
from ctvcli.core.auto.spatial import denoise_images
from ctvcli.core.auto.subspace import Subspace, find_subspace
from ctvcli.core.convex import unconverged
from ctvcli.core.failures import safety_net
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.matrices import SomePixels, held, project, unfold
from ctvcli.core.noise import Noise, Whitening, estimate_noise, few_photons
from ctvcli.core.parallel import Progress, no_progress, slabs, stage
from ctvcli.core.status import Status, last_filled
from ctvcli.core.task import Diagnosis, Findings, Task

# With fewer pixels than this for each band, regression takes the bands in groups and finds less.
_AMPLE_PIXELS_PER_BAND = 4
# However much of a band was replaced, this share of its noise is assumed to remain, as it is divided by.
_LEAST_INTACT = 0.05
# A value counts as kept if it got back this share of the noise.
_NOTABLY_KEPT = 0.5
# A whole scene of so few pixels has few patches alike, and little time to lose, so it is filtered twice.
_SMALL_SCENE = 100_000
# The report's map of errors is the median of about this many bands.
_MAPPED_BANDS = 9


@dataclass(frozen=True)
class Work:
    """A cube whose impulses are mended and whose noise is known."""

    task: Task
    cube: Values
    valid: Mask  # the pixels that were measured
    noise: Noise
    intact: Floats  # the share of each band's noise that repairs left in place
    whitening: Whitening  # gives the cube in units of its noise
    doubt: SomePixels  # how far each value was replaced, if the settings ask for that
    diagnosis: Diagnosis
    findings: Findings


@dataclass(frozen=True)
class Signal:
    subspace: Subspace
    images: Values  # the eigenimages: the cube's coordinates in the subspace


@dataclass(frozen=True)
class Kept:
    """What was given back after the filter."""

    rare: Mask
    sizes: SomePixels  # in units of the noise, if the settings ask for them


def counted(task: Task) -> Noise | None:
    """The noise of a few photons, if the task has that."""
    if task.noise:
        return None if task.noise.dark is None else task.noise
    return few_photons(task.cube, task.valid if task.missing is None else np.asarray(~task.missing.any(2)))


def mend_and_measure(task: Task, progress: Progress) -> Work:
    counts, failed = counted(task), list[str]()
    task, repaired = replace(task, noise=counts) if counts else task, Repaired(task.cube, None, task.valid)
    with safety_net("impulses", failed):
        if task.missing_share or not counts:  # among which a 3 is no spike
            repaired = repair(replace(task, progress=progress))
    cube, valid, settings = repaired.cube, repaired.valid, task.settings
    noise = task.noise or estimate_noise(cube, valid, repaired.doubt, task.workers)
    intact, diagnosis = _tally(repaired, task, noise)
    whitening = Whitening(cube, valid, noise, task.workers)
    maps = {}
    if whitening.levels is not None and noise.dark is None:
        maps["levels"] = whitening.levels[..., 0].astype(np.float16)
    notes: tuple[str, ...] = ()
    if valid.sum() < _AMPLE_PIXELS_PER_BAND * cube.shape[2]:
        notes = ("There are few pixels for so many bands, so the noise is less sure and less is removed.",)
    for part in repaired.all_doubt(False).parts():
        own = unfold(task.status)[part.pixels]
        unfold(task.status)[part.pixels] = np.where(
            (part.values > REPLACED) & (own < Status.LOST), Status.IMPULSE, own
        )
    doubt = (
        repaired.all_doubt(_fills_empty_pixels(task))
        if settings.needs_errors
        else SomePixels.none(cube.shape[2])
    )
    findings = Findings(repaired.history, notes=notes, failed=tuple(failed), maps=maps)
    return Work(task, cube, valid, noise, intact, whitening, doubt, diagnosis, findings)


def find_signal(work: Work) -> Signal:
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
    return Signal(subspace, images)


def filter_images(work: Work, noisy: Signal, progress: Progress) -> tuple[Signal, uncertainty.Variances]:
    """Unless the settings ask for errors, the variances are those before the filter."""
    settings, workers, valid = work.task.settings, work.task.workers, work.valid
    variances = uncertainty.Variances.unfiltered(noisy.images.shape)
    if not settings.noise_share:
        return noisy, variances
    twice = work.task.noise is None and work.task.valid_pixels <= _SMALL_SCENE
    shared = (
        None
        if work.noise.spatial is None
        else partial(work.noise.patch_covariance, analysis=noisy.subspace.directions)
    )

    def denoise(images: Values, rows: slice = slice(None), told: Progress = no_progress) -> Values:
        evenly = partial(
            denoise_images, valid=valid[rows], workers=workers, progress=told, twice=twice, shared=shared
        )
        levels = work.whitening.levels
        return (
            evenly(images) if levels is None else denoise_unevenly(images, levels[rows], valid[rows], evenly)
        )

    first = 0.9 / (1 + settings.uncertainty)
    images = denoise(noisy.images, told=stage(progress, 0, first))
    if settings.needs_errors:
        probed = uncertainty.image_variances if settings.uncertainty else uncertainty.rough_variances
        again = partial(denoise, told=stage(progress, first, 0.9) if settings.uncertainty else no_progress)
        variances = probed(noisy.images, images, valid, work.noise, again, workers)
    give_back.outliers(noisy.images, images, valid, workers)
    give_back.extended_signals(noisy.images, images, valid, work.noise.area, workers)
    images[~valid] = 0
    return replace(noisy, images=images), variances


def remove_noise(work: Work, signal: Signal, progress: Progress) -> Kept:
    """From the work's cube: all that the signal does not explain, less whatever of that is not noise."""
    valid, workers, settings = work.valid, work.task.workers, work.task.settings
    rest = (
        give_back.Remainder(work.whitening, signal.images, signal.subspace, workers)
        if settings.noise_share
        else work.whitening
    )
    removed, kept = held(rest, workers), Kept(np.zeros_like(valid), SomePixels.none(rest.shape[2]))
    progress(0.35)
    # These tests take the noise for Gaussian, and would return single photons.
    if settings.noise_share and work.noise.dark is None:
        kept = replace(kept, rare=give_back.rare_pixels(removed, valid, workers))
        give_back_features(removed, valid, workers)
        progress(0.8)
        give_back.local_features(removed, valid, workers)
        give_back.scene_bound(removed, valid)
        if settings.flags or settings.needs_errors:
            kept = replace(kept, sizes=give_back.sizes_returned(rest, removed, workers))
    if settings.noise_share < 1:
        removed *= settings.noise_share
    work.whitening.subtract(removed)
    return kept


def _fills_empty_pixels(task: Task) -> bool:
    return bool(task.fills and (task.status[~task.valid] <= last_filled(task.settings.inpaint)).any())


def fill_empty_pixels(work: Work) -> Work:
    task, settings = work.task, work.task.settings
    most = settings.max_iterations or holes.MOST_ITERATIONS
    if not _fills_empty_pixels(task):
        return work
    empty = ~work.valid & (task.status != Status.AT_LIMIT).any(2)
    if holes.fill_holes(work.cube, empty, settings.tolerance or holes.TOLERANCE, most, task.workers):
        return work
    notes = (*work.findings.notes, unconverged(most))
    return replace(work, findings=replace(work.findings, converged=False, notes=notes))


def account(
    work: Work, clean: Values, signal: Signal, variances: uncertainty.Variances, kept: Kept
) -> Findings:
    """What was found and done, with the flags and errors that the settings ask for."""
    settings, bands = work.task.settings, clean.shape[2]
    diagnosis = replace(work.diagnosis, rank=signal.subspace.rank)
    maps: dict[str, Stored] = {**work.findings.maps, "rare": kept.rare}
    cubes: dict[str, Stored] = {"rare": _rare_values(work, kept)} if settings.flags else {}
    if settings.needs_errors:
        some = slice(None, None, max(1, bands // _MAPPED_BANDS))
        model = uncertainty.Errors(
            signal.images, variances, signal.subspace, work.valid, work.noise, work.task.workers
        )
        # A few values in a spectrum do not move its median band.
        doubt = work.doubt if settings.uncertainty else work.doubt.where(work.doubt.values.mean(1) > REPLACED)
        errors = model.of(
            clean, slice(None) if settings.uncertainty else some, kept.sizes, doubt, settings.noise_share
        )
        if work.whitening.levels is not None:
            errors *= work.whitening.levels
        if settings.uncertainty:
            cubes["uncertainty"], errors = errors, errors[..., some]
        if settings.error_map:
            relative = np.sort(errors / work.noise.sigma[some])[..., errors.shape[2] // 2]
            relative[~(work.valid | _fills_empty_pixels(work.task))] = np.nan
            maps["errors"] = relative.clip(0, 1e4).astype(np.float16)
    return replace(work.findings, diagnosis=diagnosis, maps=maps, cubes=cubes)


def _rare_values(work: Work, kept: Kept) -> Mask:
    rare = np.zeros(work.cube.shape, bool)
    for part in kept.sizes.parts():
        unfold(rare)[part.pixels] = part.values > _NOTABLY_KEPT
    rare[kept.rare] = True
    return rare


def _tally(repaired: Repaired, task: Task, noise: Noise) -> tuple[Floats, Diagnosis]:
    """The share of each band's noise that repairs left in place, and what was found so far."""
    doubt = repaired.doubt

    def count(part: slice) -> Floats:
        assert doubt is not None
        trust = 1 - doubt[part]
        return np.einsum("yxb,yxb->b", trust, trust) / repaired.valid.sum()

    intact = np.ones(task.cube.shape[2]) if doubt is None else task.workers.sum(count, slabs(doubt.shape))
    return np.maximum(intact, _LEAST_INTACT), Diagnosis(
        noise=noise.sigma,
        rank=0,
        grows=noise.law.grows,
        correlated=noise.mixing is not None,
        neighbours=(
            (noise.correlation(0, 1) + noise.correlation(1, 0)) / 2,
            max(noise.correlation(1, 1), noise.correlation(1, -1)),
        ),
        photons=noise.dark is not None,
    )
