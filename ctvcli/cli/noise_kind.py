"""The kind of noise that was found, as text and as JSON."""

from dataclasses import asdict, fields
from typing import Any

from ctvcli.pipeline.findings import NoiseKind
from ctvcli.wording import numbered


def kind_record(kind: NoiseKind | None, suffix: str = "") -> dict[str, Any]:
    """A list keeps its ending, as in `repeat_before_by_band`."""
    values = asdict(kind) if kind else dict.fromkeys(field.name for field in fields(NoiseKind))
    return {
        key.replace("_by_band", f"{suffix}_by_band") if key.endswith("_by_band") else key + suffix: value
        for key, value in values.items()
    }


def kind_words(kind: NoiseKind) -> list[str]:
    """Nothing for noise that is white and even."""
    ratio = f"{kind.noise_ratio:.1f}" if kind.noise_ratio < 3 else f"{kind.noise_ratio:.0f}"
    traits = {
        "counts of a few photons": kind.photon_counts,
        "grows with the signal": kind.signal_dependent,
        "shared between bands": kind.band_correlated,
        f"shared between neighbouring pixels (correlation {kind.pixel_correlation:.2f})": (
            kind.pixel_correlation
        ),
        f"uneven over the scene, about {ratio} times as strong in places": kind.noise_ratio > 1,
    }
    words = [trait for trait, has in traits.items() if has]
    for size in sorted(set(kind.repeat_by_band) - {1}):
        bands = [band for band, own in enumerate(kind.repeat_by_band, 1) if own == size]
        which = numbered("band", bands)
        every = len(bands) == len(kind.repeat_by_band)
        words.append(f"pixels repeated {size} x {size} in {'all bands' if every else which}")
    return words
