"""The overview of a batch as one HTML page that needs nothing else."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from ctvcli.arrays import Values
from ctvcli.pipeline.jobs.overview import PICTURE_SIDE, VERDICTS, Page, Row, place_of
from ctvcli.report.drawing import stretched
from ctvcli.report.figures import thumbnail
from ctvcli.report.page import render


def _draw(before: Values, after: Values, same_units: bool) -> tuple[str, ...]:
    return thumbnail(stretched(before, after if same_units else before)), thumbnail(stretched(after, after))


def _link(row: Row, page: Path) -> str | None:
    if (report := row.job.further_outputs.get("report")) is None or not report.is_file():
        return None
    try:
        return quote(os.fsencode(Path(os.path.relpath(report.resolve(), page.parent.resolve())).as_posix()))
    except ValueError:  # it is on another of Windows' drives
        return report.resolve().as_uri()


def _write(rows: Sequence[Row], path: Path, draft: Path) -> None:
    counts = Counter(row.verdict for row in rows)
    render(
        "overview.html",
        draft,
        rows=[(row, _link(row, path)) for row in rows],
        counts={verdict: counts[verdict] for verdict in VERDICTS if counts[verdict]},
        place_of=place_of,
        side=PICTURE_SIDE,
    )


PAGE = Page(_draw, _write)
