"""The convex models: min Σᵢ wᵢ ‖∇ᵢX‖* + loss(S), subject to M = X + S."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ctvcli.core.convex.operators import BANDS, COLUMNS, ROWS, Axis

_GRADIENTS = (ROWS, COLUMNS, BANDS)


@dataclass(frozen=True)
class Model:
    """`loss_weight` multiplies ‖S‖₁; if it is infinite, X must equal M wherever M is known."""

    axes: tuple[Axis, ...]
    weights: tuple[float, ...]
    loss_weight: float
    # The penalty on Gᵢ = ∇ᵢX as a share of that on M = X + S. The authors' 1/4 gains 1 dB on impulses.
    coupling: float = 0.25
    squared: bool = False  # the loss is ½‖S‖² instead
    tensor: bool = False  # ‖·‖* is the mean nuclear norm of the images after an FFT along the bands

    def usual_lambda(self, shape: Sequence[int]) -> float:
        rows, columns, bands = shape
        return default_lambda(max(rows, columns) * bands if self.tensor else max(rows * columns, bands))


def default_lambda(pixels: float) -> float:
    """The paper's λ."""
    return 1 / math.sqrt(pixels)


def ctv(lambda_: float, band_weight: float = 1) -> Model:
    """3DCTV-RPCA: Σᵢ ‖∇ᵢX‖* + 3λ‖S‖₁."""
    return Model(_GRADIENTS, (1, 1, band_weight), 3 * lambda_)


def pcp(lambda_: float) -> Model:
    """Principal component pursuit: ‖X‖* + λ‖S‖₁."""
    return Model((None,), (1,), lambda_, coupling=1)


def ctv_l2(tau: float) -> Model:
    """τ Σᵢ ‖∇ᵢX‖* + ½‖S‖²."""
    return Model(_GRADIENTS, (1, 1, 1), 1 / tau, squared=True)


def tctv(lambda_: float) -> Model:
    """As `ctv`, under the tensor nuclear norm."""
    return Model(_GRADIENTS, (1, 1, 1), 3 * lambda_, tensor=True)
