"""The methods that assume Gaussian noise and so need its level: MNF, and CTV with a squared loss."""

import math
from dataclasses import replace

import numpy as np

from ctvcli.arrays import Values
from ctvcli.core import convex
from ctvcli.core.auto import too_small
from ctvcli.core.convex import inpaint, models
from ctvcli.core.matrices import held, project, second_moments, unfold
from ctvcli.core.model import SceneModel, total_noise
from ctvcli.core.noise import VarianceLaw, Whitening, noise_edge
from ctvcli.core.task import Findings, Task

# τ = this · σ · √pixels, where the error on real scenes with Gaussian noise is least.
_TAU = 0.4
# A component is worth keeping once it holds more signal than noise.
_LEAST_EIGENVALUE = 2
_UNJUDGED = Findings(notes=("The cube is too small to tell its noise, so the values are left as they are.",))


def gaussian_model(task: Task) -> SceneModel | None:
    """Gross errors count as noise here, since these methods have no other way to remove them."""
    if too_small(task):
        return None
    noise = total_noise(task.cube, task.status, task.workers)
    return SceneModel(VarianceLaw.constant(len(noise.sigma)), None, replace(noise, probes=None))


def ctv_l2(task: Task) -> tuple[Values, Findings]:
    if (model := task.model or gaussian_model(task)) is None:
        return task.cube, _UNJUDGED
    noise = model.noise
    sigma = math.sqrt(np.mean(noise.sigma**2))
    # One τ suits all bands only if their noise is alike.
    gain = sigma / noise.sigma if task.settings.normalize == "band" else np.float32(1)
    np.multiply(task.cube, gain, out=task.cube)
    clean, findings = convex.run(task, models.ctv_l2(_TAU * sigma / convex.lambda_for(task)))
    clean /= gain
    return clean, findings


def mnf(task: Task) -> tuple[Values, Findings]:
    """Minimum noise fraction: whiten the noise, and keep the leading principal components."""
    if (model := task.model or gaussian_model(task)) is None:
        return task.cube, _UNJUDGED
    cube, valid, workers = task.cube, task.valid, task.workers
    if task.missing_share or task.fills:
        cube, _ = inpaint.fill_exactly(task)  # a projection needs whole spectra
    whitening = Whitening.of(cube, np.ones_like(valid) if task.fills else valid, model.noise, workers)
    white = held(whitening, workers)
    pixels = int(valid.sum())
    values, vectors = np.linalg.eigh(
        second_moments(unfold(white) if valid.all() else white[valid], 0, workers) / pixels
    )
    dropped = vectors[:, :-1][:, values[:-1] < max(_LEAST_EIGENVALUE, noise_edge(pixels, len(values)))]
    cube -= whitening.coloured(project(white, (dropped @ dropped.T).astype(np.float32), workers), slice(None))
    return cube, Findings()
