"""One detector's column pattern, learnt from many scenes, as the prior mean for each of them."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.artefacts.stripes.fit import fit
from ctvcli.core.artefacts.stripes.geometry import COLUMNS, fade, panels
from ctvcli.core.artefacts.stripes.layouts import Layouts
from ctvcli.core.artefacts.stripes.panel import Sampled, ground_of, sizes_of, stored
from ctvcli.core.artefacts.stripes.pattern import Field, Stripes
from ctvcli.core.artefacts.stripes.tally import VISIBLE
from ctvcli.core.found import Found
from ctvcli.window import Window

# Taking out a pattern of which the scene holds less than this share would add more than it removes.
_LEAST_SHARE = 0.5
# A campaign has the ground of many scenes, so it is sampled as far as memory allows.
_SAMPLES = 8


@dataclass(frozen=True)
class Detector:
    """recorded = gain * true + offset, in stored units. Both are (columns, bands)."""

    offset: Floats
    gain: Floats


def learn_columns(recording: Recording) -> Detector:
    """The recording is many scenes, end to end, so their sums add."""
    _, columns, bands = recording.shape
    probe = np.zeros((2, columns, bands))
    probe[1] = 1
    for panel in panels(COLUMNS, recording.shape):
        if ground := ground_of(recording, panel, _SAMPLES):
            found = fit(
                Sampled.of(recording, panel).observed(ground, whole=True)[0], Layouts(panel.shape[1], 1)
            )
            if found.faults:
                field = stored(panel, found.effect(), ground, fade(panel, recording.shape)[:, None, None])
                field.correct(probe, Window(0, 0, 2, columns))
    offset, gain = np.zeros((2, columns, recording.scene.shape[2]), np.float32)
    gain += 1
    gain[:, recording.bands] = 1 / (probe[1] - probe[0])
    offset[:, recording.bands] = -probe[0] / (probe[1] - probe[0])
    return Detector(offset, gain)


def recognise(recording: Recording, detector: Detector) -> list[Stripes]:
    """The detector's pattern, unless the scene's steps show that it has another. Whatever has changed is then
    found as in any scene."""
    offset, gain = (each[:, recording.bands].astype(float) for each in (detector.offset, detector.gain))
    logs = np.log(gain)
    slopes = offset * np.divide(logs, gain - 1, out=np.ones_like(logs), where=gain != 1)
    match, visible = np.zeros(2), np.zeros(offset.shape, bool)
    for panel in panels(COLUMNS, recording.shape):
        if ground := ground_of(recording, panel):
            field = np.stack(
                [slopes[panel.lines, panel.bands] / ground.noise, logs[panel.lines, panel.bands]]
            )
            likelihood = Sampled.of(recording, panel).observed(ground, whole=True)[0]
            steps = likelihood.seen(np.diff(field, axis=1).mT)
            # The ground's lines are those that the better of the two accounts leaves.
            accounts = (
                likelihood.with_lines(errors) for errors in (likelihood.errors(steps), likelihood.observed)
            )
            weighted = max(accounts, key=lambda each: each[0])[1]
            match += (
                np.vdot(steps, weighted.gradient(weighted.observed)[: len(steps)]),
                np.vdot(steps, weighted.curvature(steps)),
            )
            visible[panel.lines, panel.bands] = sizes_of(field, ground) > VISIBLE
    if match[0] < _LEAST_SHARE * match[1]:
        return []
    size = np.sqrt(np.mean((offset + (gain - 1) * recording.mean) ** 2, 0))
    found = Found(
        "stripes",
        "the detector's known stripes along columns",
        size,
        90,
        lines=(int(visible.sum()), 0),
        known=True,
    )
    arrays = (each[:, None].astype(np.float32) for each in (offset, 1 / gain))
    return [Stripes((Field(COLUMNS, 0, recording.shape[0], 0, 0, next(arrays), next(arrays)),), found)]
