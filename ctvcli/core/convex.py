"""The convex models as denoising methods."""

from dataclasses import replace

from ctvcli.arrays import Array
from ctvcli.core import admm, models
from ctvcli.core.task import Findings, Settings, Task


def schedule_for(settings: Settings, default: admm.Schedule) -> admm.Schedule:
    return replace(
        default,
        tolerance=settings.tolerance or default.tolerance,
        max_iterations=settings.max_iterations or default.max_iterations,
        trace=settings.trace,
    )


def run(task: Task, model: models.Model, default: admm.Schedule) -> tuple[Array, Findings]:
    schedule = schedule_for(task.settings, default)
    solution = admm.solve(task.cube, model, schedule, task.missing, task.workers, task.progress)
    if solution.converged:
        return solution.clean, Findings(solution.history)
    note = (
        f"The solver stopped at its limit of {schedule.max_iterations} iterations, before it converged. "
        "Raise --max-iter for a finished result."
    )
    return solution.clean, Findings(solution.history, converged=False, notes=(note,))


def lambda_for(task: Task) -> float:
    """As in robust PCA, λ follows the longer side of the unfolded cube."""
    return task.settings.lambda_ or models.default_lambda(max(task.valid_pixels, task.cube.shape[2]))


def ctv(task: Task) -> tuple[Array, Findings]:
    return run(task, models.ctv(lambda_for(task)), admm.Schedule())
