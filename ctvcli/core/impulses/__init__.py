"""Impulses and cosmic rays, which fall anywhere and so are found in each tile, value by value."""

from ctvcli.core.impulses.model import ImpulseModel
from ctvcli.core.impulses.rounds import REPLACED, Repaired, repair

__all__ = ["REPLACED", "ImpulseModel", "Repaired", "repair"]
