"""The artefacts that the survey looks for. Each is sought in what the ones before it have left."""

from collections.abc import Collection

import numpy as np

from ctvcli.core.artefacts import dead_lines, dropouts, interference, limits, stripes
from ctvcli.core.artefacts.pattern import Artefact, Found, Recording
from ctvcli.core.noise import few_photons
from ctvcli.core.survey import read_sample, sample_windows

_SAMPLE = 4096

ARTEFACTS = (
    Artefact("dead", "dead", dead_lines.estimate),
    Artefact("dropouts", "dead", dropouts.estimate),
    Artefact("limits", "", limits.estimate),
    Artefact("interference", "interference", interference.estimate),
    Artefact("stripes", "stripes", stripes.estimate),
)


def is_chosen(found: Found, names: Collection[str]) -> bool:
    return any(each.kind == found.kind and each.name in names for each in ARTEFACTS)


def _is_counted(recording: Recording) -> bool:
    """Among a few photons, runs of 0 are no dropouts or limits, and a line's mean is too noisy to correct."""
    sample = read_sample(recording, sample_windows(recording, _SAMPLE))
    return few_photons(sample, np.asarray(~np.isnan(sample).any(2))) is not None


def find_patterns(recording: Recording, detector: stripes.Detector | None = None) -> Recording:
    for artefact in () if not recording.shape[2] else ARTEFACTS[:1] if _is_counted(recording) else ARTEFACTS:
        if detector and artefact.kind == "interference":  # lost and clipped values are known by now
            recording = recording.less(*stripes.recognise(recording, detector))
        recording = recording.less(*artefact.estimate(recording))
    return recording


def learn_detector(campaign: Recording) -> stripes.Detector:
    return stripes.learn_columns(campaign.less(*limits.estimate(campaign)) if campaign.shape[2] else campaign)
