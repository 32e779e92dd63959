"""Splits a run of frames, held as (frames, rows, columns, channels), into background and foreground."""

from ctvcli.core.video.methods import LEAST_FRAMES, METHODS, Separation, check, grey, separate_run

__all__ = ["LEAST_FRAMES", "METHODS", "Separation", "check", "grey", "separate_run"]
