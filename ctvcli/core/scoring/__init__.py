"""Scores for a result: against a reference, against true masks, or with neither."""

from ctvcli.core.scoring.blind import decibels, median, worst_bands
from ctvcli.core.scoring.detection import Detection, Tally
from ctvcli.core.scoring.noise_kind import NoiseKind, noise_kind

__all__ = [
    "Detection",
    "NoiseKind",
    "Tally",
    "blind",
    "decibels",
    "median",
    "metrics",
    "noise_kind",
    "worst_bands",
]
