"""Counts of a few photons. Among those a run of zeros is no dropout, and 0 no limit."""

import numpy as np

from ctvcli.core.classify.measured import Measured
from ctvcli.core.matrices import unfold
from ctvcli.core.survey import read_sample, sample_windows

# Counts are few below this mean. Their variance must be their mean within this factor.
_FEW, _POISSON = 6, 1.3
_SAMPLE, _LEAST_PAIRS = 4096, 100


def has_few_photons(scene: Measured) -> bool:
    if not scene.bands.size:
        return False
    spectra = unfold(read_sample(scene, sample_windows(scene, _SAMPLE)))
    known = np.asarray(~np.isnan(spectra).any(1))
    values, following = spectra[:-1][known[1:] & known[:-1]], spectra[1:][known[1:] & known[:-1]]
    if len(values) < _LEAST_PAIRS or np.mean(values == following) < 0.5 / _FEW:
        return False
    dark = values.min(0)
    step = np.where(values > dark, values - dark, np.inf).min(0)
    step = np.where(np.isfinite(step), step, np.median(np.where(np.isfinite(step), step, 1)))
    counts = (values - dark) / step
    mean, variance = (
        np.maximum(counts.mean(0), 1 / len(counts)),
        np.mean(((values - following) / step) ** 2, 0) / 2,
    )
    whole = np.mean(np.abs(counts - np.rint(counts))) <= 0.01
    return bool(whole and np.median(mean) <= _FEW and 1 / _POISSON < np.median(variance / mean) < _POISSON)
