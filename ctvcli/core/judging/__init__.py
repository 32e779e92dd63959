"""Judges a result: what was removed, what remains, and the verdict."""

from ctvcli.core.judging.artefacts import Artefact, describe
from ctvcli.core.judging.audit import audit
from ctvcli.core.judging.removal import examine
from ctvcli.core.judging.verdict import Verdict, judge, most_changed, survey_notes

__all__ = ["Artefact", "Verdict", "audit", "describe", "examine", "judge", "most_changed", "survey_notes"]
