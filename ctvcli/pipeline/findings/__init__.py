"""What a job found: its summary, its verdict, and the evidence for the report."""

from ctvcli.core.scoring import NoiseKind
from ctvcli.pipeline.findings.evidence import Evidence, Spectrum, gather
from ctvcli.pipeline.findings.summary import Denoised, NoiseSummary, summarise

__all__ = ["Denoised", "Evidence", "NoiseKind", "NoiseSummary", "Spectrum", "gather", "summarise", "views"]
