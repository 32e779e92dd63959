"""Runs denoising jobs one after another under one progress display. A failure stops no other job."""

import shlex
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import typer

from ctvcli.cli.display import Display, say
from ctvcli.cli.progress import Meter
from ctvcli.cli.summary import describe, facts, record
from ctvcli.errors import UsageError
from ctvcli.pipeline.findings import Evidence
from ctvcli.pipeline.jobs import existing
from ctvcli.pipeline.jobs.denoise import denoise
from ctvcli.pipeline.jobs.job import Job
from ctvcli.pipeline.tiling import Runner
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
) -> None:
    started, several = time.perf_counter(), len(jobs) > 1
    skipped = [skip_existing and existing.is_done(job) for job in jobs]
    total, done, foreign = skipped.count(False), 0, 0
    failed: list[Path] = []
    for job, skip in zip(jobs, skipped, strict=True):
        if skip:
            made = existing.of_results(job)
            foreign += made.same_input is False
            meter.clear()
            line = f"Skipped {job.input}: {job.output} exists."
            passed = {"status": "skipped", "input": job.input, "output": job.output, **asdict(made)}
            display.result(passed, [line], made.notes)
            continue
        place = f" ({done + 1} of {total})" if several else ""
        meter.begin(printable(f"Denoising {job.input.name}{place}"), done / total, (done + 1) / total)
        done += 1
        try:
            result = denoise(job, meter, runner, _report)
        except Exception as error:
            if isinstance(error, UsageError):
                raise
            meter.clear()
            display.failure(error, job.input)
            failed.append(job.input)
            continue
        meter.clear()
        lines = describe(result, job.further_outputs)
        notes = [f"{job.input}: {note}" for note in result.notes] if several else result.notes
        brief = [
            f"{lines[0]} Verdict: {result.verdict.word}.",
            *(f"  {each}" for each in result.verdict.reasons),
        ]
        display.result(record(result), brief if several and not display.verbose else lines, notes)
    if several and (failed or not display.quiet):
        doubt = f" ({foreign} for the output of another input)" if foreign else ""
        tally = f"{total - len(failed)} denoised, {len(jobs) - total} skipped{doubt}, {len(failed)} failed"
        names = f" Failed: {', '.join(map(str, failed))}" if failed else ""
        say(f"{count(len(jobs), 'input')} in {time.perf_counter() - started:.1f} s: {tally}.{names}")
    if failed:
        raise typer.Exit(1)
