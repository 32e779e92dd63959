"""What an instrument adds that is not random noise."""

from ctvcli.core.artefacts.catalogue import find_patterns, is_chosen, learn_detector
from ctvcli.core.artefacts.impulses import REPLACED, Repaired, forms_patches, repair
from ctvcli.core.artefacts.outlines import have_read_out_shapes, label_bands
from ctvcli.core.artefacts.pattern import Found, Limits, Pattern, Recording
from ctvcli.core.artefacts.references import Referenced
from ctvcli.core.artefacts.stripes import Detector

__all__ = [
    "REPLACED",
    "Detector",
    "Found",
    "Limits",
    "Pattern",
    "Recording",
    "Referenced",
    "Repaired",
    "find_patterns",
    "forms_patches",
    "have_read_out_shapes",
    "is_chosen",
    "label_bands",
    "learn_detector",
    "repair",
]
