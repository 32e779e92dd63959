"""--dark, --white and --panel: a camera's counts, seen as reflectance."""

from ctvcli.pipeline.references.beside import unused_references
from ctvcli.pipeline.references.calibration import Calibration, References, open_references
from ctvcli.pipeline.references.panel import parse_panel
from ctvcli.pipeline.references.shutter import without_closed_lines

__all__ = [
    "Calibration",
    "References",
    "open_references",
    "parse_panel",
    "unused_references",
    "without_closed_lines",
]
