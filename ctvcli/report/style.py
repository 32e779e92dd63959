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
}


@contextmanager
def figure(width: float, height: float) -> Iterator["Figure"]:
    """In inches. It needs no display, and ignores the user's own Matplotlib settings."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _SETTINGS]):
        yield Figure(figsize=(width, height), dpi=130, layout="constrained")
