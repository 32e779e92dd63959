"""Streams over a scene: the scale of each band, which bands can be cleaned, and samples."""

from ctvcli.core.survey.bands import SceneBands, survey_bands
from ctvcli.core.survey.derived import Derived, follow_anchors
from ctvcli.core.survey.sample import SAMPLE_PIXELS, read_sample, sample_windows
from ctvcli.core.survey.scaling import Scaling
from ctvcli.core.survey.scene import STRIP_VALUES, HeldScene, Scene, strip_windows

__all__ = [
    "SAMPLE_PIXELS",
    "STRIP_VALUES",
    "Derived",
    "HeldScene",
    "Scaling",
    "Scene",
    "SceneBands",
    "follow_anchors",
    "read_sample",
    "sample_windows",
    "strip_windows",
    "survey_bands",
]
