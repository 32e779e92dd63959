"""--dark, --white and --panel: a line camera's counts, seen as reflectance."""

from ctvcli.pipeline.references.beside import unused_references
from ctvcli.pipeline.references.calibration import Calibration, References, open_references
from ctvcli.pipeline.references.panel import parse_panel

__all__ = ["Calibration", "References", "open_references", "parse_panel", "unused_references"]
