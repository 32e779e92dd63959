"""What an instrument adds to measured values that is not random noise."""

from ctvcli.core.artefacts.catalogue import find_patterns, has_few_photons, learn_detector
from ctvcli.core.artefacts.impulses import REPLACED, Repaired, forms_patches, repair
from ctvcli.core.artefacts.pattern import Pattern, Recording
from ctvcli.core.artefacts.references import Referenced, carried_fills, carried_over
from ctvcli.core.artefacts.stripes import Detector

__all__ = [
    "REPLACED",
    "Detector",
    "Pattern",
    "Recording",
    "Referenced",
    "Repaired",
    "carried_fills",
    "carried_over",
    "find_patterns",
    "forms_patches",
    "has_few_photons",
    "learn_detector",
    "repair",
]
