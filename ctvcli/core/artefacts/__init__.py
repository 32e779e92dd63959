"""What an instrument adds that is not random noise."""

from ctvcli.core.artefacts.catalogue import ARTEFACTS
from ctvcli.core.artefacts.impulses import REPLACED, Repaired, forms_patches, repair
from ctvcli.core.artefacts.pattern import Found, Pattern, Recording

__all__ = ["ARTEFACTS", "REPLACED", "Found", "Pattern", "Recording", "Repaired", "forms_patches", "repair"]
