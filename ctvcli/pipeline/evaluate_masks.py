"""`ctv evaluate --truth`: a mask or a score against true masks, a frame at a time."""

from contextlib import ExitStack
from itertools import zip_longest
from pathlib import Path

from ctvcli.core.detection import Detection, Tally
from ctvcli.core.parallel import Progress
from ctvcli.errors import CtvError
from ctvcli.formats.frames import open_clip
from ctvcli.formats.source import ReadOptions
from ctvcli.pipeline.together import open_together


def evaluate_masks(
    result: Path,
    truth: Path,
    read: ReadOptions,
    other_variable: str | None,
    threshold: float | None,
    progress: Progress,
) -> Detection:
    tally = Tally(threshold)
    with ExitStack() as stack:
        found, true = open_together(open_clip, [result, truth], read, other_variable, stack)
        for number, (score, labels) in enumerate(zip_longest(found.checked_frames(), true.checked_frames())):
            if score is None or labels is None:
                short, long = (result, truth) if score is None else (truth, result)
                raise CtvError(
                    f"{short} has {number} frames, but {long} has more. To score those, add --bands 1-{number}."
                )
            if score.shape[:2] != labels.shape[:2]:
                raise CtvError(
                    f"The frames differ in size: {score.shape[1]} x {score.shape[0]} in {result}, but "
                    f"{labels.shape[1]} x {labels.shape[0]} in {truth}."
                )
            tally.add(abs(score).max(2), labels[..., 0])
            progress(number / max(found.count, number + 1))
    return tally.result()
