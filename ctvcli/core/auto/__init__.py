"""The default method. `method.denoise` runs its stages, each of which is a module here."""

from ctvcli.core.auto.coverage import without_flat_regions
from ctvcli.core.auto.method import denoise, survey_noise, too_small

__all__ = ["denoise", "repeats", "stages", "survey_noise", "too_small", "without_flat_regions"]
