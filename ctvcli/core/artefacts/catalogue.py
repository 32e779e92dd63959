"""The artefacts that the survey looks for. Each is sought in what the ones before it have left."""

from collections.abc import Collection

from ctvcli.core.artefacts import dead_lines, dropouts, interference, limits, stripes
from ctvcli.core.artefacts.pattern import Artefact, Found, Recording

ARTEFACTS = (
    Artefact("dead", "dead", dead_lines.estimate),
    Artefact("dropouts", "dead", dropouts.estimate),
    Artefact("limits", "", limits.estimate),
    Artefact("interference", "interference", interference.estimate),
    Artefact("stripes", "stripes", stripes.estimate),
)


def is_chosen(found: Found, names: Collection[str]) -> bool:
    return any(each.kind == found.kind and each.name in names for each in ARTEFACTS)


def find_patterns(recording: Recording) -> Recording:
    for artefact in ARTEFACTS if recording.shape[2] else ():
        recording = recording.less(*artefact.estimate(recording))
    return recording
