"""Splits a run of frames, held as (frames, rows, columns, channels), into background and foreground."""

from ctvcli.core.video.crowd import unsure_notes
from ctvcli.core.video.methods import LEAST_FRAMES, METHODS, Separation, check, empty_scene, separate_run
from ctvcli.core.video.plate import MOST_SAMPLED, Plate
from ctvcli.core.video.shapes import grey

__all__ = [
    "LEAST_FRAMES",
    "METHODS",
    "MOST_SAMPLED",
    "Plate",
    "Separation",
    "check",
    "empty_scene",
    "grey",
    "separate_run",
    "unsure_notes",
]
