"""--overview: a row for each input of a batch. It comes from the output's history, whichever run made it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Values
from ctvcli.core.judging import gravity
from ctvcli.errors import CtvError, UsageError
from ctvcli.formats.source import ReadOptions
from ctvcli.pipeline.findings import views
from ctvcli.pipeline.jobs.existing import last_step
from ctvcli.pipeline.jobs.job import Job
from ctvcli.pipeline.measured import measured
from ctvcli.pipeline.outputs import building, same_file, write_csv
from ctvcli.window import Window

FIGURES = ("noise", "snr_db", "repaired_share", "missing_share", "rank")
# The worst first.
VERDICTS = ("failed", "check", "not run", "unknown", "sound")
# Pixels a side. A thousand pairs of such pictures take under 15 MB, even of pure noise.
PICTURE_SIDE = 88
# How each form begins.
_MARKS = b"input,output,verdict,status,", b'content="ctv overview"'


@dataclass(frozen=True)
class Row:
    """`findings` are as the history has them, and `remark` says why there is no verdict."""

    job: Job
    status: str  # ok, skipped, failed or not run
    verdict: str
    remark: str = ""
    findings: tuple[Mapping[str, Any], ...] = ()
    artefacts: tuple[str, ...] = ()
    figures: Mapping[str, float] = field(default_factory=dict)
    pictures: tuple[str, ...] = ()  # before and after

    @property
    def rank(self) -> tuple[int, tuple[int, float], int]:
        first = self.findings[0] if self.findings else {}
        size = first.get("size")
        worst = gravity(str(first.get("kind")), size if isinstance(size, int | float) else None)
        return VERDICTS.index(self.verdict), worst, -len(self.findings)


@dataclass(frozen=True)
class Page:
    """From the report's layer. `write` takes the rows, the page's path and that of its draft."""

    draw: Callable[[Values, Values, bool], tuple[str, ...]]
    write: Callable[[Sequence[Row], Path, Path], None]


class Overview:
    def __init__(self, page: Page | None) -> None:
        self.page, self.rows = page, list[Row]()

    def add(self, job: Job, status: str, remark: str = "") -> None:
        """A skipped input that has a `remark` is not what its output was made from."""
        if status == "failed" or remark:
            self.rows.append(Row(job, status, "failed" if status == "failed" else "unknown", remark))
            return
        self.rows.append(row := _from_history(job, status))
        if self.page:
            with suppress(CtvError, OSError):
                self.rows[-1] = replace(row, pictures=self.page.draw(*_views(job), not job.references.paths))


@contextmanager
def gathering(
    path: Path, jobs: Sequence[Job], skipped: Sequence[bool], page: Page, *, renew: bool
) -> Iterator[Overview]:
    """It is written however the block ends. If the run is to `renew` it, an earlier overview is replaced."""
    _check_name(path, jobs)
    overview, failure = Overview(None if path.suffix.lower() == ".csv" else page), None
    with building([(path,)], (), jobs[0].write.overwrite or (renew and _is_ours(path))) as (workspace,):
        try:
            yield overview
        except BaseException as error:
            if isinstance(error, UsageError) and not overview.rows:
                raise
            failure = error
        rest = list(zip(jobs, skipped, strict=True))[len(overview.rows) :]
        rows = [
            _from_history(job, "skipped") if skip else Row(job, "not run", "not run") for job, skip in rest
        ]
        rows = sorted(overview.rows + rows, key=lambda row: row.rank)
        if overview.page:
            page.write(rows, path, workspace.drafts[0])
        else:  # Excel takes a file without the mark for the machine's own code page
            write_csv(workspace.drafts[0], table := [*map(_cells, rows)], table[0], "utf-8-sig")
    if failure:
        raise failure


def _check_name(path: Path, jobs: Sequence[Job]) -> None:
    for job in jobs:
        read = job.input, *job.references.paths, job.references.panel, job.exclude, job.repair, job.lookup
        for other in (*read, *(each for files in job.outputs.values() for each in files)):
            if (
                isinstance(other, Path)
                and other.name.casefold() == path.name.casefold()
                and same_file(path, other)
            ):
                raise UsageError(f"--overview would replace {other}. Choose another name.")


def _is_ours(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        start = file.read(400)
        return any(mark in start for mark in _MARKS)
    return False


def _from_history(job: Job, status: str) -> Row:
    """Another program may have changed a history, and earlier releases gave reasons but no findings."""
    step = last_step(job.output)

    def listed(key: str) -> list[Any]:
        return found if isinstance(found := step.get(key), list) else []

    if step.get("verdict") not in ("sound", "check"):
        return Row(job, status, "unknown", "The output's history has no verdict.")
    findings = [each for each in listed("findings") if isinstance(each, dict)]
    return Row(
        job,
        status,
        step["verdict"],
        findings=tuple(findings or [{"description": each} for each in listed("reasons")]),
        artefacts=tuple(map(str, listed("artefacts"))),
        figures={
            key: value
            for key in FIGURES
            if isinstance(value := step.get(key), int | float) and math.isfinite(value)
        },
    )


def _views(job: Job) -> tuple[Values, Values]:
    """Of the largest square in the middle of the input, and of the output."""
    found, bands = [], None
    for path, read in ((job.output, ReadOptions(flat=True)), (job.input, job.read)):
        with formats.open_cube(path, read) as stored:
            source, _ = measured(stored, read)
            cube = source.cube
            bands = bands or views.colour_bands(cube, np.array(cube.good_bands or [True] * cube.bands))
            if max(bands) >= cube.bands:
                raise CtvError(f"{job.output} has more bands than {job.input}.")
            rows, columns = (min(size, max(min(cube.shape[:2]), PICTURE_SIDE)) for size in cube.shape[:2])
            window = Window((cube.rows - rows) // 2, (cube.columns - columns) // 2, rows, columns)
            found.append(views.view(source, window, bands, math.ceil(max(rows, columns) / PICTURE_SIDE)))
    return found[1], found[0]


def place_of(finding: Mapping[str, Any]) -> str:
    """As --window takes it."""
    return ",".join(map(str, window)) if isinstance(window := finding.get("window"), list) else ""


def _cells(row: Row) -> dict[str, object]:
    first = row.findings[0] if row.findings else {}
    return {
        "input": str(row.job.input),
        "output": str(row.job.output),
        "verdict": row.verdict,
        "status": row.status,
        "findings": " ".join(str(each.get("description")) for each in row.findings) or row.remark,
        **{key: first.get(key) for key in ("kind", "size")},
        # With its noun, or a spreadsheet would take 11-14 for a date.
        "bands": first.get("bands") and f"bands {first['bands']}",
        "window": place_of(first),
        "advice": first.get("advice"),
        **{key: row.figures.get(key) for key in FIGURES},
        "artefacts": "; ".join(row.artefacts),
    }
