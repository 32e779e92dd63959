"""The Python API: the commands' numerics on (rows, columns, bands) arrays. Bad input raises ValueError."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ctvcli.arrays import Mask, Statuses, Values
from ctvcli.core import video
from ctvcli.core.classify import Classifier, Fill, find_fill
from ctvcli.core.components import Transform
from ctvcli.core.descriptions import Artefact, describe, survey_notes
from ctvcli.core.judging import Finding
from ctvcli.core.methods import check_settings, check_shape, unused_options
from ctvcli.core.parallel import Workers, no_progress, start_workers
from ctvcli.core.scoring import metrics
from ctvcli.core.sensor import Sensor, survey
from ctvcli.core.simulate import (
    USUAL_RATIO,
    Faults,
    NoiseRecipe,
    Planted,
    Product,
    Repeats,
    Structure,
    phase,
    planted_cube,
)
from ctvcli.core.status import declare
from ctvcli.core.survey import HeldScene, Undeclared, survey_bands
from ctvcli.core.task import REMOVABLE, Cleaned, Settings
from ctvcli.core.tile import denoise_tile, verdict_on
from ctvcli.core.video import Separation
from ctvcli.errors import CtvError
from ctvcli.infinities import Infinities
from ctvcli.window import Window


@dataclass(frozen=True)
class Denoised:
    """`flags`, `uncertainty` and `components` are None unless asked for. `verdict` is "sound" or "check"."""

    values: NDArray[np.float32]
    flags: NDArray[np.uint8] | None
    uncertainty: NDArray[np.float32] | None
    artefacts: tuple[Artefact, ...]
    verdict: str
    reasons: tuple[str, ...]
    notes: tuple[str, ...]
    junk_bands: tuple[int, ...] = ()  # from 1
    noise_kept: float | None = None  # the share of the random noise that stays, in the median band
    components: NDArray[np.float32] | None = None
    transform: Transform | None = None  # to the components: `mean`, `noise`, `loadings` and `snr_db`
    findings: tuple[Finding, ...] = ()  # behind the `reasons`, the gravest first


def denoise(
    cube: ArrayLike,
    *,
    method: str = Settings.method,
    normalize: str = Settings.normalize,
    inpaint: bool = False,
    lambda_: float | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
    remove: Sequence[str] = REMOVABLE,
    strength: float = 1,
    exclude: ArrayLike | None = None,
    bad_bands: Sequence[int] = (),
    repair: ArrayLike | None = None,
    nodata: float | Literal["none"] | None = None,
) -> NDArray[np.float32]:
    """Return a cleaned copy of `cube`, in its units. The options are those of `ctv denoise`.

    NaN, infinite and masked values are missing: they take no part, and come back as NaN unless `inpaint`
    fills them. So are those equal to `nodata` and, unless that is "none", fill that nothing declares; but
    these come back as they were. `exclude` is (rows, columns). `repair` has the cube's shape, or is (rows,
    columns) or (1, columns, bands). `bad_bands` count from 1. What the command would print as a note, such as
    a stop at the iteration limit, is issued as a `UserWarning`.
    """
    settings = Settings(
        method=method, normalize=normalize, lambda_=lambda_, tolerance=tol, max_iterations=max_iter,
        inpaint=inpaint, remove=_names(remove), strength=strength,
    )  # fmt: skip
    check_settings(settings)
    with start_workers(threads) as workers:
        sensor, done = _clean(cube, settings, _Known(exclude, repair, bad_bands, nodata), workers)
    for note in (
        unused_options(settings) + done.findings.notes + survey_notes(sensor, [done.findings], doubted=False)
    ):
        warnings.warn(note, stacklevel=2)
    return done.cubes["values"]


def denoise_in_detail(
    cube: ArrayLike,
    *,
    flags: bool = False,
    uncertainty: bool = False,
    components: bool = False,
    method: str = Settings.method,
    normalize: str = Settings.normalize,
    inpaint: bool = False,
    lambda_: float | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
    remove: Sequence[str] = REMOVABLE,
    strength: float = 1,
    exclude: ArrayLike | None = None,
    bad_bands: Sequence[int] = (),
    repair: ArrayLike | None = None,
    nodata: float | Literal["none"] | None = None,
) -> Denoised:
    """As `denoise`, with the artefacts that were found, the verdict, and further cubes if asked."""
    settings = Settings(
        method=method, normalize=normalize, lambda_=lambda_, tolerance=tol, max_iterations=max_iter,
        inpaint=inpaint, remove=_names(remove), strength=strength, flags=flags, uncertainty=uncertainty,
    )  # fmt: skip
    check_settings(settings, components=components)
    settings = replace(settings, flags=flags or components)
    check_settings(settings)
    with start_workers(threads) as workers:
        sensor, done = _clean(cube, settings, _Known(exclude, repair, bad_bands, nodata), workers)
    diagnosis, cubes = done.findings.diagnosis, done.cubes
    found = describe(sensor, diagnosis.noise, settings.remove) if diagnosis else ()
    verdict = verdict_on([done.findings], cubes["values"].shape, sensor, settings)
    notes = unused_options(settings) + done.findings.notes + survey_notes(sensor, [done.findings])
    values, transform = cubes["values"], None
    if components:
        if diagnosis is None:
            raise CtvError(
                "The cube has too few varying values to measure its noise, so it has no components."
            )
        transform = Transform.fit([(values, cubes["flags"])], diagnosis.noise)
    return Denoised(
        values,
        cubes["flags"] if flags else None,
        cubes.get("uncertainty"),
        found,
        verdict.word,
        verdict.reasons,
        notes,
        junk_bands=tuple(band + 1 for band in sensor.bands.junk),
        noise_kept=diagnosis.trace if diagnosis else None,
        components=transform.of(values, cubes["flags"]) if transform else None,
        transform=transform,
        findings=verdict.findings,
    )


def _names(remove: Sequence[str]) -> tuple[str, ...]:
    return tuple(remove.split(",") if isinstance(remove, str) else remove)


@dataclass(frozen=True)
class _Known:
    """What the caller knows of the values."""

    exclude: ArrayLike | None
    repair: ArrayLike | None
    bad_bands: Sequence[int]
    nodata: float | Literal["none"] | None

    def good_bands(self, bands: int) -> Mask:
        if not set(self.bad_bands) <= set(range(1, bands + 1)):
            raise CtvError(f"bad_bands count from 1 to {bands}, and are not {list(self.bad_bands)}.")
        return ~np.isin(np.arange(1, bands + 1), list(self.bad_bands))

    def fills(self, values: Values, good: Mask, dtype: np.dtype[Any]) -> tuple[Fill, ...]:
        if isinstance(self.nodata, str) and self.nodata != "none":
            raise CtvError(f'nodata is a number or "none", not "{self.nodata}".')
        return find_fill(HeldScene(values), good, dtype) if self.nodata is None else ()

    def declared(self, values: Values, fills: tuple[Fill, ...]) -> Statuses | None:
        rows, columns, bands = shape = values.shape
        shapes = {
            "exclude": [(rows, columns)],
            "repair": [shape, (rows, columns), (rows, columns, 1), (1, columns, bands), (1, columns, 1)],
        }
        masks: dict[str, Mask | None] = {}
        for name, mask in {"exclude": self.exclude, "repair": self.repair}.items():
            if mask is not None and np.shape(mask) not in shapes[name]:
                raise CtvError(f"The shape of {name} is {np.shape(mask)}, but the cube's is {shape}.")
            masks[name] = None if mask is None else np.atleast_3d(np.not_equal(mask, 0))
        if self.nodata not in (None, "none"):
            fills = (Fill(np.full((1, bands), self.nodata, float), np.ones(bands, bool), whole=False),)
        absent = Classifier(np.arange(bands), fills).classify(values, Window(0, 0, rows, columns))
        along_track = masks["repair"] is not None and len(masks["repair"]) == 1
        status = declare(absent > 0, masks["exclude"], masks["repair"], along_track=along_track)
        return (absent if fills else None) if status is None else np.where(status, status, absent)


def _clean(cube: ArrayLike, settings: Settings, known: _Known, workers: Workers) -> tuple[Sensor, Cleaned]:
    values = _as_cube(cube, "cube", np.float32)
    check_shape(values.shape, "The cube")
    good = known.good_bands(values.shape[2])
    values, notes = _without_infinities(values, "cube", good)
    fills = known.fills(values, good, np.asanyarray(cube).dtype)
    declared, settings = known.declared(values, fills), replace(settings, seek_fill=known.nodata is None)
    scene = Undeclared(
        HeldScene(values), lambda _, window: None if declared is None else declared[window.slices]
    )
    sensor = survey(scene, good.tolist(), settings, workers)
    done = denoise_tile(
        values, Window(0, 0, *values.shape[:2]), sensor, settings, workers, no_progress, declared
    )
    notes += tuple(fill.note for fill in fills) + done.findings.notes
    return sensor, replace(done, findings=replace(done.findings, notes=notes))


def evaluate(result: ArrayLike, reference: ArrayLike, *, peak: float | None = None) -> metrics.Scores:
    """Score `result` against a clean `reference`, as `ctv evaluate --reference` does.

    The peak is 1 if the reference lies in [0, 1], and otherwise each band's range in the reference.
    """
    first, second = _finite_cube(result, "result", float), _finite_cube(reference, "reference", float)
    if first.shape != second.shape:
        raise CtvError(f"The result's shape is {first.shape}, but the reference's is {second.shape}.")
    rows, columns, bands = first.shape
    return metrics.compare(first.__getitem__, second.__getitem__, (rows, columns, bands), peak)


def separate(
    frames: ArrayLike, *, method: str = "auto", threads: int | None = None, keep_shadows: bool = False
) -> Separation:
    """Split grey (rows, columns, frames) or RGB (rows, columns, frames, 3) video, as `ctv separate` does.

    The background and foreground have the shape of `frames`; the score and mask are (rows, columns, frames).
    All frames are solved as one run.
    """
    array = np.asanyarray(frames)
    colour = array.ndim == 4 and array.shape[3] == 3
    channels = [array[..., channel] for channel in range(3)] if colour else [array]
    run = np.stack(
        [_finite_cube(channel, "video", np.float32).transpose(2, 0, 1) for channel in channels], axis=3
    )
    video.check(method, len(run), keep_shadows=keep_shadows)
    with start_workers(threads) as workers:
        background, score, mask, unsure = video.separate_run(
            np.ascontiguousarray(run), method, workers, no_progress, keep_shadows=keep_shadows
        )
    parts = [part if colour else part[..., 0] for part in (background, run - background)]
    still, moving, score = (np.moveaxis(part, 0, 2) for part in (*parts, score))
    return Separation(still, moving, score, np.moveaxis(mask, 0, 2), video.unsure_notes(unsure))


def simulate_cube(
    shape: tuple[int, int, int] = (20, 20, 200),
    *,
    rank: int = 10,
    sparsity: float = 0.05,
    scaling: str = "band",
    seed: int = 0,
) -> Planted:
    """The paper's test cube with its true parts, as `ctv simulate cube` makes it."""
    return planted_cube(shape, rank, sparsity, scaling, seed)


