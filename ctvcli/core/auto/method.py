"""The default method: its stages in order, and the cubes that are too small or too empty to go through it."""

from dataclasses import replace
from typing import cast

import numpy as np

from ctvcli.arrays import Mask, Values
from ctvcli.core.auto import stages
from ctvcli.core.convex import inpaint
from ctvcli.core.model import LEAST_PIXELS, SceneModel
from ctvcli.core.parallel import in_stages, no_progress, stage
from ctvcli.core.task import Findings, Task

# About what share of the time each of the four long stages takes.
_EFFORTS = 0.16, 0.11, 0.5, 0.23
# If spectra lack more than this share of their values, regression may do worse than the CTV model alone.
_MOST_MISSING = 0.6


def denoise(task: Task) -> tuple[Values, Findings]:
    if reason := too_small(task):
        note = f"{reason}, too little to tell noise from signal, so the values are left as they are."
        return inpaint.fill_exactly(task)[0] if task.fills else task.cube, Findings(notes=(note,))
    if task.missing_share <= _MOST_MISSING:
        return _clean(task)
    first, second, last = (replace(task, progress=stage(task.progress, n / 3, (n + 1) / 3)) for n in range(3))
    if inpaint.cross_validate(first, _clean) < (
        error := inpaint.cross_validate(second, inpaint.fill_exactly)
    ):
        return _clean(last)
    clean, findings = inpaint.fill_exactly(last)
    if task.settings.uncertainty:  # of the filled values, as cross-validation showed it
        errors = np.where(cast(Mask, task.missing), error * (np.pi / 2) ** 0.5, np.nan).astype(np.float32)
        findings = replace(findings, cubes={"uncertainty": errors})
    note = "Most values are missing and the rest show little noise, so those are left as they are."
    return clean, replace(findings, notes=(note, *findings.notes))


def _clean(task: Task) -> tuple[Values, Findings]:
    efforts = np.multiply(_EFFORTS, (1, 1, 1 + task.settings.uncertainty, 1))
    mending, _, filtering, removing = in_stages(task.progress, efforts.tolist())
    work = stages.mend_and_measure(task, mending)
    mending(1)
    signal = stages.filter_images(work, stages.find_signal(work), filtering)
    kept = stages.remove_noise(work, signal, removing)
    removing(1)
    work = stages.fill_empty_pixels(work)
    return work.white.cube, stages.account(work, signal, kept)


def survey_model(task: Task) -> SceneModel | None:
    """Of a sample of a scene, for all its tiles to share."""
    return None if too_small(task) else stages.mended_under_model(task, no_progress, [])[0]


def too_small(task: Task) -> str | None:
    return (
        f"The cube has fewer than {LEAST_PIXELS} valid pixels" if task.valid_pixels < LEAST_PIXELS else None
    )
