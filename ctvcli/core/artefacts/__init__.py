"""What an instrument adds to measured values that is not random noise."""

from ctvcli.core.artefacts.catalogue import find_patterns, learn_detector
from ctvcli.core.artefacts.pattern import Pattern, Recording
from ctvcli.core.artefacts.references import Referenced, carried_fills, carried_over
from ctvcli.core.artefacts.stripes import Detector

__all__ = [
    "Detector",
    "Pattern",
    "Recording",
    "Referenced",
    "carried_fills",
    "carried_over",
    "find_patterns",
    "learn_detector",
]