def simulate_noise(
    cube: ArrayLike,
    *,
    gaussian: float = 0,
    gaussian_max: float = 0,
    sparse: float = 0,
    poisson: float = 0,
    stripes: float = 0,
    dead_lines: float = 0,
    missing: float = 0,
    seed: int = 0,
    stripe_length: int = 0,
    offsets: float = 0,
    gains: float = 0,
    dust: float = 0,
    smoothness: float = 0,
    width: int = 1,
    period: int = 0,
    angle: float = 90,
    drift: float = 0,
    interference: float = 0,
    tones: int = 1,
    dropouts: float = 0,
    noisy_columns: float = 0,
    mosaic: float = 0,
    shadows: float = 0,
    noise_ratio: float = USUAL_RATIO,
    band_correlation: float = 0,
    pixel_correlation: float = 0,
    repeat: int = 1,
    repeat_bands: Sequence[int] | None = None,
    counts: bool = False,
) -> NDArray[np.float32]:
    """A noisy copy of `cube`, as `ctv simulate noise` makes it. Levels are shares of each band's range.

    `repeat_bands` count from 1. With `repeat` and no noise, the result is the truth for such a cube.
    """
    faults = Faults(
        offsets, gains, dust, smoothness, width, period, angle, drift, interference, tones, dropouts
    )
    structure = Structure(noisy_columns, mosaic, shadows, noise_ratio, band_correlation, pixel_correlation)
    repeats = Repeats(repeat, None if repeat_bands is None else tuple((band, band) for band in repeat_bands))
    recipe = NoiseRecipe(
        poisson,
        sparse,
        gaussian,
        gaussian_max,
        stripes,
        dead_lines,
        missing,
        stripe_length,
        faults,
        structure,
        repeats,
        counts,
    )
    recipe.check()
    values = _finite_cube(cube, "cube", np.float32)
    scene = survey_bands([values], values.shape, None)
    product = Product(
        recipe, lambda first, stop: values[first:stop], values.shape, scene.least, scene.most, seed
    )
    return product.noisy(0, len(values))


