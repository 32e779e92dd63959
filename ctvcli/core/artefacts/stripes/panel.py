"""Between a panel of the scene and the model: its ground and its likelihood, and a fit in stored units."""

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.artefacts.stripes.geometry import Panel, even_spans, moved
from ctvcli.core.artefacts.stripes.ground import Ground, learn_ground
from ctvcli.core.artefacts.stripes.likelihood import Observation, observe
from ctvcli.core.artefacts.stripes.pattern import Field
from ctvcli.core.artefacts.stripes.sums import gather
from ctvcli.core.noise import sample_size
from ctvcli.core.survey import STRIP_VALUES

# No gain is taken to be lower than this; such a line is as good as dead, and dividing would only add noise.
_LEAST_GAIN = 0.25
# Lines are summed in pairs of blocks up to this long, and sampled in blocks of this length.
_BLOCK, GLIMPSE = 128, 48
# Steps of the sequence that scatters points most evenly over a plane.
_SCATTER = 0.7549, 0.5698


def observed(
    recording: Recording, panel: Panel, ground: Ground, blocks: list[slice] | None = None
) -> Observation:
    """In these blocks along the panel, or all along it."""
    length = panel.shape[0]
    count = 2 * -(-length // (2 * _BLOCK))
    sums = gather(recording, panel, ground, blocks or even_spans(length, -(-length // count)))
    return observe(sums, ground, panel.direction.phases)


def ground_of(recording: Recording, panel: Panel, samples: int = 1) -> Ground | None:
    """From blocks all over the panel. Scenes of many kinds need several times the usual sample."""
    (length, lines, bands), blocks, pixels = panel.shape, list[Values](), 0
    downs, acrosses = even_spans(length, GLIMPSE), even_spans(lines, GLIMPSE)
    for down, across in sorted(
        np.ndindex(len(downs), len(acrosses)), key=lambda place: np.dot(place, _SCATTER) % 1
    ):
        block = panel.read(
            recording, moved(downs[down], panel.along.start), moved(acrosses[across], panel.lines.start)
        )
        if known := int(np.count_nonzero(~np.isnan(block).all(2))):
            blocks.append(block)
        if (pixels := pixels + known) > samples * sample_size(bands) or sum(
            each.size for each in blocks
        ) > 2 * STRIP_VALUES:
            break
    mean, span, noise = (each[panel.bands] for each in (recording.mean, recording.span, recording.noise))
    return learn_ground(blocks, mean, span, noise, recording.workers) if blocks else None


def sizes_of(field: Floats, ground: Ground) -> Floats:
    """The root mean square of what a field does to the scene, in units of the noise."""
    offsets, gains = field
    return np.sqrt((offsets + gains * ground.shapes[0]) ** 2 + gains**2 * np.sum(ground.materials**2, 1))


def stored(panel: Panel, field: Floats, ground: Ground, shares: Floats | float) -> Field:
    """A step is regressed on the mean of its two pixels, so the fit is of the log of the gain."""
    offsets, gains = field.reshape(2, panel.shape[1], panel.direction.phases, -1) * shares
    gains = gains.clip(np.log(_LEAST_GAIN), -np.log(_LEAST_GAIN))
    offsets = (
        offsets * ground.noise * np.divide(np.expm1(gains), gains, out=np.ones_like(gains), where=gains != 0)
    )
    factors = np.exp(-gains).astype(np.float32) if gains.any() else None
    place = panel.along.start, panel.along.stop, panel.lines.start, panel.bands.start
    return Field(panel.direction, *place, offsets.astype(np.float32), factors)
