"""Algorithm 1 of Peng et al.: the ADMM loop that every convex model shares.

The paper's M, X, S and μ are `observed`, `clean`, `sparse` and `penalty`.
"""

import math
from dataclasses import dataclass

from ctvcli.arrays import Mask, Values
from ctvcli.core.convex.models import Model
from ctvcli.core.convex.state import State
from ctvcli.core.parallel import SERIAL, Progress, Workers, no_progress
from ctvcli.core.task import Measures

# Beyond this multiple of its start, a larger penalty only amplifies float32 rounding.
_PENALTY_RANGE = 1e5
# Down to this tolerance neither the linear step nor the Gram matrices need be exact.
_LOOSE = 1e-5
# For the progress bar only: about how many iterations the default schedule takes.
_USUAL_ITERATIONS = 18


@dataclass(frozen=True)
class Schedule:
    """Stops when ‖M - X - S‖² and ‖X - X_before‖² are both at most `tolerance` · ‖M - mean(M)‖²."""

    tolerance: float = 3e-5
    max_iterations: int = 100
    # The first penalty, in units of 3λ / std(M). Higher saves iterations but costs up to 0.8 dB on impulses.
    start: float = 0.3
    growth: float = 1.25  # 1.5 loses up to 1.3 dB
    trace: bool = False


@dataclass(frozen=True)
class Solution:
    clean: Values
    sparse: Values
    converged: bool
    history: tuple[Measures, ...]


def solve(
    observed: Values,
    model: Model,
    schedule: Schedule,
    missing: Mask | None = None,
    workers: Workers = SERIAL,
    progress: Progress = no_progress,
) -> Solution:
    """Split a float32 cube into X and S. Where `missing`, M is only the first guess of X."""
    # A heavier weight on one axis makes the loop too stiff for the approximations.
    exact = schedule.tolerance < _LOOSE or max(model.weights) > 1
    state = State(observed, missing, model, workers, exact=exact, trace=schedule.trace)
    penalty = schedule.start * 3 * model.usual_lambda(observed.shape) / math.sqrt(state.variance)
    largest_penalty = _PENALTY_RANGE * penalty * math.sqrt(state.variance / state.scale)
    state.start(penalty)
    history: list[Measures] = []
    error = math.inf
    while error > schedule.tolerance and len(history) < schedule.max_iterations:
        next_penalty = min(schedule.growth * penalty, largest_penalty)
        state.shrink_gradients()
        state.shrink_sparse(penalty)
        state.solve_for_clean()
        history.append(state.update_multipliers(penalty, next_penalty))
        penalty = next_penalty
        error = history[-1].stopping_error
        progress(len(history) / max(_USUAL_ITERATIONS, len(history) + 1))
    return Solution(state.clean, state.sparse, error <= schedule.tolerance, tuple(history))
