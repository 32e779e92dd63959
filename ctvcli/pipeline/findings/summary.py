"""What a denoising job found and did, for the whole scene."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.core.judging import Artefact, Verdict, describe, doubts, judge
from ctvcli.core.parallel import start_workers
from ctvcli.core.robust import percentiles
from ctvcli.core.scoring import NoiseKind, decibels, median, noise_kind, worst_bands
from ctvcli.core.sensor import Sensor
from ctvcli.core.task import Diagnosis, Findings, Settings
from ctvcli.formats.cube import Cube
from ctvcli.pipeline.tiling import Solved
from ctvcli.window import Window


@dataclass(frozen=True)
class NoiseSummary:
    """Noise is a standard deviation in stored units. SNR is 20 log10(|band mean| / noise), in dB.

    The lists by band have NaN for a band that passed through. A line is counted once for each band that
    it is faulty in.
    """

    noise: float
    snr_db: float
    noise_by_band: Floats
    snr_db_by_band: Floats
    worst_bands: tuple[int, ...]
    kind: NoiseKind
    rank: int
    repaired_share: float
    striped_columns: int
    striped_rows: int
    dead_columns: int
    dead_rows: int
    rare_pixels: int


@dataclass(frozen=True)
class Denoised:
    """Bands are numbered from 1. `missing_share` is of the bands that were cleaned."""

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
    inpainted: bool
    bad_bands: tuple[int, ...]
    empty_bands: tuple[int, ...]
    constant_bands: tuple[int, ...]
    found: NoiseSummary | None
    notes: tuple[str, ...]
    artefacts: tuple[Artefact, ...]
    verdict: Verdict
    excluded_share: float
    at_limits: int
    undeclared_fill: float | None = None
    clipped: int = 0
    seconds: float = 0


def band_numbers(flags: Mask) -> tuple[int, ...]:
    return tuple((np.flatnonzero(flags) + 1).tolist())


def summarise(
    path: Path, output: Path, settings: Settings, solved: Solved, threads: int, excluded: int
) -> Denoised:
    """`excluded` is the number of values that a mask hid."""
    cube, sensor, tiles = solved.noisy.cube, solved.sensor, solved.findings
    findings, scene = tiles.values(), sensor.bands
    notes = tuple(dict.fromkeys(note for found in findings for note in found.notes))
    if not scene.active.any():
        notes += ("Every band is bad, empty or constant, so the output is a copy of the input.",)
    diagnoses = {window: found.diagnosis for window, found in tiles.items() if found.diagnosis}
    found = _noise_summary(cube, sensor, diagnoses) if diagnoses else None
    artefacts = describe(sensor, found.noise_by_band, settings.remove) if found else ()
    if found and "impulses" not in settings.remove:
        found = replace(
            found,
            repaired_share=sum(each.lost_values for each in artefacts if each.removed)
            / max(1, int(scene.valid[scene.active].sum())),
        )
    with start_workers(threads) as workers:
        verdict = judge(solved.clean, sensor, findings, artefacts, settings, workers)
    cleaned = int(scene.active.sum()) * cube.rows * cube.columns
    return Denoised(
        path,
        output,
        *cube.shape,
        method=settings.method,
        tiles=len(findings),
        iterations=max((len(found.history) for found in findings), default=0),
        converged=all(found.converged for found in findings),
        missing_share=1 - (int(scene.valid[scene.active].sum()) + excluded) / cleaned
        if cleaned
        else 1 - int(scene.valid.sum()) / cube.size,
        inpainted=settings.inpaint,
        bad_bands=band_numbers(scene.bad),
        empty_bands=band_numbers(scene.empty & ~scene.bad),
        constant_bands=band_numbers(scene.constant),
        found=found,
        notes=notes + doubts(sensor),
        artefacts=artefacts,
        verdict=verdict,
        excluded_share=excluded / max(1, cleaned),
        at_limits=_at_limits(cube, tiles),
    )


def _at_limits(cube: Cube, tiles: Mapping[Window, Findings]) -> int:
    """Tiles overlap, and each value counts once."""
    counts = np.zeros(cube.shape[:2], np.uint16)
    for window, found in tiles.items():
        if found.limited is not None:
            counts[window.slices] = found.limited
    return int(counts.sum())


def _noise_summary(cube: Cube, sensor: Sensor, tiles: Mapping[Window, Diagnosis]) -> NoiseSummary:
    scene = sensor.bands
    levels = np.array([tile.noise for tile in tiles.values()], float)
    noise = percentiles(np.where(levels > 0, levels, np.nan), [0.5])[0]
    snr = decibels(scene.mean, noise)
    # Overlaps are in several tiles, so counts are scaled to the area that the tiles cover together.
    covered = np.zeros(cube.shape[:2], bool)
    for window in tiles:
        covered[window.slices] = True
    overlap = sum(window.rows * window.columns for window in tiles) / int(covered.sum())

    def lines(kind: str, which: int) -> int:
        return sum(each.found.lines[which] for each in sensor.patterns if each.found.kind == kind)

    return NoiseSummary(
        noise=median(noise),
        snr_db=median(snr),
        noise_by_band=noise,
        snr_db_by_band=snr,
        worst_bands=worst_bands(noise / scene.span),
        kind=noise_kind(tiles.values()),
        rank=max(tile.rank for tile in tiles.values()),
        repaired_share=sum(tile.repaired.sum() for tile in tiles.values())
        / overlap
        / scene.valid[scene.active].sum(),
        striped_columns=lines("stripes", 0),
        striped_rows=lines("stripes", 1),
        dead_columns=lines("dead", 0),
        dead_rows=lines("dead", 1),
        rare_pixels=round(sum(int(tile.rare.sum()) for tile in tiles.values()) / overlap),
    )
