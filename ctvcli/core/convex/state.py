"""The buffers of the ADMM loop, and its steps as threaded passes over them.

Gᵢ is never stored. With Aᵢ = Γᵢ + cμ∇ᵢX, where c is the model's coupling, the update of X needs only
Wᵢ = Aᵢ - cμGᵢ, which is Aᵢ with its singular values clipped. Likewise W = Γ₄ + μ(M - X - S) is a
clipped array. The change in X is then Δ = (I + cΣ∇ᵢᵀ∇ᵢ)⁻¹(W - Σ∇ᵢᵀWᵢ) / μ, and the next Aᵢ is
Wᵢ + c∇ᵢ(μΔ + μ_next X): one buffer an axis holds Aᵢ and Wᵢ in turn.
"""

import math
from itertools import count

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.convex.linear import FourierSolver, StencilSolver
from ctvcli.core.convex.models import Model
from ctvcli.core.convex.operators import add_adjoint, add_difference
from ctvcli.core.convex.shrinkage import Shrinkage, clip_tensor
from ctvcli.core.matrices import unfold
from ctvcli.core.parallel import Workers, slabs
from ctvcli.core.task import Measures

_TINY = 1e-30
# Sampling alone lifts singular values this far over the threshold, and shrinking those is wasted work.
_SAMPLING_SLACK = 0.08
# A sampled Gram matrix is from this many pixels at least.
_LEAST_PIXELS, _LEAST_PIXELS_PER_BAND, _LARGEST_STEP = 5000, 40, 8


def energy(values: Floats) -> float:
    return float(np.vdot(values, values))


