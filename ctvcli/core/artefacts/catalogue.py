"""The patterns that the survey looks for. Each is sought in what the ones before it have left."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ctvcli.core.artefacts import interference, references, stripes
from ctvcli.core.artefacts.pattern import Pattern, Recording
from ctvcli.core.classify import Measured, find_limits
from ctvcli.core.failures import safety_net


def find_patterns(
    recording: Recording, detector: stripes.Detector | None = None, made: references.Referenced | None = None
) -> Recording:
    """`made` says how the recording came from counts, if it did."""
    searches: list[tuple[str, Callable[[Recording], Sequence[Pattern]]]] = []
    if made:
        searches.append(("stripes from the references", partial(references.noise_stripes, made=made)))
    if detector:
        searches.append(("the detector's known stripes", partial(stripes.recognise, detector=detector)))
    searches += [("interference", interference.estimate), ("stripes", stripes.estimate)]
    failed = list(recording.failed)
    for sought, search in searches if recording.bands.size else ():
        with safety_net(sought, failed):
            found = search(recording)
            if not all(np.isfinite(each.found.size).all() for each in found):
                raise FloatingPointError(f"The fit of {sought} is not finite")
            recording = recording.less(*found)
    return replace(recording, failed=tuple(failed))


def learn_detector(campaign: Measured) -> stripes.Detector:
    return stripes.learn_columns(Recording.of(campaign.and_then(*find_limits(campaign))))
