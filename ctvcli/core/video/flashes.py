"""A change of light in a few frames, which the background's curves pass over as they do a moving object.

Each frame is divided by its gain over the background, if that gain explains even the best-fitting quarter of
its pixels far better. Something large in front of the scene leaves a quarter that needs no gain.
"""

import math
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.video import light
from ctvcli.core.video.shapes import shrunk

# Gains are fitted to frames reduced to about this many pixels, which also averages their noise down.
_SMALL_PIXELS = 2000
# A gain must divide the lower quartile of the misfit by this.
_BETTER = 2


@dataclass(frozen=True)
class Flashes:
    mixes: dict[int, Floats]  # by frame, as `light.fit` gives them
    black: float
    top: float  # where the camera saturates

    def gains(self, frame: int, shape: tuple[int, ...]) -> Values:
        return light.gains(self.mixes[frame], shape)[0]

    def take_out(self, frames: Values, background: Values) -> None:
        """In place. Where the lit scene saturates, the background stands in."""
        for frame in self.mixes:
            gains = self.gains(frame, frames.shape[1:])
            saturated = (frames[frame] >= self.top) & (
                light.lit(background[frame], gains, self.black) >= self.top
            )
            frames[frame] = np.where(
                saturated, background[frame], light.lit(frames[frame], 1 / gains, self.black)
            )

    def put_back(self, background: Values) -> None:
        for frame in self.mixes:
            lit = light.lit(background[frame], self.gains(frame, background.shape[1:]), self.black)
            background[frame] = np.minimum(lit, self.top)


def find_flashes(frames: Values, background: Values, black: float, resolved: float) -> Flashes:
    """`black` is no light at all, and `resolved` the least difference that can count."""
    step = max(1, round(math.sqrt(frames[0, ..., 0].size / _SMALL_PIXELS) / 2))
    seen, expected = (shrunk(each[:, ::step, ::step], 2) for each in (frames, background))

    def misfit(frame: Values, scene: Values) -> Floats:
        return np.quantile(np.abs(frame - scene).max(3), 0.25, (1, 2))

    before, black, mixes = misfit(seen, expected), min(black, light.BLACK), {}
    for frame in np.flatnonzero(before > resolved / _BETTER).tolist():
        own, scene = seen[frame : frame + 1], expected[frame]
        mix = light.fit(own, scene, black)
        if _BETTER * misfit(own, light.lit(scene, light.gains(mix, scene.shape), black)) < before[frame]:
            mixes[frame] = mix
    return Flashes(mixes, black, float(frames.max()) if mixes else math.inf)
