"""An audit of the input, the result and their difference, which shares no test with the methods."""

from ctvcli.core.judging.audit import audit
from ctvcli.core.judging.pair import Concern
from ctvcli.core.judging.verdict import Asked, Finding, Verdict, gravity, judge

__all__ = ["Asked", "Concern", "Finding", "Verdict", "audit", "gravity", "judge"]
