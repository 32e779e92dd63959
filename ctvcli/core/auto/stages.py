"""The stages of the default method. Each takes what the ones before it made, and may reuse its memory."""

from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Floats, Mask, Stored, Values
from ctvcli.core import holes
from ctvcli.core.auto import uncertainty
from ctvcli.core.auto.give_back import give_back
from ctvcli.core.auto.patches import ImageNoise
from ctvcli.core.auto.remainder import Remainder
from ctvcli.core.auto.spatial import denoise_images
from ctvcli.core.auto.subspace import Subspace, find_subspace
from ctvcli.core.convex import unconverged
from ctvcli.core.failures import safety_net
from ctvcli.core.gaps import fill_gaps
from ctvcli.core.impulses import REPLACED, Repaired
from ctvcli.core.matrices import SomePixels, held, unfold
from ctvcli.core.model import SceneModel, fit_model, mend
from ctvcli.core.noise import Whitening
from ctvcli.core.parallel import Progress, Workers, no_progress, slabs, stage
from ctvcli.core.status import Status, last_filled
from ctvcli.core.task import Diagnosis, Findings, Task

# With fewer pixels than this for each band, regression takes the bands in groups and finds less.
_AMPLE_PIXELS_PER_BAND = 4
# However much was replaced, this share of the noise is assumed to remain, as it is divided by.
_LEAST_INTACT = 0.05
# A value counts as kept if it got back this percentage of the noise.
_NOTABLY_KEPT = 50
# A whole scene of so few pixels has few patches alike, and little time to lose, so it is filtered twice.
_SMALL_SCENE = 100_000
# The report's map of errors is the median of about this many bands.
_MAPPED_BANDS = 9


@dataclass(frozen=True)
class Work:
    """A cube that is stabilised and mended, and whose noise is known."""

    task: Task
    model: SceneModel
    white: Whitening  # gives the cube in units of its noise
    replaced: SomePixels  # how far each value was
    intact: Floats  # the share of each band's noise that this left in place
    findings: Findings

    @property
    def valid(self) -> Mask:
        return self.white.valid


@dataclass(frozen=True)
class Signal:
    subspace: Subspace
    images: Values  # the eigenimages: the whitened cube's coordinates in the subspace
    variances: uncertainty.Variances  # of their errors; only the means, unless the settings ask for more


@dataclass(frozen=True)
class Kept:
    """What stays in the result, of all that the filter removed."""

    trace: Floats  # a share of everything, in each band
    rare: Mask  # pixels that got back a whole spectrum
    sizes: SomePixels  # of what was given back, in percent of the noise up to 100, if the settings ask


def mended_under_model(task: Task, progress: Progress, failed: list[str]) -> tuple[SceneModel, Repaired]:
    """The scene's model, or else the task's own."""
    with safety_net("impulses", failed):
        if task.model is None:
            return fit_model(task.cube, task.status, task.workers, progress)
        return task.model, mend(task.cube, task.status, task.model, task.workers, progress)
    if task.model is None:
        return fit_model(task.cube, task.status, task.workers, robust=False)
    return task.model, Repaired.untouched(task.cube, task.status)


def mend_and_measure(task: Task, progress: Progress) -> Work:
    failed: list[str] = []
    model, mended = mended_under_model(task, progress, failed)
    valid, bands = mended.valid, task.cube.shape[2]
    replaced = (
        SomePixels.none(bands)
        if mended.replaced is None
        else SomePixels(mended.changed, unfold(mended.replaced)[mended.changed])
    )
    lost, by_pixel = np.zeros(bands), np.ones(valid.shape, np.float32)
    for part in replaced.parts():
        own, intact = unfold(task.status)[part.pixels], (1 - part.values) ** 2
        unfold(task.status)[part.pixels] = np.where(
            (part.values > REPLACED) & (own < Status.LOST), Status.IMPULSE, own
        )
        lost += len(intact) - intact.sum(0)
        by_pixel.flat[part.pixels] = np.maximum(intact.mean(1), _LEAST_INTACT)
    white = Whitening.of(mended.cube, valid, model.noise, task.workers, by_pixel)
    notes: tuple[str, ...] = ()
    if valid.sum() < _AMPLE_PIXELS_PER_BAND * bands:
        notes = ("There are few pixels for so many bands, so the noise is less sure and less is removed.",)
    maps = (
        {}
        if white.levels is None
        else {"levels": np.where(valid, white.levels[..., 0], np.nan).astype(np.float16)}
    )
    findings = Findings(notes=notes, failed=tuple(failed), maps=maps, diagnosis=Diagnosis.of(model))
    return Work(task, model, white, replaced, np.maximum(1 - lost / valid.sum(), _LEAST_INTACT), findings)


