"""The phase-transition picture."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ctvcli.core.simulate import MODELS, Cell
from ctvcli.report.style import figure


def draw_phase(cells: Sequence[Cell], path: Path) -> None:
    steps = len({cell.sparsity for cell in cells})
    end = max(cell.sparsity for cell in cells) + min(cell.sparsity for cell in cells)
    with figure(9, 4.2) as page:
        panels = page.subplots(1, len(MODELS), sharey=True)
        for axes, method in zip(panels, MODELS, strict=True):
            shares = np.reshape([cell.recovered for cell in cells if cell.method == method], (-1, steps))
            image = axes.imshow(shares, origin="lower", extent=(0, end, 0, end), vmin=0, vmax=1)
            axes.set(
                title=f"{method.upper()}: {shares.mean():.1%} recovered", xlabel="Share of values with errors"
            )
        panels[0].set_ylabel("Rank / bands")
        page.colorbar(image, ax=panels, label="Share of trials recovered", shrink=0.85)
        page.savefig(path, format="png")
