"""The report: one HTML page that needs nothing else. All text is escaped by the template."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

from ctvcli.core.scoring import median
from ctvcli.pipeline.findings import Evidence
from ctvcli.report import figures
from ctvcli.report.drawing import band_label, stretched
from ctvcli.version import __version__

# A command that names thousands of inputs, or a long description, must not swell the page.
_LONGEST_COMMAND, _LONGEST_TEXT = 100_000, 2000
# Removing less than this share of the noise is no visible change.
_SLIGHT = 0.2


def render(name: str, path: Path, **values: object) -> None:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files("ctvcli.report").joinpath(name).read_text("utf-8"))
    path.write_bytes(template.render(**values, version=__version__).encode("utf-8", "replace"))


def _account(evidence: Evidence) -> str:
    removed, noise = median(evidence.by_band.removed), median(evidence.by_band.noise)
    if not removed > 0 or removed < _SLIGHT * noise:
        return "Little or no noise was removed."
    ratio = f", {removed / noise:.1f} times the noise" if noise > 0 else ""
    return f"In the median band {removed:.3g} stored units were removed{ratio}."


def write_report(evidence: Evidence, facts: Mapping[str, object], command: str, path: Path) -> None:
    verdict = evidence.summary.verdict
    render(
        "page.html",
        path,
        account=_account(evidence),
        findings=list(zip(verdict.findings, figures.findings(evidence), strict=True)),
        summary=evidence.summary,
        verdict=verdict,
        facts={label: str(value)[:_LONGEST_TEXT] for label, value in facts.items() if value},
        description=(evidence.cube.description or "")[:_LONGEST_TEXT],
        colours=", ".join(band_label(evidence.cube, band) for band in evidence.colour[0].bands),
        sliders=[
            (pair, *(figures.picture(stretched(image, pair.after)) for image in (pair.before, pair.after)))
            for pair in evidence.colour
        ],
        detail=evidence.noisiest.window,
        noisiest=figures.noisiest_bands(evidence),
        profiles=figures.profiles(evidence),
        noise=figures.noise_by_band(evidence),
        noise_map=figures.noise_map(evidence),
        spectra=figures.spectra(evidence),
        places=figures.places(evidence),
        repairs=figures.repairs(evidence),
        convergence=figures.convergence(evidence),
        command=command if len(command) <= _LONGEST_COMMAND else command[:_LONGEST_COMMAND] + " ...",
    )
