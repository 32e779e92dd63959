"""What an instrument adds that is not random noise."""

from ctvcli.core.artefacts.catalogue import find_patterns, is_chosen
from ctvcli.core.artefacts.impulses import REPLACED, Repaired, forms_patches, repair
from ctvcli.core.artefacts.pattern import Found, Pattern, Recording

__all__ = [
    "REPLACED",
    "Found",
    "Pattern",
    "Recording",
    "Repaired",
    "find_patterns",
    "forms_patches",
    "is_chosen",
    "repair",
]
