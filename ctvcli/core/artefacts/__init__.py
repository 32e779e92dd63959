"""What an instrument adds that is not random noise."""

from ctvcli.core.artefacts.impulses import REPLACED, Repaired, forms_patches, repair

__all__ = ["REPLACED", "Repaired", "forms_patches", "repair"]
