"""The closing summary of `ctv denoise`, as text and as JSON."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ctvcli.cli.display import table
from ctvcli.cli.noise_kind import kind_record, kind_words
from ctvcli.pipeline.findings import Denoised, NoiseSummary
from ctvcli.wording import count, ranges

# The default never keeps this much, so more was asked for.
_TRACE = 0.4
_MOST_FINDINGS = 3


def record(done: Denoised) -> dict[str, Any]:
    """One flat object with the same keys for every method; what a method does not find out is null."""
    flat = asdict(done)
    found = flat.pop("found") or dict.fromkeys(field.name for field in fields(NoiseSummary))
    del found["kind"]
    found |= kind_record(done.found.kind if done.found else None)
    verdict = done.verdict
    return flat | found | {"verdict": verdict.word, "reasons": verdict.reasons, "findings": verdict.findings}


def describe(done: Denoised, further_outputs: Mapping[str, Path]) -> list[str]:
    rows = facts(done) | {role.capitalize(): path for role, path in further_outputs.items()}
    rows["Verdict"] = "\n".join([done.verdict.word, *gravest(done)])
    return [
        f"Wrote {done.output}: {done.rows} x {done.columns} x {done.bands} in {done.seconds:.1f} s.",
        *table(rows),
    ]


def gravest(done: Denoised) -> list[str]:
    """The first findings, and the advice for the gravest."""
    verdict = done.verdict
    lines = list(verdict.reasons[:_MOST_FINDINGS])
    lines[1:1] = [verdict.findings[0].advice] if lines and verdict.shown[0] else []
    more = len(verdict.findings) - _MOST_FINDINGS
    return lines + [f"And {more} more, which --report and --json give."] * (more > 0)


def facts(done: Denoised) -> dict[str, object]:
    unchanged = {
        "bad": done.bad_bands,
        "junk": done.junk_bands,
        "empty": done.empty_bands,
        "constant": done.constant_bands,
    }
    fate = (
        "filled in" + ", except in any tile with no data" * (done.tiles > 1)
        if done.inpainted
        else "left missing"
    )
    method = [done.method]
    if done.iterations and not done.found:
        method.append(count(done.iterations, "iteration"))
    if done.tiles > 1:
        method.append(count(done.tiles, "tile"))
    return {
        "Method": ", ".join(method),
        **(_found(done.found, done.bands) if done.found else {}),
        "Artefacts": done.found
        and (
            "\n".join(each.description + ", left in" * (not each.removed) for each in done.artefacts)
            or "none found"
        ),
        "At a limit": done.at_limits
        and f"{count(done.at_limits, 'value')} saturated or clipped, written as recorded",
        "Missing": done.missing_share and f"{_percent(done.missing_share)} of values, {fate}",
        "Excluded": done.excluded_share and f"{_percent(done.excluded_share)} of values, written as recorded",
        "Unchanged": "; ".join(f"{kind} bands {ranges(bands)}" for kind, bands in unchanged.items() if bands),
    }


def _found(found: NoiseSummary, bands: int) -> dict[str, object]:
    level = f"{found.noise:.3g} in the median band (SNR {found.snr_db:.1f} dB)"
    return {
        "Noise": "; ".join([level, *kind_words(found.kind)]),
        "Noisiest bands": ", ".join(map(str, found.worst_bands)),
        "Rank kept": f"{found.rank} of {bands}",
        "Noise kept": f"{found.noise_kept:.0%} of it"
        + ", so that detectors can invert the covariance" * (found.noise_kept < _TRACE),
        "Repaired": f"{_percent(found.repaired_share)} of values" if found.repaired_share else "no values",
        "Rare pixels": found.rare_pixels and f"{found.rare_pixels:,}, kept close to their recorded spectra",
    }


def _percent(share: float) -> str:
    return f"{share:.2%}" if share >= 1e-4 else "under 0.01%"
