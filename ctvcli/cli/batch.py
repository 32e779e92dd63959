"""Runs denoising jobs one after another under one progress display. A failure stops no other job."""

import shlex
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from pathlib import Path

import typer

from ctvcli.cli.display import Display, say
from ctvcli.cli.progress import Meter
from ctvcli.cli.summary import describe, facts, gravest, record
from ctvcli.errors import UsageError
from ctvcli.pipeline.findings import Evidence
from ctvcli.pipeline.jobs import existing
from ctvcli.pipeline.jobs.denoise import denoise
from ctvcli.pipeline.jobs.job import Job
from ctvcli.pipeline.jobs.overview import gathering
from ctvcli.pipeline.tiling import Runner
from ctvcli.report.overview import PAGE
from ctvcli.report.page import write_report
from ctvcli.wording import count, printable


def _report(evidence: Evidence, path: Path) -> None:
    words = ["ctv", *sys.argv[1:]]
    command = subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
    write_report(evidence, facts(evidence.summary), command, path)


def run_batch(
    jobs: Sequence[Job],
    runner: Runner,
    display: Display,
    meter: Meter,
    skip_existing: bool,
    overview: Path | None,
) -> None:
    started, skipped = time.perf_counter(), [skip_existing and existing.is_done(job) for job in jobs]
    batch = _Batch(runner, display, meter, len(jobs) > 1, skipped.count(False))
    renew = skip_existing or jobs[0].resume
    with gathering(overview, jobs, skipped, PAGE, renew=renew) if overview else nullcontext() as rows:
        for job, skip in zip(jobs, skipped, strict=True):
            status, remark = batch.pass_over(job) if skip else batch.run(job)
            if rows:
                rows.add(job, status, remark)
    if batch.several and (batch.failed or not display.quiet):
        tally = batch.tally(sum(skipped)) + (f" The overview is {overview}." if overview else "")
        names = f" Failed: {', '.join(map(str, batch.failed))}" if batch.failed else ""
        say(f"{count(len(jobs), 'input')} in {time.perf_counter() - started:.1f} s: {tally}{names}")
    if batch.failed:
        raise typer.Exit(1)


@dataclass
class _Batch:
    """Each job gives its status, and a remark if its output cannot speak for it."""

    runner: Runner
    display: Display
    meter: Meter
    several: bool
    total: int  # to be run
    begun: int = 0
    foreign: int = 0  # skipped for the output of another input
    to_check: int = 0
    failed: list[Path] = field(default_factory=list)

    def pass_over(self, job: Job) -> tuple[str, str]:
        made = existing.of_results(job)
        self.foreign += made.same_input is False
        self.to_check += (
            made.same_input is not False and existing.last_step(job.output).get("verdict") == "check"
        )
        self.meter.clear()
        passed = {"status": "skipped", "input": job.input, "output": job.output, **asdict(made)}
        self.display.result(passed, [f"Skipped {job.input}: {job.output} exists."], made.notes)
        return "skipped", " ".join(made.notes)

    def run(self, job: Job) -> tuple[str, str]:
        display, meter, several = self.display, self.meter, self.several
        place = f" ({self.begun + 1} of {self.total})" if several else ""
        meter.begin(
            printable(f"Denoising {job.input.name}{place}"),
            self.begun / self.total,
            (self.begun + 1) / self.total,
        )
        self.begun += 1
        try:
            result = denoise(job, meter, self.runner, _report)
        except Exception as error:
            if isinstance(error, UsageError):
                raise
            meter.clear()
            self.failed.append(job.input)
            return "failed", display.failure(error, job.input)
        meter.clear()
        self.to_check += result.verdict.word == "check"
        lines = describe(result, job.further_outputs)
        notes = [f"{job.input}: {note}" for note in result.notes] if several else result.notes
        brief = [f"{lines[0]} Verdict: {result.verdict.word}.", *(f"  {each}" for each in gravest(result))]
        display.result(record(result), brief if several and not display.verbose else lines, notes)
        return "ok", ""

    def tally(self, skipped: int) -> str:
        foreign = f" ({self.foreign} for the output of another input)" if self.foreign else ""
        done = (
            f"{self.total - len(self.failed)} denoised, {skipped} skipped{foreign}, {len(self.failed)} failed"
        )
        return f"{done}. {self.to_check or 'None'} to check."
