"""Surveys a part of the result for the artefacts that are still in it. The audit sees to faint stripes."""

import numpy as np

from ctvcli.arrays import Floats, Indices, Values
from ctvcli.core.artefacts import Recording, find_patterns
from ctvcli.core.classify import first_pass, has_few_photons, with_faults
from ctvcli.core.judging.artefacts import Artefact, described
from ctvcli.core.parallel import Workers, spans
from ctvcli.core.robust import spread_sample
from ctvcli.core.survey import HeldScene, Scene, sample_windows
from ctvcli.window import Window

# The part is this many pixels a side, in this many bands: half spread evenly, and half the most striped.
_SIDE, _BANDS = 256, 16
# What remains is worth a word from this share of the input's noise.
_NOTABLE = 0.5


def remaining(result: Scene, bands: Indices, noise: Floats, workers: Workers) -> list[Artefact]:
    """`noise` is the input's, in every band."""
    bands = bands[noise[bands] > 0]
    if not bands.size:
        return []
    windows = sample_windows(result, _SIDE**2 // 16)
    middle = windows[len(windows) // 2]
    rows, columns = (min(_SIDE, size) for size in result.shape[:2])
    row, column = (
        min(middle.row - _SIDE // 2, result.shape[0] - rows),
        min(middle.column - _SIDE // 2, result.shape[1] - columns),
    )
    window = Window(max(0, row), max(0, column), rows, columns)
    strips = [
        Window(window.row + part.start, window.column, part.stop - part.start, columns)
        for part in spans(rows, 32)
    ]
    if len(bands) > _BANDS:
        roughest = bands[
            np.argsort(
                -np.sum([_roughness(result.read(strip)) for strip in strips[::3]], 0)[bands] / noise[bands]
            )
        ]
        even = spread_sample(bands, _BANDS // 2)
        bands = np.sort([*even, *roughest[~np.isin(roughest, even)][: _BANDS // 2]])
    part = HeldScene(np.concatenate([result.read(strip).take(bands, 2) for strip in strips]))
    seen = first_pass(part, None, workers, count=True)
    photons = has_few_photons(seen)
    recording = Recording.of(with_faults(seen, photons=photons), thorough=False)
    patterns = () if photons else find_patterns(recording).patterns
    found = recording.classifier.found + [each.found for each in patterns if not each.found.doubtful]
    left = (described(each, bands[recording.bands], noise, False) for each in found)
    return [each for each in left if (each.size or 0) > _NOTABLE or each.kind == "dead"]


def _roughness(strip: Values) -> Floats:
    """Of the means of the columns, and of the rows."""
    with np.errstate(over="ignore", invalid="ignore"):
        means = (np.nan_to_num(np.diff(strip.mean(axis), 2, axis=0)).astype(float) for axis in (0, 1))
        return np.sum([np.sqrt(np.sum(each**2, 0) / max(1, len(each))) for each in means], 0)
