"""Between a panel of the scene and the model: its ground and its likelihood, and a fit in stored units."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.artefacts.stripes.errors import observe
from ctvcli.core.artefacts.stripes.geometry import Panel, even_spans, moved
from ctvcli.core.artefacts.stripes.ground import Ground, learn_ground
from ctvcli.core.artefacts.stripes.likelihood import Likelihood
from ctvcli.core.artefacts.stripes.pattern import Field
from ctvcli.core.artefacts.stripes.sums import STRETCHES, gather
from ctvcli.core.survey import STRIP_VALUES

# No gain is taken to be lower than this; such a line is as good as dead, and dividing would only add noise.
_LEAST_GAIN = 0.25
# Lines are summed in pairs of blocks up to this long, and sampled in blocks of this length.
_BLOCK, GLIMPSE = 128, 48
# With few bands, the sample of a line is long enough for this many values.
_GLIMPSED_VALUES = 1200
# Pixels that show the ground's leading components: in any case, and for each band.
_PIXELS, _PIXELS_PER_BAND = 6000, 25
# Steps of the sequence that scatters points most evenly over a plane.
_SCATTER = 0.7549, 0.5698


@dataclass(frozen=True)
class Sampled:
    """A panel, with short spans along it that are spread over its valid values."""

    recording: Recording
    panel: Panel
    spans: list[slice]

    @classmethod
    def of(cls, recording: Recording, panel: Panel) -> "Sampled":
        length, lines, bands = panel.shape
        wanted = max(2 * GLIMPSE, _GLIMPSED_VALUES // bands)
        # A line that is hardly longer is taken whole.
        wanted = length if length < 2 * wanted else wanted
        every = even_spans(length, max(1, wanted // STRETCHES))
        spans, pixels = list[slice](), 0
        for number in _scattered(len(every)):
            span = moved(every[number], panel.along.start)
            known = np.count_nonzero(~np.isnan(panel.read(recording, span, panel.lines)[:, ::4]).all(2))
            spans += [span] * bool(known)
            if (pixels := pixels + 4 * int(known)) >= 0.95 * wanted * lines and wanted < length:
                break
        return cls(recording, panel, sorted(spans, key=lambda span: span.start))

    def observed(self, ground: Ground, *, whole: bool) -> tuple[Likelihood, float]:
        """In the spans, or all along the lines. Each stretch has as many of the spans."""
        along, firsts = self.panel.along, np.arange(STRETCHES) * len(self.spans) // STRETCHES
        starts = np.array([(self.spans[n - 1].stop + self.spans[n].start) // 2 if n else 0 for n in firsts])
        middle = max(along.start, int(starts[STRETCHES // 2]))
        if whole:
            halves = (along.start, middle), (middle, along.stop)
            blocks = [[moved(span, a)] for a, b in halves if b > a for span in even_spans(b - a, _BLOCK)]
        else:
            parts = self.spans[: firsts[STRETCHES // 2]], self.spans[firsts[STRETCHES // 2] :]
            step = _BLOCK // (self.spans[0].stop - self.spans[0].start)
            blocks = [half[part] for half in parts if half for part in even_spans(len(half), max(1, step))]
        sums = gather(self.recording, self.panel, ground, blocks, starts)
        return observe(sums, ground, self.panel.direction.phases)


def _scattered(count: int) -> list[int]:
    """In van der Corput's order, in which the first few are evenly spread whatever their number."""
    bits = (count - 1).bit_length()
    places = ((int(f"{n:0{bits}b}"[::-1], 2) / 2**bits + 1 / (2 * STRETCHES)) % 1 for n in range(2**bits))
    return list(dict.fromkeys(int(place * count) for place in places))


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
        if (pixels := pixels + known) > samples * max(_PIXELS, _PIXELS_PER_BAND * bands) or sum(
            each.size for each in blocks
        ) > 2 * STRIP_VALUES:
            break
    mean, span, noise = (each[panel.bands] for each in (recording.mean, recording.span, recording.noise))
    return learn_ground(blocks, mean, span, noise) if blocks else None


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
