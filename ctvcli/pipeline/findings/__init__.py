"""What a job found: its summary, its verdict, and the evidence for the report."""

from ctvcli.core.scoring import NoiseKind
from ctvcli.pipeline.findings.by_band import Sample, band_rows
from ctvcli.pipeline.findings.evidence import Evidence, Pair, Spectrum, gather
from ctvcli.pipeline.findings.summary import Denoised, NoiseSummary, summarise

__all__ = [
    "Denoised",
    "Evidence",
    "NoiseKind",
    "NoiseSummary",
    "Pair",
    "Sample",
    "Spectrum",
    "band_rows",
    "gather",
    "summarise",
    "views",
]