def find_signal(work: Work) -> Signal:
    subspace = find_subspace(work.white, work.valid, work.intact, work.task.workers, work.model.noise.area)
    images = work.white.times(subspace.analysis, work.task.workers)
    return Signal(
        subspace, images, uncertainty.Variances.even(np.ones(subspace.rank, np.float32), images.shape)
    )


def filter_images(work: Work, noisy: Signal, progress: Progress) -> Signal:
    task, valid, noise, levels = work.task, work.valid, work.model.noise, work.white.levels
    settings, workers = task.settings, task.workers
    if not settings.noise_share:
        return noisy
    twice = task.model is None and task.valid_pixels <= _SMALL_SCENE

    def denoise(images: Values, rows: slice = slice(None), told: Progress = no_progress) -> Values:
        own = np.ones((*images.shape[:2], 1), np.float32) if levels is None else levels[rows]
        if not (even := levels is None and valid[rows].all()):
            images = images * own
        if not valid[rows].all():
            fill_gaps(images, np.broadcast_to(~valid[rows, :, None], images.shape))
        result = denoise_images(
            images,
            valid[rows],
            own[..., 0] ** 2,
            ImageNoise(noise, noisy.subspace.directions),
            workers,
            told,
            twice=twice,
        )
        return result if even else np.multiply(result, valid[rows, :, None] / own, out=result)

    def lost(rows: slice) -> Floats:
        change = unfold(noisy.images[rows] - images[rows])
        return np.einsum("pr,pr->r", change, change)

    first = 0.9 / (1 + settings.uncertainty)
    images = denoise(noisy.images, told=stage(progress, 0, first))
    # What an optimal filter removes is uncorrelated with its error, so their variances add up to the noise's.
    # Where more than that is removed, the excess is lost signal.
    errors = 1 - workers.sum(lost, slabs(images.shape)) / np.float32(valid.sum())
    variances = uncertainty.Variances.even(np.abs(errors).clip(0.02, 1), images.shape)
    if settings.needs_errors:
        probed = uncertainty.image_variances if settings.uncertainty else uncertainty.rough_variances
        variances = replace(
            probed(noisy.images, images, valid, noise, denoise, workers), rough=variances.rough
        )
    return Signal(noisy.subspace, images, variances)


def remove_noise(work: Work, signal: Signal, progress: Progress) -> Kept:
    """From the work's cube: all that the signal does not explain, less a trace and whatever is not noise."""
    valid, workers, settings, bands = work.valid, work.task.workers, work.task.settings, work.white.shape[2]
    if not settings.noise_share:
        _subtract(work, np.zeros(work.white.shape, np.float32), trace := np.ones(bands, np.float32))
        return Kept(trace, np.zeros_like(valid), SomePixels.none(bands))
    rest = Remainder(work.white, signal.images, signal.subspace, workers)
    removed, sizes = held(rest, workers), SomePixels.none(bands)
    progress(0.35)
    changed, rare = give_back(removed, valid, work.model.noise, workers, work.white.levels)
    progress(0.8)
    if settings.flags or settings.needs_errors:
        sizes = _differences(rest, removed, changed, workers)
    trace = uncertainty.affordable_trace(
        signal.variances, signal.subspace, work.model.noise, int(valid.sum())
    )
    trace = np.maximum(trace, 1 - settings.noise_share).astype(np.float32)
    _subtract(work, removed, trace)
    return Kept(trace, rare, sizes)


def _differences(before: Remainder, after: Values, changed: Mask, workers: Workers) -> SomePixels:
    starts = np.append(0, np.cumsum(changed.sum(1)))
    sizes = np.empty((starts[-1], after.shape[2]), np.uint8)

    def in_slab(rows: slice) -> None:
        if (own := changed[rows]).any():
            shares = np.abs((before[rows] - after[rows])[own]).clip(0, 1)
            sizes[starts[rows.start] : starts[rows.stop]] = np.rint(100 * shares)

    workers.each(in_slab, slabs(after.shape))
    return SomePixels(np.flatnonzero(changed), sizes)