def sampling_step(shape: tuple[int, ...]) -> int:
    """One pixel in so many still gives a good Gram matrix, and is not always in the same columns."""
    rows, columns, bands = shape
    step = max(1, min(_LARGEST_STEP, rows * columns // max(_LEAST_PIXELS, _LEAST_PIXELS_PER_BAND * bands)))
    return step + 1 if step > 1 and math.gcd(step, columns) > 1 and math.gcd(step + 1, columns) == 1 else step


class State:
    def __init__(
        self,
        observed: Values,
        missing: Mask | None,
        model: Model,
        workers: Workers,
        *,
        exact: bool,
        trace: bool,
    ) -> None:
        self.observed, self.missing, self.model, self.workers = observed, missing, model, workers
        self.slabs = slabs(observed.shape)
        self.clean, self.sparse, self.multiplier, self.right, self.work = (
            np.empty(observed.shape, np.float32) for _ in range(5)
        )
        self.gradients = [np.empty(observed.shape, np.float32) for _ in model.axes]
        self.solver = (FourierSolver if exact else StencilSolver)(
            observed.shape, model.axes, model.coupling, workers
        )
        mean = workers.sum(lambda rows: float(observed[rows].sum()), self.slabs) / observed.size
        self.variance = max(
            workers.sum(lambda rows: energy(observed[rows] - mean), self.slabs) / observed.size, _TINY
        )
        # A few huge spikes must not make the stopping rule lax for everything else.
        sample = observed.reshape(-1)[:: observed.size // 20_000 | 1]
        self.scale = min(
            self.variance, 2 * float(sample.clip(*np.quantile(sample, (0.01, 0.99))).var()) or math.inf
        )
        self.step, self.turns = 1 if exact else sampling_step(observed.shape), count()
        self.tracer = _Tracer(observed) if trace else None

    def start(self, penalty: float) -> None:
        """X = M, and no multipliers."""

        def fill(rows: slice) -> None:
            self.clean[rows] = self.observed[rows]
            for multiplier in (self.multiplier, *self.gradients):
                multiplier[rows] = 0  # here, since memory that is first read and then written is mapped twice
            np.multiply(self.observed[rows], self.model.coupling * penalty, out=self.work[rows])

        self.workers.each(fill, self.slabs)

    def shrink_gradients(self) -> None:
        """Update each Gᵢ by singular value shrinkage, leaving Wᵢ."""
        if self.model.tensor:
            for gradient, axis, weight in zip(
                self.gradients, self.model.axes, self.model.weights, strict=True
            ):
                add_difference(gradient, self.work, axis, slice(0, len(gradient)))
                clip_tensor(gradient, weight, self.workers)
            return

        step, first = self.step, next(self.turns) % self.step

        def gather(rows: slice) -> Floats:
            grams = []
            for gradient, axis in zip(self.gradients, self.model.axes, strict=True):
                add_difference(gradient[rows], self.work, axis, rows)
                matrix = unfold(gradient[rows])[first::step]
                grams.append(matrix.T @ matrix)
            return np.array(grams)

        grams = step * self.workers.sum(gather, self.slabs)
        pairs = zip(grams, self.model.weights, strict=True)
        shrinkages = self.workers.each(
            lambda pair: Shrinkage.from_gram(*pair, slack=_SAMPLING_SLACK * (step > 1)), pairs
        )

        def clip(rows: slice) -> None:
            for gradient, shrinkage in zip(self.gradients, shrinkages, strict=True):
                shrinkage.subtract(unfold(gradient[rows]))

        self.workers.each(clip, self.slabs)

    def shrink_sparse(self, penalty: float) -> None:
        """Update S by soft thresholding, leaving Σ∇ᵢᵀWᵢ - W as the right-hand side."""

        def shrink(rows: slice) -> None:
            # Signs are reversed on the way, so that the adjoints can be added in place.
            excess, pull = self.sparse[rows], self.right[rows]
            np.subtract(self.clean[rows], self.observed[rows], out=excess)
            excess *= penalty
            excess -= self.multiplier[rows]
            if self.model.squared:
                np.divide(excess, 1 + penalty / self.model.loss_weight, out=pull)
            else:
                excess.clip(-self.model.loss_weight, self.model.loss_weight, out=pull)
            if self.missing is not None:
                pull *= ~self.missing[rows]
            excess -= pull
            excess *= -1 / penalty
            for gradient, axis in zip(self.gradients, self.model.axes, strict=True):
                add_adjoint(pull, gradient, axis, rows)

        self.workers.each(shrink, self.slabs)

    def solve_for_clean(self) -> None:
        """Leave -μΔ in the work buffer."""
        self.solver(self.right, self.work)

    def update_multipliers(self, penalty: float, next_penalty: float) -> Measures:
        """Take the step in X, update Γ₄, and leave c(μΔ + μ_next X) for the next `shrink_gradients`."""

        def update(rows: slice) -> Floats:
            step, clean = self.work[rows], self.clean[rows]
            step *= -1 / penalty
            clean += step
            gap = self.observed[rows] - clean
            gap -= self.sparse[rows]
            energies = np.array([energy(gap), energy(step)])
            gap *= penalty
            self.multiplier[rows] += gap
            step *= penalty / next_penalty
            step += clean
            step *= self.model.coupling * next_penalty
            return energies

        error = self.workers.sum(update, self.slabs).max() / (self.scale * self.observed.size)
        return Measures(penalty, float(error), self.tracer(self.clean, self.sparse) if self.tracer else {})


class _Tracer:
    """The paper's Chg (largest change) and RelError (relative change) of M, X and S."""

    def __init__(self, observed: Values) -> None:
        self._observed, self._clean, self._sparse = observed, observed.copy(), np.zeros_like(observed)

    def __call__(self, clean: Values, sparse: Values) -> dict[str, float]:
        changes, errors = {}, {}
        for name, before, after in (
            ("m", self._observed, clean + sparse),
            ("x", self._clean, clean),
            ("s", self._sparse, sparse),
        ):
            change = np.abs(after - before)
            changes[f"chg_{name}"] = float(change.max())
            errors[f"rel_error_{name}"] = min(1.0, (energy(change) / max(energy(before), _TINY)) ** 0.5)
        self._clean[...], self._sparse[...] = clean, sparse
        return {"chg": max(changes.values()), **changes, **errors}
