"""The artefacts that the survey looks for. Each is sought in what the ones before it have left."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ctvcli.core.artefacts import dead_lines, dropouts, interference, limits, references, stripes
from ctvcli.core.artefacts.pattern import Artefact, Found, Recording
from ctvcli.core.noise import few_photons
from ctvcli.core.survey import read_sample, sample_windows

_SAMPLE = 4096
# These show as one number, which dark and white references would move from column to column.
_IN_COUNTS = ("dead", "dropouts", "limits")

ARTEFACTS = (
    Artefact("dead", "dead", dead_lines.estimate),
    Artefact("dropouts", "dead", dropouts.estimate),
    Artefact("limits", "", limits.estimate),
    Artefact("interference", "interference", interference.estimate),
    Artefact("stripes", "stripes", stripes.estimate),
)


def is_chosen(found: Found, names: Collection[str]) -> bool:
    return any(each.kind == found.kind and each.name in names for each in ARTEFACTS)


def _sought(recording: Recording) -> Sequence[Artefact]:
    """Among a few photons, runs of 0 are no dropouts or limits, and a line's mean is too noisy to correct."""
    sample = read_sample(recording, sample_windows(recording, _SAMPLE))
    return ARTEFACTS[:1] if few_photons(sample, np.asarray(~np.isnan(sample).any(2))) else ARTEFACTS


def _find_through(recording: Recording, made: references.Referenced) -> Recording:
    counts = references.in_counts(recording, made)
    counts = replace(counts, counted=counts.repeats)
    sought = _sought(counts)
    for artefact in (each for each in sought if each.kind in _IN_COUNTS):
        counts = counts.less(*artefact.estimate(counts))
    recording = recording.less(*references.carried_over(counts, made))
    recording = recording.less(*references.dead_elements(recording, made))
    recording = recording.less(*references.noise_stripes(recording, made))
    for artefact in (each for each in sought if each.kind not in _IN_COUNTS):
        recording = recording.less(*artefact.estimate(recording))
    return recording


def find_patterns(
    recording: Recording, detector: stripes.Detector | None = None, made: references.Referenced | None = None
) -> Recording:
    """`made` says how the recording came from counts, if it did."""
    if not recording.shape[2]:
        return recording
    if made:
        return _find_through(recording, made)
    recording = replace(recording, counted=recording.repeats)
    for artefact in _sought(recording):
        if detector and artefact.kind == "interference":  # lost and clipped values are known by now
            recording = recording.less(*stripes.recognise(recording, detector))
        recording = recording.less(*artefact.estimate(recording))
    return recording


def learn_detector(campaign: Recording) -> stripes.Detector:
    return stripes.learn_columns(campaign.less(*limits.estimate(campaign)) if campaign.shape[2] else campaign)
