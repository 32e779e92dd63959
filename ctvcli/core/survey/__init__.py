"""Streams over a scene: the scale of each band, which bands can be cleaned, repeats, and samples."""

from ctvcli.core.survey.bands import SceneBands, survey_bands
from ctvcli.core.survey.derived import Derived, follow_anchors
from ctvcli.core.survey.repeats import (
    CHANCE,
    LONGEST_RUN,
    PERCENT_UNKNOWN,
    RepeatCounter,
    Repeats,
    count_repeats,
)
from ctvcli.core.survey.sample import SAMPLE_PIXELS, read_sample, sample_windows
from ctvcli.core.survey.scaling import Scaling
from ctvcli.core.survey.scene import STRIP_VALUES, HeldScene, Scene, Undeclared, strip_windows, whole

__all__ = [
    "CHANCE",
    "LONGEST_RUN",
    "PERCENT_UNKNOWN",
    "SAMPLE_PIXELS",
    "STRIP_VALUES",
    "Derived",
    "HeldScene",
    "RepeatCounter",
    "Repeats",
    "Scaling",
    "Scene",
    "SceneBands",
    "Undeclared",
    "count_repeats",
    "follow_anchors",
    "read_sample",
    "sample_windows",
    "strip_windows",
    "survey_bands",
    "whole",
]
