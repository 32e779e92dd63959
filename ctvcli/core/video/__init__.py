"""Splits a run of frames, held as (frames, rows, columns, channels), into background and foreground."""
