"""The default method. `method.denoise` runs its stages, each of which is a module here."""

from ctvcli.core.auto.method import denoise, survey_model, too_small

__all__ = ["denoise", "stages", "survey_model", "too_small"]
