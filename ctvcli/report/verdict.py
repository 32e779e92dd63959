"""The sentence that the report opens with."""

from dataclasses import dataclass

import numpy as np

from ctvcli.core.scoring import median
from ctvcli.pipeline.findings import Evidence

# Neighbours in the residual of a well-cleaned real scene correlate well under this.
_STRUCTURED = 0.3
_MOST_STRUCTURED_SHARE = 0.1
# Removing less than this share of a band's noise is no visible change.
_SLIGHT = 0.2


@dataclass(frozen=True)
class Verdict:
    sound: bool
    headline: str
    detail: str


def judge(evidence: Evidence) -> Verdict:
    summary, removed, noise = evidence.summary, median(evidence.removed), median(evidence.noise)
    judged = np.count_nonzero(np.isfinite(evidence.structure))
    structured = np.count_nonzero(evidence.structure > _STRUCTURED)
    if not summary.converged:
        return Verdict(
            False,
            "Not finished.",
            "The solver stopped at its iteration limit. Run again with a larger --max-iter.",
        )
    if not removed > 0 or removed < _SLIGHT * noise:
        return Verdict(
            True, "Left almost as it was.", "Little could be told from the signal, so little was removed."
        )
    if structured > _MOST_STRUCTURED_SHARE * judged:
        advice = "" if summary.method == "auto" else " The default method usually keeps more."
        return Verdict(
            False,
            "Check this result before you use it.",
            f"In {structured} of {judged} bands, what was removed has a pattern, so some of the scene may "
            "have gone "
            f"with the noise. Look for fields or roads in the removed images below.{advice}",
        )
    size = f", about {removed / noise:.1f} times the noise that was found" if noise > 0 else ""
    return Verdict(
        True,
        "What was removed looks like noise.",
        f"In {judged - structured} of {judged} bands it shows no pattern from the ground. Its size in the "
        "median "
        f"band is {removed:.3g} stored units{size}.",
    )
