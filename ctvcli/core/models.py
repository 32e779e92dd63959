"""The convex models: min Σᵢ wᵢ ‖∇ᵢX‖* + loss(S), subject to M = X + S."""

import math
from dataclasses import dataclass

from ctvcli.core.operators import BANDS, COLUMNS, ROWS, Axis


@dataclass(frozen=True)
class Model:
    """`loss_weight` multiplies ‖S‖₁; if it is infinite, X must equal M wherever M is known."""

    axes: tuple[Axis, ...]
    weights: tuple[float, ...]
    loss_weight: float
    # The penalty on Gᵢ = ∇ᵢX as a share of that on M = X + S. The authors' 1/4 gains 1 dB on impulses.
    coupling: float = 0.25


def default_lambda(pixels: float) -> float:
    """The paper's λ."""
    return 1 / math.sqrt(pixels)


def ctv(lambda_: float) -> Model:
    """3DCTV-RPCA: Σᵢ ‖∇ᵢX‖* + 3λ‖S‖₁."""
    return Model((ROWS, COLUMNS, BANDS), (1, 1, 1), 3 * lambda_)
