"""The convex models as denoising methods."""

import math
from dataclasses import replace

from ctvcli.arrays import Values
from ctvcli.core.convex import admm, models
from ctvcli.core.task import Findings, Task

# Values spread into a gap only while the penalty is low; the usual growth costs 3 dB at 90% missing.
_WITH_GAPS = admm.Schedule(tolerance=1e-6, growth=1.1)


def run(task: Task, model: models.Model, schedule: admm.Schedule | None = None) -> tuple[Values, Findings]:
    """The user's --tol, --max-iter and --trace apply to any schedule."""
    settings = task.settings
    if schedule is None:
        filling = math.isinf(model.loss_weight) or task.missing_share > 0.1 or task.fills
        schedule = _WITH_GAPS if filling else admm.Schedule()
    schedule = replace(
        schedule,
        tolerance=settings.tolerance or schedule.tolerance,
        max_iterations=settings.max_iterations or schedule.max_iterations,
        trace=settings.trace,
    )
    solution = admm.solve(task.cube, model, schedule, task.missing, task.workers, task.progress)
    if solution.converged:
        return solution.clean, Findings(solution.history)
    return solution.clean, Findings(
        solution.history, converged=False, notes=(unconverged(schedule.max_iterations),)
    )


def unconverged(iterations: int) -> str:
    return (
        f"The solver stopped at its limit of {iterations} iterations, before it converged. "
        "Raise --max-iter for a finished result."
    )


def lambda_for(task: Task) -> float:
    """As in robust PCA, λ follows the longer side of the unfolded cube, less what is missing of it."""
    measured = max(task.valid_pixels, task.cube.shape[2]) * (1 - task.missing_share)
    return task.settings.lambda_ or models.default_lambda(measured)


def ctv(task: Task) -> tuple[Values, Findings]:
    return run(task, models.ctv(lambda_for(task)))


def pcp(task: Task) -> tuple[Values, Findings]:
    return run(task, models.pcp(lambda_for(task)))


def tctv(task: Task) -> tuple[Values, Findings]:
    usual = models.tctv(1).usual_lambda(task.cube.shape) / math.sqrt(1 - task.missing_share)
    return run(task, models.tctv(task.settings.lambda_ or usual))
