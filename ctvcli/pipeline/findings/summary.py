"""What a denoising job found and did, for the whole scene."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.core.descriptions import Artefact, describe, survey_notes
from ctvcli.core.judging import Verdict
from ctvcli.core.robust import percentiles
from ctvcli.core.scoring import NoiseKind, decibels, median, noise_kind, worst_bands
from ctvcli.core.task import Diagnosis, Settings
from ctvcli.core.tile import verdict_on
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
    noise_kept: float  # the share of the random noise that stays, in the median band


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
    junk_bands: tuple[int, ...] = ()
    undeclared_fill: float | None = None
    clipped: int = 0
    seconds: float = 0


def band_numbers(flags: Mask) -> tuple[int, ...]:
    return tuple((np.flatnonzero(flags) + 1).tolist())


def summarise(
    path: Path, output: Path, settings: Settings, solved: Solved, excluded: int, known_bad: int
) -> Denoised:
    """`excluded` and `known_bad` are the numbers of values that the masks claim."""
    cube, sensor, tiles = solved.noisy.cube, solved.sensor, solved.findings
    findings, scene = tiles.values(), sensor.bands
    notes = tuple(dict.fromkeys(note for found in findings for note in found.notes))
    if not scene.active.any():
        notes += ("Every band is bad, empty or constant, so the output is a copy of the input.",)
    diagnoses = {window: found.diagnosis for window, found in tiles.items() if found.diagnosis}
    found = _noise_summary(solved, diagnoses, known_bad) if diagnoses else None
    artefacts = describe(sensor, found.noise_by_band, settings.remove) if found else ()
    cleaned = int(scene.active.sum()) * cube.rows * cube.columns
    return Denoised(
        path,
        output,
        *cube.shape,
        method=settings.method,
        tiles=len(findings),
        iterations=max((len(found.history) for found in findings), default=0),
        converged=all(found.converged for found in findings),
        missing_share=1 - (int(scene.valid[scene.active].sum()) + excluded + known_bad) / cleaned
        if cleaned
        else 1 - int(scene.valid.sum()) / cube.size,
        inpainted=settings.inpaint,
        bad_bands=tuple(band for band in band_numbers(scene.bad) if band - 1 not in scene.junk),
        empty_bands=band_numbers(scene.empty & ~scene.bad),
        constant_bands=band_numbers(scene.constant),
        found=found,
        notes=notes + survey_notes(sensor, findings),
        artefacts=artefacts,
        verdict=verdict_on(findings, cube.shape, sensor, settings),
        excluded_share=excluded / max(1, cleaned),
        at_limits=_total(solved, "limited"),
        junk_bands=tuple(band + 1 for band in scene.junk),
        undeclared_fill=next((fill.value for fill in sensor.classifier.fills if fill.inside), None),
    )


def _total(solved: Solved, name: str) -> int:
    """Of a map of counts. Tiles overlap, and each pixel counts once."""
    counts = np.zeros(solved.noisy.shape[:2], np.uint16)
    for window, own in solved.maps(name):
        np.maximum(counts[window.slices], own, out=counts[window.slices])
    return int(counts.sum())


def _noise_summary(solved: Solved, tiles: Mapping[Window, Diagnosis], known_bad: int) -> NoiseSummary:
    scene = solved.sensor.bands
    levels = np.array([tile.noise for tile in tiles.values()], float)
    noise = percentiles(np.where(levels > 0, levels, np.nan), [0.5])[0]
    snr = decibels(scene.mean, noise)

    def lines(kind: str, which: int) -> int:
        return sum(each.lines[which] for each in solved.sensor.found if each.kind == kind)

    return NoiseSummary(
        noise=median(noise),
        snr_db=median(snr),
        noise_by_band=noise,
        snr_db_by_band=snr,
        worst_bands=worst_bands(noise / scene.span),
        kind=noise_kind(
            tiles.values(), (levels for _, levels in solved.maps("levels")), photons=solved.sensor.photons
        ),
        rank=max(tile.rank for tile in tiles.values()),
        repaired_share=_total(solved, "repaired") / max(1, int(scene.valid[scene.active].sum()) + known_bad),
        striped_columns=lines("stripes", 0),
        striped_rows=lines("stripes", 1),
        dead_columns=lines("dead", 0),
        dead_rows=lines("dead", 1),
        rare_pixels=_total(solved, "rare"),
        noise_kept=float(np.median([tile.trace for tile in tiles.values()])),
    )
