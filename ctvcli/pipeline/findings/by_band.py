"""The figures of each band, for the report and for --band-table."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.scoring import blind
from ctvcli.core.survey import read_sample, sample_windows
from ctvcli.pipeline.findings.summary import Denoised
from ctvcli.pipeline.tiling import Plan, Solved
from ctvcli.window import Window

_SAMPLE_PIXELS = 16_000


@dataclass(frozen=True)
class Sample:
    """Blocks from all over the scene, side by side, and each band's figures."""

    windows: list[Window]
    before: Values
    after: Values
    noise: Floats
    snr_db: Floats
    removed: Floats
    structure: Floats

    @classmethod
    def of(cls, summary: Denoised, solved: Solved, planned: Plan) -> "Sample":
        windows = sample_windows(solved.noisy, min(_SAMPLE_PIXELS, planned.pixels))
        before, after = (
            np.where(solved.sensor.bands.active, read_sample(source, windows), np.float32(np.nan))
            for source in (solved.noisy, solved.clean)
        )
        if summary.found:
            levels = {"noise": summary.found.noise_by_band, "snr_db": summary.found.snr_db_by_band}
        else:
            with planned.workers() as workers:
                levels, _ = blind.noise_and_snr(before, workers)
        return cls(windows, before, after, **levels, **blind.removal(before, after))


def band_rows(summary: Denoised, solved: Solved, sample: Sample) -> list[dict[str, object]]:
    cube = solved.noisy.cube
    counts = [each.by_band for each in solved.findings.values() if each.by_band is not None]
    recorded, repaired, limited = sum(counts, np.zeros((3, cube.bands)))
    states = {
        "constant": summary.constant_bands,
        "empty": summary.empty_bands,
        "bad": summary.bad_bands,
        "junk": summary.junk_bands,
    }
    state = {band: word for word, bands in states.items() for band in bands}
    doubted = {band for finding in summary.verdict.findings for band in finding.bands}
    return [
        {
            "band": band + 1,
            "wavelength": cube.wavelengths[band] if cube.wavelengths else None,
            **{name: float(f"{getattr(sample, name)[band]:.5g}") for name in ("noise", "snr_db", "removed")},
            "repaired_share": float(f"{repaired[band] / max(1, recorded[band]):.4g}"),
            "at_limit_share": float(f"{limited[band] / max(1, recorded[band]):.4g}"),
            "state": state.get(band + 1, "check" if band + 1 in doubted else "cleaned"),
        }
        for band in range(cube.bands)
    ]
