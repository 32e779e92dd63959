"""The Python API: the commands' numerics on (rows, columns, bands) arrays. Bad input raises ValueError."""

import warnings

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ctvcli.arrays import Array
from ctvcli.core import metrics
from ctvcli.core.denoise import check_settings, check_shape, denoise_tile
from ctvcli.core.parallel import no_progress, start_workers
from ctvcli.core.survey import survey
from ctvcli.core.task import Settings
from ctvcli.errors import CtvError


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
) -> NDArray[np.float32]:
    """Return a cleaned copy of `cube`, in its units. The options are those of `ctv denoise`.

    NaN and masked values are missing: they take no part, and come back as NaN unless `inpaint` fills them.
    What the command would
    print as a note, such as a stop at the iteration limit, is issued as a `UserWarning`.
    """
    settings = Settings(method, normalize, lambda_, tol, max_iter, inpaint=inpaint)
    check_settings(settings)
    values = _as_cube(cube, "cube", np.float32)
    check_shape(values.shape, "The cube")
    scene = survey([values], values.shape, None, "The cube")
    with start_workers(threads) as workers:
        clean, findings = denoise_tile(values, scene, settings, workers, no_progress)
    for note in findings.notes:
        warnings.warn(note, stacklevel=2)
    return clean.copy() if clean is values else clean


def evaluate(result: ArrayLike, reference: ArrayLike, *, peak: float | None = None) -> metrics.Scores:
    """Score `result` against a clean `reference`, as `ctv evaluate --reference` does.

    The peak is 1 if the reference lies in [0, 1], and otherwise each band's range in the reference.
    """
    first, second = _as_cube(result, "result", float), _as_cube(reference, "reference", float)
    if first.shape != second.shape:
        raise CtvError(f"The result's shape is {first.shape}, but the reference's is {second.shape}.")
    rows, columns, bands = first.shape
    return metrics.compare(first.__getitem__, second.__getitem__, (rows, columns, bands), peak)


def _as_cube(values: ArrayLike, name: str, dtype: DTypeLike) -> Array:
    array = np.asanyarray(values)
    if array.ndim != 3 or array.size == 0 or array.dtype.kind not in "biuf":
        raise CtvError(
            f"The {name} must hold real numbers as (rows, columns, bands), not {array.dtype} as {array.shape}."
        )
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(np.ma.filled(array.astype(dtype, copy=False), np.nan))
