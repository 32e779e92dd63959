"""`ctv evaluate --truth`: a mask or a score against true masks, a frame at a time."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from itertools import zip_longest
from pathlib import Path

from ctvcli.arrays import Floats
from ctvcli.core.parallel import Progress
from ctvcli.core.scoring import Detection, Tally
from ctvcli.errors import CtvError
from ctvcli.formats.source import ReadOptions
from ctvcli.formats.video.container import EVEN_SIZE
from ctvcli.formats.video.frames import Clip, open_clip, pick_frames
from ctvcli.pipeline.jobs.evaluate import Request
from ctvcli.pipeline.outputs import building
from ctvcli.pipeline.together import open_together


def evaluate_masks(
    request: Request, truth: Path, progress: Progress, draw: Callable[[Floats, Path], None]
) -> Detection:
    result, tally = request.result, Tally(request.threshold)
    with ExitStack() as stack:
        found, true = open_together(open_clip, [result, truth], request.read, request.other_variable, stack)
        true = _matching(true, found)
        plots = [(request.plot,)] if request.plot else []
        workspaces = stack.enter_context(building(plots, found.files + true.files, request.overwrite))
        for number, (score, labels) in enumerate(zip_longest(found.checked_frames(), true.checked_frames())):
            if score is None or labels is None:
                short, long = (result, truth) if score is None else (truth, result)
                raise CtvError(
                    f"{short} has {number} frames, but {long} has more."
                    + f" If both start at the same frame, add --bands 1-{number}." * bool(number)
                )
            rows, columns = labels.shape[:2]
            if result.suffix.lower() in EVEN_SIZE and score.shape[:2] == (
                rows + rows % 2,
                columns + columns % 2,
            ):
                score = score[:rows, :columns]
            if score.shape[:2] != labels.shape[:2]:
                raise CtvError(
                    f"The frames differ in size: {score.shape[1]} x {score.shape[0]} in {result}, but "
                    f"{labels.shape[1]} x {labels.shape[0]} in {truth}."
                )
            tally.add(abs(score).max(2), labels[..., 0])
            progress(number / max(found.count, number + 1))
        detection = tally.result()
        for workspace in workspaces:
            draw(tally.curve(), workspace.drafts[0])
    return detection


def _matching(true: Clip, found: Clip) -> Clip:
    """Of a longer folder of masks, those that bear the numbers of the result's frames."""
    theirs, ours = (
        [tuple(map(int, re.findall("[0-9]+", name)[-1:])) for name in clip.names or ()]
        for clip in (true, found)
    )
    wanted = set(ours)
    if ours and len(set(theirs)) == len(theirs) and wanted < set(theirs):
        return pick_frames(
            true, ReadOptions(bands=tuple((n, n) for n, number in enumerate(theirs, 1) if number in wanted))
        )
    return true
