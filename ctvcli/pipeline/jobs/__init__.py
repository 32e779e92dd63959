"""A module for each command, which is loaded only when that command runs."""

__all__ = [
    "batch",
    "convert",
    "denoise",
    "evaluate",
    "evaluate_masks",
    "existing",
    "info",
    "job",
    "overview",
    "preview",
    "separate",
    "simulate",
    "survey",
]
