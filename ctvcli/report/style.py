"""One look for every figure. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BEFORE, AFTER, THIRD, FAINT = "#D55E00", "#0072B2", "#009E73", "#8a94a0"

_SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": FAINT,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "image.cmap": "viridis",
    "image.interpolation": "nearest",
    "text.parse_math": False,  # a "$" in a file's name is not a formula
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-4, 5),
}


@contextmanager
def figure(width: float, height: float, *, fitted: bool = True) -> Iterator["Figure"]:
    """In inches. It needs no display, and ignores the user's own Matplotlib settings."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _SETTINGS]):
        yield Figure(figsize=(width, height), dpi=130, layout="constrained" if fitted else None)


@contextmanager
def panels(
    rows: int, columns: int, height: float, *, labelled: bool = True, gap: float = 0.8, **grid: Any
) -> Iterator[tuple["Figure", Any]]:
    """A page of the report, and its axes by row and column. Each row takes this `height` in inches, with a
    `gap` above the next. The margins are fixed, since fitting them takes longer than the drawing."""
    side, below = (0.95, 0.55) if labelled else (0.1, 0.1)
    total = rows * height
    tall, wide = (total - 0.3 - below - (rows - 1) * gap) / rows, (9.6 - columns * side) / columns
    grid |= {"left": side / 10, "right": 0.96, "top": 1 - 0.3 / total, "bottom": below / total}
    with figure(10, total, fitted=False) as page:
        spaces = {"hspace": gap / tall, "wspace": side / wide}
        yield page, page.add_gridspec(rows, columns, **spaces, **grid).subplots(squeeze=False)
