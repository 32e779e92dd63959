"""Scores for a result: against a reference, against true masks, or with neither."""

from ctvcli.core.scoring.blind import decibels, median, worst_bands
from ctvcli.core.scoring.detection import Detection, Tally

__all__ = ["Detection", "Tally", "blind", "decibels", "median", "metrics", "worst_bands"]