def _subtract(work: Work, removed: Values, trace: Floats) -> None:
    """Take `removed` but for a trace from the cube, and undo the law's transform. Each band keeps its mean:
    the light that a concave transform loses goes back in proportion to the variance."""
    white, law, workers = work.white, work.model.law, work.task.workers
    cube, cuts = white.cube, slabs(white.shape)

    def take(rows: slice) -> Floats:
        change = white.coloured(removed[rows], rows)
        change *= 1 - trace
        if law.grows:
            before = cube[rows].copy()
            law.restore(before)
        cube[rows] -= change
        if law.grows:
            law.restore(cube[rows])
            np.subtract(before, cube[rows], out=change)
        valid = white.valid[rows].ravel().astype(np.float32)
        return np.array(
            np.broadcast_arrays(*(np.dot(valid, unfold(each)) for each in (change, shares(rows)))), float
        )

    def shares(rows: slice) -> Floats:
        return (
            law.stabilised_variance(cube[rows])
            if law.grows
            else np.ones((*cube[rows].shape[:2], 1), np.float32)
        )

    light, total = workers.sum(take, cuts)
    light = (light / np.maximum(total, 1e-9)).astype(np.float32)
    workers.each(lambda rows: np.add(cube[rows], light * shares(rows), out=cube[rows]), cuts)


def _fills_empty_pixels(task: Task) -> bool:
    return bool(task.fills and (task.status[~task.valid] <= last_filled(task.settings.inpaint)).any())


def fill_empty_pixels(work: Work) -> Work:
    task, settings = work.task, work.task.settings
    if not _fills_empty_pixels(task):
        return work
    empty, most = (
        ~work.valid & (task.status != Status.AT_LIMIT).any(2),
        settings.max_iterations or holes.MOST_ITERATIONS,
    )
    if holes.fill_holes(work.white.cube, empty, settings.tolerance or holes.TOLERANCE, most, task.workers):
        return work
    notes = (*work.findings.notes, unconverged(most))
    return replace(work, findings=replace(work.findings, converged=False, notes=notes))


def account(work: Work, signal: Signal, kept: Kept) -> Findings:
    """What was found and done, with the flags and errors that the settings ask for."""
    settings, shape = work.task.settings, work.white.shape
    maps: dict[str, Stored] = {**work.findings.maps, "rare": kept.rare}
    cubes: dict[str, Stored] = {}
    if settings.flags:
        cubes["rare"] = np.zeros(shape, bool)
        for part in kept.sizes.parts():
            unfold(cubes["rare"])[part.pixels] = part.values > _NOTABLY_KEPT
    if settings.needs_errors:
        some = slice(None, None, max(1, shape[2] // _MAPPED_BANDS))
        errors = _errors(work, signal, kept, slice(None) if settings.uncertainty else some)
        if settings.uncertainty:
            cubes["uncertainty"], errors = errors, errors[..., some]
        if settings.error_map:
            relative = np.sort(errors / work.model.noise.sigma[some])[..., errors.shape[2] // 2]
            relative[~(work.valid | _fills_empty_pixels(work.task))] = np.nan
            maps["errors"] = relative.clip(0, 1e4).astype(np.float16)
    diagnosis = replace(
        Diagnosis.of(work.model), rank=signal.subspace.rank, trace=float(np.median(kept.trace))
    )
    return replace(work.findings, diagnosis=diagnosis, maps=maps, cubes=cubes)


def _errors(work: Work, signal: Signal, kept: Kept, bands: slice) -> Values:
    replaced = work.replaced
    if not work.task.settings.uncertainty:  # a few values in a spectrum do not move its median band
        replaced = replaced.where(replaced.values.mean(1) > REPLACED)
    if _fills_empty_pixels(work.task):
        empty = np.flatnonzero(~work.valid)
        values = np.pad(replaced.values, ((0, len(empty)), (0, 0)), constant_values=1)
        replaced = SomePixels(np.append(replaced.pixels, empty), values)
    model = uncertainty.Errors(
        signal.images, signal.variances, signal.subspace, work.valid, work.model, work.task.workers
    )
    errors = model.of(work.white.cube, bands, kept.sizes, replaced, kept.trace)
    return errors if work.white.levels is None else np.multiply(errors, work.white.levels, out=errors)
