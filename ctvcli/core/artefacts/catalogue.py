"""The artefacts that the survey looks for. Each is sought in what the ones before it have left."""

from ctvcli.core.artefacts import dead_lines, dropouts, interference, stripes
from ctvcli.core.artefacts.pattern import Artefact

ARTEFACTS = (
    Artefact("dead", dead_lines.estimate),
    Artefact("dead", dropouts.estimate),
    Artefact("interference", interference.estimate),
    Artefact("stripes", stripes.estimate),
)