def simulate_phase(
    ranks: Sequence[int],
    sparsities: Sequence[float],
    *,
    trials: int = 2,
    scaling: str = "band",
    seed: int = 0,
    threads: int | None = None,
    best_lambda: bool = False,
) -> list[phase.Cell]:
    """Recovery by CTV and PCP at each rank and sparsity. A cell's attributes are the columns of the CSV
    that `ctv simulate phase` writes."""
    if min(trials, len(ranks), len(sparsities)) < 1:
        raise CtvError("The experiment needs at least one rank, one sparsity and one trial.")
    with start_workers(threads) as workers:
        return phase.experiment(
            ranks, sparsities, trials, scaling, seed, workers, no_progress, best_lambda=best_lambda
        )


def _finite_cube(values: ArrayLike, name: str, dtype: DTypeLike) -> Values:
    cube, notes = _without_infinities(_as_cube(values, name, dtype), name)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return cube


def _without_infinities(cube: Values, name: str, bands: Mask | None = None) -> tuple[Values, tuple[str, ...]]:
    found = Infinities(f"The {name}", cube.shape, bands)
    return found.as_missing(cube, Window(0, 0, *cube.shape[:2])), found.notes()


def _as_cube(values: ArrayLike, name: str, dtype: DTypeLike) -> Values:
    array = np.asanyarray(values)
    if array.ndim != 3 or array.size == 0 or array.dtype.kind not in "biuf":
        raise CtvError(
            f"The {name} must hold real numbers as (rows, columns, bands), not {array.dtype} as "
            f"{array.shape}."
        )
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(np.ma.filled(array.astype(dtype, copy=False), np.nan))
