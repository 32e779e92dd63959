"""Says what each value is. The survey finds the rules, and one `Classifier` applies them to any window."""

from ctvcli.core.classify.classifier import Classifier, Rule
from ctvcli.core.classify.dead_lines import DeadLines
from ctvcli.core.classify.fill import Fill, find_fill
from ctvcli.core.classify.limits import Limits, find_limits, release
from ctvcli.core.classify.measured import Measured
from ctvcli.core.classify.photons import has_few_photons
from ctvcli.core.classify.search import first_pass, with_faults, with_painted

__all__ = [
    "Classifier",
    "DeadLines",
    "Fill",
    "Limits",
    "Measured",
    "Rule",
    "find_fill",
    "find_limits",
    "first_pass",
    "has_few_photons",
    "release",
    "with_faults",
    "with_painted",
]
