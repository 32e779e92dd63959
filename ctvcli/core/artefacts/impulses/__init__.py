"""Impulses, which fall anywhere and so are found in each tile, value by value."""

from ctvcli.core.artefacts.impulses.rounds import Repaired, repair
from ctvcli.core.artefacts.impulses.shapes import REPLACED, forms_patches

__all__ = ["REPLACED", "Repaired", "forms_patches", "repair"]
