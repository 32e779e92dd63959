"""Stripes: offsets and gains of whole lines, along columns, along rows or at any angle."""

from ctvcli.core.artefacts.stripes.known import Detector, learn_columns, recognise
from ctvcli.core.artefacts.stripes.search import estimate

__all__ = ["Detector", "estimate", "learn_columns", "recognise"]
