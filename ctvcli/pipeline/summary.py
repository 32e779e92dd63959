"""What a denoising job found and did, for the whole scene."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core.survey import Survey
from ctvcli.core.task import Findings, Settings
from ctvcli.formats.cube import Cube


@dataclass(frozen=True)
class Denoised:
    """Bands are numbered from 1."""

    input: Path
    output: Path
    rows: int
    columns: int
    bands: int
    method: str
    tiles: int
    iterations: int
    converged: bool
    missing_share: float
    bad_bands: tuple[int, ...]
    empty_bands: tuple[int, ...]
    constant_bands: tuple[int, ...]
    notes: tuple[str, ...]
    clipped: int = 0
    seconds: float = 0


def band_numbers(flags: Array) -> tuple[int, ...]:
    return tuple((np.flatnonzero(flags) + 1).tolist())


def summarise(
    path: Path, output: Path, cube: Cube, settings: Settings, scene: Survey, findings: Sequence[Findings]
) -> Denoised:
    notes = tuple(dict.fromkeys(note for found in findings for note in found.notes))
    if not scene.active.any():
        notes += ("Every band is bad, empty or constant, so the output is a copy of the input.",)
    return Denoised(
        path,
        output,
        *cube.shape,
        method=settings.method,
        tiles=len(findings),
        iterations=max((len(found.history) for found in findings), default=0),
        converged=all(found.converged for found in findings),
        missing_share=1 - int(scene.valid.sum()) / cube.size,
        bad_bands=band_numbers(scene.bad),
        empty_bands=band_numbers(scene.empty & ~scene.bad),
        constant_bands=band_numbers(scene.constant),
        notes=notes,
    )
